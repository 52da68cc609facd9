"""An item-to-item matrix in three bytes an entry, where plain CSR takes eight.

A row's columns are sorted, and each is stored as its distance from the one before. A value is one of 255 levels, times
the largest absolute value in its row. Entries below a hundredth of that are dropped.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.sparse_rows import SparseRows

LEAST_SHARE = 0.01
_ZERO_CODE = 127
# Squares, so that the levels lie closest where most values are: near 0.
_STEPS = np.linspace(-1, 1, 2 * _ZERO_CODE + 1)
LEVELS = (_STEPS * np.abs(_STEPS)).astype(np.float32)
_LONGEST_GAP = np.iinfo(np.uint16).max
_ROWS_AT_ONCE = 10_000
# A matrix up to this size is also kept unpacked, which is quicker to read without a kernel.
_MOST_ENTRIES_UNPACKED = 3_000_000


class PackedRows(NamedTuple):
    indptr: np.ndarray
    firsts: np.ndarray  # each row's first column
    scales: np.ndarray  # each row's largest absolute value
    gaps: np.ndarray  # each entry's column less that of the entry before it; 0 for a row's first
    codes: np.ndarray  # each entry's place in LEVELS

    @classmethod
    def of(cls, matrix: Any) -> "PackedRows":
        """Pack a scipy CSR matrix. It goes in parts, since a large one must not be held twice."""
        parts = [_packed(matrix[first : first + _ROWS_AT_ONCE]) for first in range(0, matrix.shape[0], _ROWS_AT_ONCE)]
        lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
        others = (np.concatenate([getattr(part, field) for part in parts]) for field in cls._fields[1:])
        return cls(np.cumsum(lengths, dtype=np.int64), *others)

    @classmethod
    def stored(cls, arrays: Mapping[str, np.ndarray], stem: str) -> "PackedRows | None":
        return cls(*(arrays[f"{stem}.{field}"] for field in cls._fields)) if f"{stem}.gaps" in arrays else None

    def as_arrays(self, stem: str) -> dict[str, np.ndarray]:
        return with_small_matrices_unpacked({f"{stem}.{field}": array for field, array in self._asdict().items()})

    @property
    def n_rows(self) -> int:
        return len(self.firsts)

    def take(self, rows: np.ndarray) -> SparseRows:
        """Return these rows unpacked, in this order."""
        taken = SparseRows(self.indptr, self.gaps, self.codes).take(rows)
        lengths = taken.lengths
        sums = np.concatenate([[0], np.cumsum(taken.indices, dtype=np.int64)])
        columns = sums[1:] + (self.firsts[rows] - sums[taken.indptr[:-1]]).repeat(lengths)
        return SparseRows(
            taken.indptr, columns.astype(np.int32), LEVELS[taken.data] * self.scales[rows].repeat(lengths)
        )


def _packed(matrix: Any) -> PackedRows:
    matrix.sort_indices()
    rows = SparseRows.of(matrix)
    has_entries = rows.lengths > 0
    scales = np.zeros(rows.n_rows, np.float32)
    scales[has_entries] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][has_entries])
    shares = rows.data / np.where(scales > 0, scales, 1).repeat(rows.lengths)
    rows = rows._replace(data=shares).where(np.abs(shares) >= LEAST_SHARE)
    codes = _ZERO_CODE + np.sign(rows.data) * np.rint(np.sqrt(np.abs(rows.data)) * _ZERO_CODE)

    has_entries = rows.lengths > 0
    starts = rows.indptr[:-1][has_entries]
    firsts = np.zeros(rows.n_rows, np.int32)
    firsts[has_entries] = rows.indices[starts]
    gaps = np.diff(rows.indices, prepend=np.int32(0))
    gaps[starts] = 0
    # A gap that is too long for two bytes is bridged by entries of 0.
    too_long = np.flatnonzero(gaps > _LONGEST_GAP)
    bridges = too_long.repeat((gaps[too_long] - 1) // _LONGEST_GAP)
    gaps[too_long] = (gaps[too_long] - 1) % _LONGEST_GAP + 1
    return PackedRows(
        indptr=rows.indptr + bridges.searchsorted(rows.indptr),
        firsts=firsts,
        scales=scales,
        gaps=np.insert(gaps.astype(np.uint16), bridges, _LONGEST_GAP),
        codes=np.insert(codes.astype(np.uint8), bridges, _ZERO_CODE),
    )


def _packed_stems(arrays: Mapping[str, np.ndarray]) -> list[str]:
    return [name.removesuffix(".gaps") for name in arrays if name.endswith(".gaps")]


def with_small_matrices_unpacked(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for stem in _packed_stems(arrays):
        packed = PackedRows.stored(arrays, stem)
        if packed and f"{stem}.data" not in arrays and len(packed.gaps) <= _MOST_ENTRIES_UNPACKED:
            arrays = arrays | unpacked(packed).as_arrays(stem)
    return arrays


def without_unpacked_copies(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    copies = {f"{stem}.{field}" for stem in _packed_stems(arrays) for field in ("indices", "data")}
    return {name: array for name, array in arrays.items() if name not in copies}


def stored_matrix(arrays: dict[str, np.ndarray], stem: str) -> SparseRows | PackedRows:
    """Return the unpacked matrix if there is one. Both kinds can `take` rows."""
    packed = None if f"{stem}.data" in arrays else PackedRows.stored(arrays, stem)
    return packed or SparseRows.stored(arrays, stem)


def unpacked(matrix: SparseRows | PackedRows) -> SparseRows:
    if isinstance(matrix, SparseRows):
        return matrix
    indices = np.empty(len(matrix.gaps), np.int32)
    data = np.empty(len(matrix.gaps), np.float32)
    for first in range(0, matrix.n_rows, _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, matrix.n_rows))
        entries = slice(matrix.indptr[first], matrix.indptr[rows[-1] + 1])
        _, indices[entries], data[entries] = matrix.take(rows)
    return SparseRows(matrix.indptr, indices, data)
