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
_MAX_SHOWN_CHARACTERS = 80


class Filter(NamedTuple):
    allowed: np.ndarray | None = None  # sorted item numbers; None for all
    denied: np.ndarray = _NO_ITEMS
    # What matched nothing, by "allow", "deny" or "where".
    unknown: Mapping[str, list[str]] = {}

    def warn_of_unknown(self) -> None:
        for name, texts in self.unknown.items():
            kind = "values" if name == "where" else "items"
            shown = some(text[:_MAX_SHOWN_CHARACTERS] for text in texts)
            logger.warning("%d %s of --%s are unknown to the model: %s.", len(texts), kind, name, shown)

    def unknown_counts(self) -> dict[str, int]:
        return {f"unknown_{name}": len(texts) for name, texts in self.unknown.items()}


NO_FILTER = Filter()


class Filters:
    def __init__(self, content: Content, item_numbers: Mapping[str, int]) -> None:
        self._arrays = content.arrays
        self._item_numbers = item_numbers

    def _stored_rows(self, name: str) -> dict[str, dict[str, int]]:
        """Return, by column and then by value, the row that stores the items which have that value."""
        return json.loads(self._arrays[name].tobytes()) if name in self._arrays else {}

    @functools.cached_property
    def _columns(self) -> dict[str, FilterColumn]:
        whole_cells = self._stored_rows("filters.whole_cells")
        values = self._stored_rows("filters.values")
        return {name: FilterColumn(rows, whole_cells.get(name, {})) for name, rows in values.items()}

    def values(self) -> dict[str, list[str]]:
        return {name: column.values() for name, column in self._columns.items()}

    def _numbers_of(self, ids: Ids, missing: list[str]) -> np.ndarray:
        """Return the sorted numbers of the known ids, and add the unknown ids to `missing`."""
        # A list may be very long, so the loops are left to map, compress and filter.
        texts = id_texts(ids, "item_id")
        numbers = list(map(self._item_numbers.get, texts))  # None for an unknown id
        unknown_ids = itertools.compress(texts, map(operator.not_, numbers))
        missing += dict.fromkeys(unknown_ids)
        known_numbers = np.fromiter(filter(None, numbers), np.intp)
        return np.unique(known_numbers)

    def _items_having(self, name: str, values: Ids, missing: list[str]) -> np.ndarray:
        """Return the sorted items that have any of these values in a column, and add unknown values to `missing`."""
        if name not in self._columns:
            if not self._columns:
                raise HetroFairError("This model has no columns to filter by. Fit it with a catalogue that has some.")
            raise unknown("column", str(name)[:_MAX_SHOWN_CHARACTERS], self._columns)
        column = self._columns[name]
        texts = column.split_arguments(values) if isinstance(values, Arguments) else id_texts(values, name)
        rows_by_text = {text: column.rows_of(text) for text in dict.fromkeys(texts)}
        missing += [text for text, rows in rows_by_text.items() if not rows]
        starts = self._arrays["filters.starts"]
        items = self._arrays["filters.items"]
        matched_rows = {row for rows in rows_by_text.values() for row in rows}
        item_lists = [items[starts[row] : starts[row + 1]] for row in matched_rows]
        if len(item_lists) == 1:
            return item_lists[0]
        has_a_value = self._mask(np.concatenate([_NO_ITEMS, *item_lists]))
        return np.flatnonzero(has_a_value)

    def _mask(self, items: np.ndarray) -> np.ndarray:
        mask = np.zeros(len(self._item_numbers) + 1, bool)
        mask[items] = True
        return mask

    def of(self, allow: Ids | None, deny: Ids | None, where: Where | None) -> Filter:
        """Return the filter that passes items which are allowed, are not denied, and match each column of `where`."""
        if allow is None and deny is None and where is None:
            return NO_FILTER
        if not isinstance(where, Mapping | None):
            raise HetroFairError('where is a dict such as {"category": ["shoes", "boots"]}.')
        missing: dict[str, list[str]] = {"allow": [], "deny": [], "where": []}
        where = where or {}
        conditions = [self._items_having(column, values, missing["where"]) for column, values in where.items()]
        if allow is not None:
            conditions.append(self._numbers_of(allow, missing["allow"]))
        allowed = None
        for items in conditions:
            if allowed is None:
                allowed = items
            else:
                meets_condition = self._mask(items)
                allowed = allowed[meets_condition[allowed]]
        denied = _NO_ITEMS if deny is None else self._numbers_of(deny, missing["deny"])
        unmatched = {name: texts for name, texts in missing.items() if texts}
        return Filter(allowed, denied, unmatched)
