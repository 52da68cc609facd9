"""The lists of items that `where` looks values up in."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.catalog.catalog import Catalog
from recbole_hetrofair.production.catalog.cells import Separator, is_path_separator
from recbole_hetrofair.production.catalog.splitting import whole_paths
from recbole_hetrofair.production.serving.filters import Filters
from recbole_hetrofair.production.serving.model_file import pack_json


def filter_arrays(catalog: Catalog, item_ids: Sequence[str]) -> Arrays:
    """Return an inverted index: for each value in each of the catalogue's filter columns, the items that have it.

    A cell of several values, which `where` may also name whole, has a list of its own. So has each whole path, which is
    what a cap counts.
    """
    lists: list[list[int]] = []
    catalog_rows = catalog.rows_of(item_ids)  # -1 for an item that the catalogue lacks

    def add_lists(values_by_row: list[list[str]]) -> dict[str, int]:
        """Add one column's lists to `lists`. Return the place of each value's list there."""
        items_by_value = defaultdict(list)
        for item, row in enumerate(catalog_rows, start=1):
            if row >= 0:
                for value in values_by_row[row]:
                    items_by_value[value].append(item)
        places = {value: place for place, value in enumerate(items_by_value, start=len(lists))}
        lists.extend(items_by_value.values())
        return places

    of_values = {column: add_lists(values) for column, values in catalog.filters.items()}
    of_whole_cells = {
        column: add_lists([[cell] if cell else [] for cell in cells]) for column, cells in catalog.whole_cells.items()
    }
    of_whole_paths = {
        column: add_lists([whole_paths(values, separators) for values in catalog.filters[column]])
        for column, separators in catalog.separators.items()
        if any(map(is_path_separator, map(Separator, separators)))
    }
    return {
        "filters.whole_paths": pack_json(of_whole_paths),
        "filters.values": pack_json(of_values),
        "filters.whole_cells": pack_json(of_whole_cells),
        "filters.starts": np.cumsum([0, *map(len, lists)], dtype=np.int64),
        "filters.items": np.array([item for items in lists for item in items], np.int32),
    }


def filters_over(catalog: Catalog, item_ids: Sequence[str]) -> Filters:
    """Return the filters of a model whose item 1, 2, ... has these ids."""
    return Filters(filter_arrays(catalog, item_ids), {item: number for number, item in enumerate(item_ids, 1)})
