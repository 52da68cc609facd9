"""The paper's table of dataset statistics."""

from pathlib import Path
from typing import Any

import pandas as pd

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.atomic import read_table
from recbole_hetrofair.core.data.locate import locate_dataset


def read_interactions(path: Path, user_field: str, item_field: str, separator: str = "\t") -> pd.DataFrame:
    table = read_table(path, separator)
    if not {user_field, item_field} <= set(table):
        raise HetroFairError(f"{path} lacks {user_field} or {item_field}. Set --USER_ID_FIELD and --ITEM_ID_FIELD.")
    return pd.DataFrame({"user_id": table[user_field], "item_id": table[item_field]})


def homophily(users: pd.Series, categories: pd.Series) -> float | None:
    """The share of categorised edges whose item has its user's most frequent category."""
    counts = pd.DataFrame({"user": users, "category": categories}).dropna().value_counts()
    return float(counts.groupby("user").max().sum() / counts.sum()) if len(counts) else None


def statistics(name: str, parts: dict[str, pd.DataFrame], item_file: Path) -> dict[str, Any]:
    """`parts` holds a table of user_id and item_id for each interaction file."""
    edges = pd.concat(parts.values(), ignore_index=True).dropna().drop_duplicates()
    users, items = edges["user_id"].nunique(), edges["item_id"].nunique()
    rate = None
    if item_file.is_file() and {"item_id", "category"} <= set(table := read_table(item_file)):
        category_of = table.drop_duplicates("item_id").set_index("item_id")["category"]
        rate = homophily(edges["user_id"], edges["item_id"].map(category_of))
    return {
        "dataset": name,
        "users": users,
        "items": items,
        "interactions": len(edges),
        **{part: len(rows) for part, rows in parts.items() if part},
        "density": len(edges) / max(users * items, 1),
        "homophily": rate,
    }


def stats(dataset: str, **settings: Any) -> dict[str, Any]:
    """Statistics of a dataset's files as they are, before any filter.

    Args:
        dataset: Its name.
        **settings: Those that say where it is and how it is read, such as `data_path`.

    Returns:
        Its numbers of users, items and interactions, its density, and its homophily if it has categories.
    """
    config = build_config(None, dataset, None, settings)
    name = config["dataset"]
    folder = locate_dataset(Path(config["data_path"]), config["data_source"])
    files = {part: f"{name}.{part}.inter" for part in config["benchmark_filename"] or ()} or {"": f"{name}.inter"}
    fields = config["USER_ID_FIELD"], config["ITEM_ID_FIELD"]
    parts = {part: read_interactions(folder / file, *fields) for part, file in files.items()}
    return statistics(name, parts, folder / f"{name}.item")
