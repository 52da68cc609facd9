"""Item categories from a metadata file."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from recbole_hetrofair.core.data.readers import cells
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.reading import Table, read_tables
from recbole_hetrofair.core.data.readers.source import Origin, Records


def _category(value: Any) -> Any:
    """The last element of the first path."""
    sequences = (list, tuple, np.ndarray)
    path = value[0] if isinstance(value, sequences) and len(value) and isinstance(value[0], sequences) else value
    return (path[-1] if len(path) else None) if isinstance(path, sequences) else path


def read_categories(table: Table, options: ReadOptions, item_ids: Collection[str]) -> dict[str, str]:
    """The category of each of these items that has one. An item's first row counts."""

    def collect(origin: Origin, records: Records, roles: Sequence[str]) -> dict[str, str]:
        categories: dict[str, str] = {}
        for line, (item, value) in records:
            try:
                item = cells.id_text(item, "item", origin)
                category = _category(value)
                if item in item_ids and item not in categories and not cells.is_empty(category):
                    categories[item] = cells.id_text(category, "category", origin).strip()
            except cells.BadCell as problem:
                origin.broken(line, *problem.args)
        return categories

    found = list(read_tables(table, ["item", "category"], options, collect))
    return {item: category for categories in reversed(found) for item, category in categories.items()}
