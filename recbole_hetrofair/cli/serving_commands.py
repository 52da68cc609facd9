"""The commands that give lists. With a model file, they import neither RecBole nor PyTorch."""

import io
import logging
import sys
from pathlib import Path
from typing import Any

import recbole_hetrofair as api
from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.serving import output as writing

logger = logging.getLogger(__name__)

_FILES = ("model_file", "checkpoint", "history", "allow", "deny", "items_file")
_NEED_A_MODEL_FILE = ("history", "allow", "deny", "explain")
_TITLE_NAMES = ("title", "name")


def _item_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The flags of a history's log do not describe the tables of items."""
    return {"item_column": arguments.pop("items_column", None), "encoding": arguments.get("encoding")}


def item_titles(arguments: dict[str, Any]) -> dict[str, str]:
    """From --items_file: the column with a title or a name, or else its first."""
    options = _item_options(arguments)
    if (path := arguments.pop("items_file", None)) is None:
        return {}
    from recbole_hetrofair.data.side_tables import read_item_columns

    names, rows = read_item_columns(Path(path), **options)
    place = next((p for word in _TITLE_NAMES for p, name in enumerate(names) if word in name.lower()), 0)
    return {item: row[place] for item, row in rows.items() if row}


def _filters(model: "api.Recommender", arguments: dict[str, Any], options: dict[str, Any]) -> dict[str, list[str]]:
    filters = {}
    for key in arguments.keys() & {"allow", "deny"}:
        from recbole_hetrofair.data.side_tables import read_item_list

        filters[key] = read_item_list(Path(arguments.pop(key)), **options)
        if unknown := sorted(set(filters[key]).difference(model.item_ids)):
            logger.warning("%d items of --%s are unknown to the model: %s.", len(unknown), key, some(unknown))
    return filters


def _deliver(batches: writing.Batches, key: str, arguments: dict[str, Any], options: dict[str, Any]) -> None:
    if "items_file" in arguments:
        from recbole_hetrofair.data.side_tables import read_item_columns

        names, rows = read_item_columns(Path(arguments["items_file"]), **options)
        if not names:
            raise HetroFairError(f"{arguments['items_file']} has no header, or no column besides the item's. Add them.")
        batches = writing.with_item_columns(batches, key, names, rows)
    if "output" in arguments:
        writing.write_recommendations(batches, arguments["output"], arguments.get("raw", False))
        print(f"Wrote {arguments['output']}")
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writing.write_csv(batches, sys.stdout, arguments.get("raw", False))


def _delivery(arguments: dict[str, Any]) -> dict[str, Any]:
    if "output" in arguments:
        writing.check_output(arguments["output"], *map(arguments.get, _FILES))
    return {key: arguments.pop(key) for key in ("output", "raw", "items_file") if key in arguments}


def recommend(**arguments: Any) -> None:
    if ("checkpoint" in arguments) == ("model_file" in arguments):
        raise HetroFairError("Give either --model_file, which `fit` writes, or --checkpoint, which `run` writes.")
    delivery, options = _delivery(arguments), _item_options(arguments)
    if "checkpoint" in arguments:
        for key in arguments.keys() & set(_NEED_A_MODEL_FILE):
            raise HetroFairError(f"--{key} needs a --model_file. `hetrofair fit` writes one.")
        from recbole_hetrofair.workflows.recommend import recommend_in_batches

        arguments.pop("encoding", None)
        _deliver(recommend_in_batches(**arguments), "item_id", delivery, options)
        return
    if "data_path" in arguments:
        raise HetroFairError("A model file needs no dataset. Drop --data_path.")
    model = api.load(arguments.pop("model_file"))
    asked = _filters(model, arguments, options)
    asked |= {key: arguments.pop(key) for key in ("users", "k", "explain", "threads") if key in arguments}
    if "history" in arguments:
        from recbole_hetrofair.data.side_tables import read_histories

        asked["history"] = read_histories(arguments.pop("history"), **arguments)  # type: ignore[assignment]
    _deliver(model.recommend_in_batches(**asked)[0], "item_id", delivery, options)  # type: ignore[arg-type]


def similar(**arguments: Any) -> None:
    delivery, options = _delivery(arguments), _item_options(arguments)
    model = api.load(arguments.pop("model_file"))
    filters = _filters(model, arguments, options)
    batches = model.similar_in_batches(arguments.get("items"), arguments.get("k", 10), **filters)
    _deliver(batches, "similar_item_id", delivery, options)
