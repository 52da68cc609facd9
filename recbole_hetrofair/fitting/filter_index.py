"""The lists of items that `where` looks values up in."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.data.catalog import Catalog
from recbole_hetrofair.reranking.terms.base import Arrays
from recbole_hetrofair.serving.model_file import pack_json


def filter_arrays(catalog: Catalog, item_ids: Sequence[str]) -> Arrays:
    """A sorted list of items for each value of each column, and for each cell that `where` may name whole."""
    lists: list[list[int]] = []
    rows = catalog.rows_of(item_ids)

    def add_lists(values: list[list[str]]) -> dict[str, int]:
        """Returns the place of each value's list."""
        having = defaultdict(list)
        for number, row in enumerate(rows, 1):
            for value in values[row] if row >= 0 else ():
                having[value].append(number)
        places = {value: place for place, value in enumerate(having, len(lists))}
        lists.extend(having.values())
        return places

    of_values = {column: add_lists(values) for column, values in catalog.filters.items()}
    of_whole_cells = {
        column: add_lists([[cell] if cell else [] for cell in cells]) for column, cells in catalog.whole_cells.items()
    }
    return {
        "filters.values": pack_json(of_values),
        "filters.whole_cells": pack_json(of_whole_cells),
        "filters.starts": np.cumsum([0, *map(len, lists)], dtype=np.int64),
        "filters.items": np.array([number for numbers in lists for number in numbers], np.int32),
    }
