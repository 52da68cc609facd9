"""Statistics of a dataset by name."""

from pathlib import Path
from typing import Any

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.data.locate import locate_dataset
from recbole_hetrofair.core.data.statistics import read_interactions, statistics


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
