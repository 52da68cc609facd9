"""Batches of lists as one DataFrame."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

_TEXT_DTYPE = pd.Series([""]).dtype


@functools.cache
def _column_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def frame_of(batches: Iterable[Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """Return one DataFrame with the rows of all batches."""
    parts = list(batches)
    if len(parts) == 1:
        columns = parts[0]
    else:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if create_dataframe_from_blocks is None or np.dtype(object) == _TEXT_DTYPE or "because" in columns:
        return pd.DataFrame(columns, copy=False)
    # For one list, the usual constructor would take as long as the scoring.
    blocks = []
    for place, column in enumerate(columns.values()):
        is_text = column.dtype == object
        values = pd.array(column, _TEXT_DTYPE) if is_text else column[np.newaxis]
        blocks.append((values, np.array([place])))
    row_index = pd.RangeIndex(len(columns["rank"]))
    column_index = _column_index(tuple(columns)).view()  # a view, since the cached index is shared
    return create_dataframe_from_blocks(blocks, row_index, column_index)
