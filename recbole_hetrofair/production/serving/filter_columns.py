"""Finding the values of a `where` among those that a model file holds for one column."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.spreadsheets import comma_list
from recbole_hetrofair.production.catalog.conditions import BOUNDS, Arguments
from recbole_hetrofair.production.catalog.filter_values import Matching, amounts_of

_MAX_SHOWN_CHARACTERS = 40


def _as_float(bound: Any) -> float:
    """Return NaN for anything but a number."""
    try:
        return np.nan if isinstance(bound, bool | bytes) else float(bound)
    except (TypeError, ValueError, OverflowError):
        return np.nan


class FilterColumn:
    def __init__(
        self,
        name: str,
        values: Mapping[str, int],
        whole_cells: Mapping[str, int],
        whole_paths: Mapping[str, int] | None,
    ) -> None:
        """Each maps a text to the row that stores the items which have it. Only a column of paths has the last."""
        self._name = name
        self._values = values
        self._whole_cells = whole_cells
        self._whole_paths = whole_paths

    def values(self) -> list[str]:
        return list(self._values)

    def rows(self) -> list[int]:
        return list(self._values.values())

    def capped_rows(self) -> list[int]:
        """The rows of what a cap counts: each whole path, or else each value."""
        return list((self._whole_paths or self._values).values())

    @functools.cached_property
    def _matching(self) -> Matching:
        return Matching(self._values)

    @functools.cached_property
    def _rows_by_key(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for value, row in self._values.items():
            rows[self._matching.key(value)].append(row)
        return dict(rows)

    def rows_of(self, text: str) -> list[int]:
        """Return the rows of the values that match, if any do."""
        # A column may hold both 9.9 and 9.90. The exact spelling then names only its own items.
        if text in self._values:
            return [self._values[text]]
        if rows := self._rows_by_key.get(self._matching.key(text)):
            return rows
        return [self._whole_cells[text]] if text in self._whole_cells else []

    @functools.cached_property
    def _amounts(self) -> np.ndarray:
        """Each value as a number. One that is none, such as "on request", is NaN and so in no range."""
        amounts = np.array(amounts_of(self.values()), float)
        is_text = np.isnan(amounts)
        if is_text.sum() > len(amounts) / 2:
            examples = some(self.values()[place] for place in np.flatnonzero(is_text)[:2])
            raise HetroFairError(
                f"A range needs a column of numbers, and {self._name} has values such as {examples}. "
                "Name the values that you want, or choose another column."
            )
        return amounts

    def rows_within(self, bounds: Mapping[str, Any]) -> np.ndarray:
        """Return the rows of the values that are within these bounds, such as {"max": 20}."""
        is_within = np.ones(len(self._amounts), bool)
        for key, bound in bounds.items():
            (amount,) = amounts_of([bound]) if isinstance(bound, str) else [_as_float(bound)]
            if np.isnan(amount):
                shown = repr(bound)[:_MAX_SHOWN_CHARACTERS]
                raise HetroFairError(f"The bound {shown} on {self._name} is no number. Write it as in 19.99.")
            is_within &= BOUNDS[key](self._amounts, amount)
        return self._rows[is_within]

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        return np.array(self.rows(), np.intp)

    def _split_at_commas(self, text: str) -> list[str]:
        """Return the values that a text lists. Commas separate them, unless the commas belong to one value.

        "red,gift" is two values, even if a whole cell of the catalogue reads "red,gift".
        """
        if text in self._values or (", " in text and self.rows_of(text)):
            return [text]
        parts = [part.strip() for part in comma_list(text)]
        any_part_matches = any(map(self.rows_of, parts))
        is_one_value = not any_part_matches and self.rows_of(text)  # such as 9,90
        return [text] if is_one_value else parts

    def split_arguments(self, arguments: Arguments) -> list[str]:
        """Return every value that the arguments list, split at bars and then at commas."""
        texts = (text for argument in arguments for text in argument.split("|"))
        return [value for text in texts for value in self._split_at_commas(text)]
