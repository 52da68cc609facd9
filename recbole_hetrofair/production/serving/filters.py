"""Which items a list may hold: `allow`, `deny`, `where`, `most_per` and `offset`. A filter changes no score."""

import functools
import itertools
import json
import logging
import operator
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, check_count, some, unknown
from recbole_hetrofair.production.catalog.conditions import BOUNDS, IN, NOT, Arguments
from recbole_hetrofair.production.serving.caps import Caps
from recbole_hetrofair.production.serving.filter_columns import FilterColumn
from recbole_hetrofair.production.serving.ids import Ids, id_texts, ids_by_user

logger = logging.getLogger(__name__)

Where = Mapping[str, Ids | Mapping[str, Any]]
MostPer = Mapping[str, int]

_NO_ITEMS = np.zeros(0, np.intp)
_MAX_SHOWN_CHARACTERS = 80
_CAPS_KEPT = 16


class Filter(NamedTuple):
    allowed: np.ndarray | None = None  # sorted item numbers; None for all
    denied: np.ndarray = _NO_ITEMS
    # What matched nothing, by "allow", "deny" or "where".
    unknown: Mapping[str, list[str]] = {}
    caps: Caps | None = None
    denied_by_user: Mapping[str | None, np.ndarray] = {}
    offset: int = 0  # how many of the best items that pass are on earlier pages

    def for_everybody(self) -> "Filter":
        """Return the filter for a list that has no user. What is denied to anyone is denied there."""
        if not self.denied_by_user:
            return self
        denied = np.unique(np.concatenate([self.denied, *self.denied_by_user.values()]))
        return self._replace(denied=denied, denied_by_user={})

    def mask(self, n_items: int) -> np.ndarray:
        """Return for each item whether it passes for all users. The padding does not."""
        passes = np.full(n_items, self.allowed is None)
        if self.allowed is not None:
            passes[self.allowed] = True
        passes[self.denied] = False
        passes[0] = False
        return passes

    def warn_of_unknown(self) -> None:
        for name, texts in self.unknown.items():
            kind = "values" if name == "where" else "items"
            shown = some(text[:_MAX_SHOWN_CHARACTERS] for text in texts)
            logger.warning("%d %s of --%s are unknown to the model: %s.", len(texts), kind, name, shown)

    def unknown_counts(self) -> dict[str, int]:
        return {f"unknown_{name}": len(texts) for name, texts in self.unknown.items()}


NO_FILTER = Filter()


class Filters:
    def __init__(
        self, arrays: Mapping[str, np.ndarray], item_numbers: Mapping[str, int], most_per: MostPer | None = None
    ) -> None:
        """`most_per` is the cap of lists that ask for none."""
        self._arrays = arrays
        self._item_numbers = item_numbers
        self._default_most_per = most_per or {}
        self._cached_caps = functools.lru_cache(_CAPS_KEPT)(self._build_caps)

    def _stored_rows(self, name: str) -> dict[str, dict[str, int]]:
        """Return, by column and then by value, the row that stores the items which have that value."""
        return json.loads(self._arrays[name].tobytes()) if name in self._arrays else {}

    @functools.cached_property
    def _columns(self) -> dict[str, FilterColumn]:
        whole_cells = self._stored_rows("filters.whole_cells")
        values = self._stored_rows("filters.values")
        whole_paths = self._stored_rows("filters.whole_paths")
        return {
            name: FilterColumn(name, rows, whole_cells.get(name, {}), whole_paths.get(name))
            for name, rows in values.items()
        }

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

    def _column(self, name: str) -> FilterColumn:
        if name in self._columns:
            return self._columns[name]
        if not self._columns:
            raise HetroFairError("This model has no columns to filter by. Fit it with a catalogue that has some.")
        for known, column in self._columns.items():
            if known.casefold() == str(name).casefold():
                return column
        raise unknown("column", str(name)[:_MAX_SHOWN_CHARACTERS], self._columns)

    def _items_in_row(self, row: int) -> np.ndarray:
        starts = self._arrays["filters.starts"]
        return self._arrays["filters.items"][starts[row] : starts[row + 1]]

    def _build_caps(self, most_per: tuple[tuple[str, int], ...]) -> Caps:
        groups: list[np.ndarray] = []
        limits = []
        for name, limit in most_per:
            rows = self._column(name).capped_rows()
            groups += map(self._items_in_row, rows)
            limits += [limit] * len(rows)
        return Caps(groups, limits, n_items=len(self._item_numbers) + 1)

    def caps(self, most_per: MostPer) -> Caps | None:
        if not isinstance(most_per, Mapping):
            raise HetroFairError('most_per is a dict such as {"brand": 2}.')
        for limit in most_per.values():
            check_count("most_per", limit)
        return self._cached_caps(tuple(most_per.items())) if most_per else None

    def _items_having(self, name: str, values: Ids, missing: list[str]) -> np.ndarray:
        """Return the sorted items that have any of these values in a column, and add unknown values to `missing`."""
        column = self._column(name)
        texts = column.split_arguments(values) if isinstance(values, Arguments) else id_texts(values, name)
        rows_by_text = {text: column.rows_of(text) for text in dict.fromkeys(texts)}
        missing += [text for text, rows in rows_by_text.items() if not rows]
        matched_rows = {row for rows in rows_by_text.values() for row in rows}
        return self._items_in_rows(matched_rows)

    def _items_in_rows(self, rows: Collection[int]) -> np.ndarray:
        item_lists = list(map(self._items_in_row, rows))
        if len(item_lists) == 1:
            return item_lists[0]
        has_a_value = self._mask(np.concatenate([_NO_ITEMS, *item_lists]))
        return np.flatnonzero(has_a_value)

    def _mask(self, items: np.ndarray) -> np.ndarray:
        mask = np.zeros(len(self._item_numbers) + 1, bool)
        mask[items] = True
        return mask

    def _items_in_range(self, name: str, bounds: Mapping[str, Any]) -> np.ndarray:
        """Return the sorted items within the bounds. A range may hold thousands of values, so one mask picks them."""
        starts = self._arrays["filters.starts"]
        is_in_range = np.zeros(len(starts) - 1, bool)
        is_in_range[self._column(name).rows_within(bounds)] = True
        return np.flatnonzero(self._mask(self._arrays["filters.items"][is_in_range.repeat(np.diff(starts))]))

    def _conditions(self, where: Where, missing: list[str]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return the sets of items that a listed one must be in, and those that it must not be in."""
        required = []
        excluded = []
        for column, condition in where.items():
            parts = condition if isinstance(condition, Mapping) else {IN: condition}
            if condition is None:
                raise HetroFairError(f"The condition on {column} is None. Give a value, or leave the column out.")
            self._column(column)  # an unknown one is an error even without a condition
            for key in parts:
                if key not in (IN, NOT, *BOUNDS):
                    raise unknown("condition", str(key)[:_MAX_SHOWN_CHARACTERS], (IN, NOT, *BOUNDS))
            if parts.get(IN) is not None:
                required.append(self._items_having(column, parts[IN], missing))
            if parts.get(NOT) is not None:
                excluded.append(self._items_having(column, parts[NOT], missing))
            if bounds := {key: parts[key] for key in BOUNDS if parts.get(key) is not None}:
                required.append(self._items_in_range(column, bounds))
        return required, excluded

    def _in_all(self, sets: list[np.ndarray]) -> np.ndarray | None:
        if not sets:
            return None
        items = sets[0]
        for others in sets[1:]:
            items = items[self._mask(others)[items]]
        return items

    def of(
        self,
        allow: Ids | None = None,
        deny: Ids | None = None,
        where: Where | None = None,
        most_per: MostPer | None = None,
        offset: int = 0,
    ) -> Filter:
        """Return the filter that passes items which are allowed, are not denied, and match each column of `where`."""
        if isinstance(offset, bool) or not isinstance(offset, int | np.integer) or offset < 0:
            raise HetroFairError(f"offset is {offset!r}. It must be a whole number, 0 or more.")
        if most_per is None:
            most_per = self._default_most_per
        caps = None if most_per == {} else self.caps(most_per)
        if allow is None and deny is None and where is None:
            return Filter(caps=caps, offset=offset)
        if not isinstance(where, Mapping | None):
            raise HetroFairError('where is a dict such as {"category": ["shoes", "boots"]}.')
        missing: dict[str, list[str]] = {"allow": [], "deny": [], "where": []}
        required, excluded = self._conditions(where or {}, missing["where"])
        if allow is not None:
            required.append(self._numbers_of(allow, missing["allow"]))
        denied_ids = {} if deny is None else ids_by_user(deny)
        denied = {user: self._numbers_of(ids, missing["deny"]) for user, ids in denied_ids.items()}
        return Filter(
            allowed=self._in_all(required),
            denied=np.concatenate([denied.pop(None, _NO_ITEMS), *excluded]),
            unknown={name: list(dict.fromkeys(texts)) for name, texts in missing.items() if texts},
            caps=caps,
            denied_by_user=denied,
            offset=offset,
        )
