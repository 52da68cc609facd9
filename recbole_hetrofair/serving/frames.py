"""Batches of lists as one DataFrame."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

_TEXT = pd.Series([""]).dtype


@functools.cache
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def frame_of(batches: Iterable[Mapping[str, np.ndarray]]) -> pd.DataFrame:
    parts = list(batches)
    columns = parts[0] if len(parts) == 1 else {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    if create_dataframe_from_blocks is None or np.dtype(object) == _TEXT or "because" in columns:
        return pd.DataFrame(columns, copy=False)
    # For one list, the usual constructor would take as long as the scoring.
    arrays = (pd.array(column, _TEXT) if column.dtype == object else column[None] for column in columns.values())
    blocks = [(array, np.array([place])) for place, array in enumerate(arrays)]
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(columns["rank"])), _labels(tuple(columns)).view())
