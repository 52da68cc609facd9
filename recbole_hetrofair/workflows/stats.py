"""Statistics of a dataset by name."""

from pathlib import Path
from typing import Any

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.data.locate import locate_dataset
from recbole_hetrofair.data.statistics import read_interactions, statistics


def stats(dataset: str, **settings: Any) -> dict[str, Any]:
    """Users, items, interactions, density and homophily of the files as they are, before any filter."""
    config = build_config(None, dataset, None, settings)
    folder, name = locate_dataset(Path(config["data_path"]), config["data_source"]), config["dataset"]
    files = {part: f"{name}.{part}.inter" for part in config["benchmark_filename"] or ()} or {"": f"{name}.inter"}
    fields = config["USER_ID_FIELD"], config["ITEM_ID_FIELD"]
    parts = {part: read_interactions(folder / file, *fields) for part, file in files.items()}
    return statistics(name, parts, folder / f"{name}.item")
