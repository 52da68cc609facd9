"""The providers of a dataset's items, from a column of its .item file."""

from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.providers import Providers


def _first_values(path: Path, config: RunConfig, column: str) -> dict[str, str]:
    """Return the column's value by item id. Of a list of tokens, the first counts."""
    separator = config["field_separator"]
    table = atomic.read_table(path, separator)
    if column not in table:
        raise unknown("provider_column", column, list(table.columns[1:]))
    values = table[column].fillna("").str.strip()
    with path.open(encoding="utf-8-sig") as file:
        is_list = f"{column}:token_seq" in file.readline().rstrip().split(separator)
    if is_list:
        values = values.str.partition(config["seq_separator"])[0]
    item_ids = table[config["ITEM_ID_FIELD"]]
    if atomic.read_manifest(path.parent) is not None:
        item_ids = atomic.unescape(item_ids)
    return dict(zip(item_ids[::-1], values[::-1], strict=True))  # reversed, so that an item's first row counts


def providers_of(config: RunConfig, dataset: Any, popularity: np.ndarray) -> Providers:
    """The file is read here, since RecBole would add its items to the dataset and so change every other metric."""
    column = config["provider_column"]
    if column is None:
        raise HetroFairError("The metrics of providers need a column of the .item file. Set --provider_column.")
    path = Path(config["data_path"], f"{config['dataset']}.item")
    if not path.is_file():
        raise HetroFairError(f"--provider_column needs {path}, which is not there. `convert --meta` writes one.")
    by_item = _first_values(path, config, column)
    providers = Providers.of(
        ["", *(by_item.get(item, "") for item in dataset.field2id_token[dataset.iid_field][1:])], popularity
    )
    if not providers.names:
        raise HetroFairError(f"No item of the dataset has a value in the column {column!r} of {path}. Choose another.")
    return providers
