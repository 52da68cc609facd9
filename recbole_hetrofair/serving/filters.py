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
from recbole_hetrofair.serving.filter_columns import Arguments, FilterColumn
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

    def _stored_rows(self, name: str) -> dict[str, dict[str, int]]:
        """By column and value, a row of the stored lists of items."""
        return json.loads(self._arrays[name].tobytes()) if name in self._arrays else {}

    @functools.cached_property
    def _columns(self) -> dict[str, FilterColumn]:
        whole_cells = self._stored_rows("filters.whole_cells")
        values = self._stored_rows("filters.values")
        return {name: FilterColumn(rows, whole_cells.get(name, {})) for name, rows in values.items()}

    def values(self) -> dict[str, list[str]]:
        return {name: column.values() for name, column in self._columns.items()}

    def _numbers(self, ids: Ids, missing: list[str]) -> np.ndarray:
        """In order. A list may be very long, so no loop here is Python's."""
        texts = id_texts(ids, "item_id")
        numbers = list(map(self._item_numbers.get, texts))
        missing += dict.fromkeys(itertools.compress(texts, map(operator.not_, numbers)))
        return np.unique(np.fromiter(filter(None, numbers), np.intp))

    def _having(self, name: str, values: Ids, missing: list[str]) -> np.ndarray:
        """The items that have any of these values, in order."""
        if name not in self._columns:
            if not self._columns:
                raise HetroFairError("This model has no columns to filter by. Fit it with a catalogue that has some.")
            raise unknown("column", str(name)[:80], self._columns)
        column = self._columns[name]
        texts = column.split_arguments(values) if isinstance(values, Arguments) else id_texts(values, name)
        rows_by_text = {text: column.rows_of(text) for text in dict.fromkeys(texts)}
        missing += [text for text, rows in rows_by_text.items() if not rows]
        starts = self._arrays["filters.starts"]
        items = self._arrays["filters.items"]
        matched = {row for rows in rows_by_text.values() for row in rows}
        parts = [items[starts[row] : starts[row + 1]] for row in matched]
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
