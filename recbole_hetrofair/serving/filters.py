"""Which items a list may hold: `allow`, `deny` and `where`. A filter changes no score."""

import functools
import itertools
import json
import logging
import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, some, unknown
from recbole_hetrofair.serving.ids import Ids, id_texts
from recbole_hetrofair.serving.model_file import Content

logger = logging.getLogger(__name__)

Where = Mapping[str, Ids]

_NO_ITEMS = np.zeros(0, np.intp)


class Filter(NamedTuple):
    allowed: np.ndarray | None = None  # sorted item numbers; None for all
    denied: np.ndarray = _NO_ITEMS
    # What matched nothing, by "allow", "deny" or "where".
    unknown: Mapping[str, list[str]] = {}

    def warn_of_unknown(self) -> None:
        for name, texts in self.unknown.items():
            kind = "values" if name == "where" else "items"
            shown = some(text[:80] for text in texts)
            logger.warning("%d %s of --%s are unknown to the model: %s.", len(texts), kind, name, shown)

    def unknown_counts(self) -> dict[str, int]:
        return {f"unknown_{name}": len(texts) for name, texts in self.unknown.items()}


NO_FILTER = Filter()


class Filters:
    def __init__(self, content: Content, item_numbers: Mapping[str, int]) -> None:
        self._arrays = content.arrays
        self._item_numbers = item_numbers

    @functools.cached_property
    def _rows(self) -> dict[str, dict[str, int]]:
        """By column and value, a row of the stored lists of items."""
        if "filters.values" not in self._arrays:
            return {}
        return json.loads(self._arrays["filters.values"].tobytes())

    def values(self) -> dict[str, list[str]]:
        return {column: list(rows) for column, rows in self._rows.items()}

    def _numbers(self, ids: Ids, missing: list[str]) -> np.ndarray:
        """In order. A list may be very long, so no loop here is Python's."""
        texts = id_texts(ids, "item_id")
        numbers = list(map(self._item_numbers.get, texts))
        missing += dict.fromkeys(itertools.compress(texts, map(operator.not_, numbers)))
        return np.unique(np.fromiter(filter(None, numbers), np.intp))

    def _having(self, column: str, values: Ids, missing: list[str]) -> np.ndarray:
        """The items that have any of these values, in order."""
        if column not in self._rows:
            if not self._rows:
                raise HetroFairError("This model has no columns to filter by. Fit it with a catalogue that has some.")
            raise unknown("column", str(column)[:80], self._rows)
        rows, starts, items = self._rows[column], self._arrays["filters.starts"], self._arrays["filters.items"]
        texts = dict.fromkeys(id_texts(values, column))
        missing += [text for text in texts if text not in rows]
        parts = [items[starts[rows[text]] : starts[rows[text] + 1]] for text in texts if text in rows]
        if len(parts) == 1:
            return parts[0]
        return np.flatnonzero(self._mask(np.concatenate([_NO_ITEMS, *parts])))

    def _mask(self, items: np.ndarray) -> np.ndarray:
        mask = np.zeros(len(self._item_numbers) + 1, bool)
        mask[items] = True
        return mask

    def of(self, allow: Ids | None, deny: Ids | None, where: Where | None) -> Filter:
        """An item passes if it is allowed, is not denied, and has one of the values in each column."""
        if allow is None and deny is None and where is None:
            return NO_FILTER
        if not isinstance(where, Mapping | None):
            raise HetroFairError('where is a dict such as {"category": ["shoes", "boots"]}.')
        missing: dict[str, list[str]] = {"allow": [], "deny": [], "where": []}
        conditions = [self._having(column, values, missing["where"]) for column, values in (where or {}).items()]
        if allow is not None:
            conditions.append(self._numbers(allow, missing["allow"]))
        allowed = None
        for items in conditions:
            allowed = items if allowed is None else allowed[self._mask(items)[allowed]]
        denied = _NO_ITEMS if deny is None else self._numbers(deny, missing["deny"])
        return Filter(allowed, denied, {name: texts for name, texts in missing.items() if texts})
