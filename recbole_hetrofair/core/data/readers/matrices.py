"""A matrix as text: a line for each user, a cell for each item, and 0 for no interaction."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import cells, columns
from recbole_hetrofair.core.data.readers.layouts import cells_of
from recbole_hetrofair.core.data.readers.options import SharedLayout
from recbole_hetrofair.core.data.readers.source import Records, Source

_SEPARATORS = (" ", ";", ",", "|")
_MANY_COLUMNS = 10
_HIGHEST_RATING = 10
_LEAST_LABELS = 6
_USUAL_SHARE = 0.8
_MOST_SAMPLED_CELLS = 200_000
_MEANINGS = {"user": "the row's number, from 0", "item": "the column's number, from 0", "rating": "the cell"}


def take_matrix_roles(source: Source, roles: Sequence[str], width: int) -> int:
    """Note what serves each role, and return how many of user, item and rating are wanted."""
    columns.refuse_other_roles(source, roles, _MEANINGS, "is a matrix of users by items")
    wanted = [role for role in _MEANINGS if role in roles or role + columns.IF_ANY in roles]
    source.take(wanted, [_MEANINGS[role] for role in wanted])
    source.account.layout = SharedLayout("matrix", width)
    return len(wanted)


def _are_labels(edge: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the first row or column holds ids: no number twice, and counting up or beyond all ratings."""
    if len(edge) < _LEAST_LABELS or len(np.unique(edge)) < len(edge) or (edge % 1 != 0).any():
        return False
    return bool((np.diff(edge) == 1).all() or np.median(edge) > rest.max(initial=0))


def refuse_labels(name: str, values: np.ndarray) -> None:
    for edge, turned in (("column", values.T), ("row", values)):
        if len(turned) > 1 and _are_labels(turned[0], turned[1:]):
            raise HetroFairError(
                f"{name}: the first {edge} seems to hold ids, and a matrix has only ratings. Remove that {edge}, or "
                "export a table with the columns user_id, item_id and rating."
            )


def is_surely_matrix(values: np.ndarray) -> bool:
    """Many columns, mostly 0, and small numbers."""
    if len(values) < 2 or values.shape[1] < _MANY_COLUMNS:
        return False
    is_small = np.abs(values) <= _HIGHEST_RATING
    is_zero = values == 0
    # Lists that are padded to one length, and tables with a tail of flags, have ids in their first columns.
    starts_with_ids = is_zero[:, :2].mean() < 0.25
    return bool(is_small.all() and is_zero.mean() > 0.5 and not starts_with_ids)


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return text.split()
    return cells_of(text.strip().rstrip(separator), separator, padded=True)


class MatrixSample:
    """The first lines of a text, seen as a matrix."""

    def __init__(self, source: Source, sample: Sequence[str]) -> None:
        lines = [line for line in sample if line.strip(" ,;|\t\r\n")] or [""]
        self.separator = source.options.separator or max(_SEPARATORS, key=lambda mark: len(_split(lines[-1], mark)))
        rows = [_split(line, self.separator) for line in lines]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        even = [row for row in rows if len(row) == self.width]
        self._even_share = len(even) / len(rows)
        even = even[: 2 + _MOST_SAMPLED_CELLS // max(self.width, 1)]
        numbers = pd.to_numeric([cell.replace(",", ".") for row in even for cell in row], errors="coerce")
        # NaN stands for a cell that holds no finite number.
        self.values = np.where(np.isfinite(numbers), numbers, np.nan).reshape(len(even), self.width)

    def is_certain(self) -> bool:
        return self._even_share == 1 and is_surely_matrix(self.values)

    def is_plausible(self) -> bool:
        """Allows for titles, for ids in the first row and column, and for a few broken lines."""
        inner = self.values[1:, 1:]
        if self._even_share < _USUAL_SHARE or self.width < 3 or not inner.size or np.isnan(inner).mean() > 0.1:
            return False
        is_small = bool((np.abs(inner) <= _HIGHEST_RATING).all())
        if self.width >= _MANY_COLUMNS:
            return is_small or bool((inner == 0).mean() > 0.5)
        return bool((np.abs(self.values) <= _HIGHEST_RATING).all() and (self.values == 0).mean() > 1 / 3)


def read_matrix(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Records:
    matrix = MatrixSample(source, sample)
    training = source.options.training_layout
    if training and training.kind == "matrix" and training.width != matrix.width:
        raise HetroFairError(
            f"{source.name} has {matrix.width} columns, and the training matrix has {training.width}. "
            "Give both a column for every item."
        )
    refuse_labels(source.name, matrix.values)
    wanted = take_matrix_roles(source, roles, matrix.width)
    user = -1
    for line, text in source.numbered_lines():
        row = _split(text, matrix.separator)
        if not row:
            source.pass_over("empty")
            continue
        user += 1  # also for a broken row, so that later users keep their numbers
        try:
            if len(row) != matrix.width:
                raise cells.BadCell(f"{len(row)} cells where {matrix.width} are expected")
            ratings = {item: cells.number(cell, "rating", source, line) for item, cell in enumerate(row) if cell != "0"}
        except cells.BadCell as problem:
            if user == 0:  # dropping a title as a broken row would shift every user's number
                raise source.error(
                    line,
                    f"{text[:40]!r} is no row of {matrix.width} numbers. If it is a title, add --skip_lines={line}.",
                ) from problem
            source.broken(line, *problem.args)
            continue
        rated = [item for item, rating in ratings.items() if rating]
        source.pass_over("a user without items", not rated)
        source.account.further_rows += max(len(rated) - 1, 0)
        for item in rated:
            yield line, (str(user), str(item), ratings[item])[:wanted]
