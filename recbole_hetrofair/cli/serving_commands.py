"""The commands that give lists. With a model file, they import neither RecBole nor PyTorch."""

import io
import itertools
import sys
from typing import Any

import recbole_hetrofair as api
from recbole_hetrofair.cli.grammar import PLAIN_FILE_FLAGS
from recbole_hetrofair.cli.item_tables import ItemTables, warn_if_unmatched
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits, read_limits
from recbole_hetrofair.production.catalog.conditions import parse_caps, parse_conditions
from recbole_hetrofair.production.serving import output as writing

_NEED_A_MODEL_FILE = (
    "history",
    "allow",
    "deny",
    "explain",
    "where",
    "most_per",
    "basket",
    "offset",
    "titles",
    "ray_address",
)
_FOR_RECOMMEND = ("users", "k", "explain", "threads", "basket", "offset", "titles")
_FOR_RAY = ("output", "ray_address", "users", "users_per_part", "k", "explain", "offset", "titles")
_NOT_ON_RAY = ("history", "basket", "items_file", "threads")
_FOR_SIMILAR = ("items", "k", "kind", "offset", "titles")


class _Delivery:
    """Writes lists to --output or to standard output, with the columns of --items_file added."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        """Remove the flags of the output and of the item tables from `arguments`."""
        self.tables = ItemTables(arguments, has_log="history" in arguments)
        self.tables.warn_if_idle()
        self._output = arguments.pop("output", None)
        self._raw = arguments.pop("raw", False)
        if self._output is not None:
            writing.check_output(self._output)

    def deliver(
        self,
        batches: writing.Batches,
        item_column: str,
        item_ids: list[str] | None = None,
        limits: ReadLimits = NO_LIMITS,
    ) -> None:
        table = self.tables.columns_to_show()
        if table is not None:
            pending = iter(batches)
            first = next(pending)
            warn_if_unmatched(table, item_ids or list(first[item_column]))
            batches = itertools.chain([first], pending)
            batches = writing.with_item_columns(batches, item_column, table.names, table.by_item())
        if self._output is not None:
            writing.write_recommendations(batches, self._output, self._raw, limits)
            print(f"Wrote {self._output}")
            return
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        writing.write_csv(batches, sys.stdout, self._raw)


def _pop_filters(tables: ItemTables, arguments: dict[str, Any]) -> dict[str, Any]:
    return {
        "allow": tables.allowed(),
        "deny": tables.denied_by_user(),
        "where": parse_conditions(arguments.pop("where")) if "where" in arguments else None,
        "most_per": parse_caps(arguments.pop("most_per")) if "most_per" in arguments else None,
    }


def _recommend_from_checkpoint(arguments: dict[str, Any]) -> None:
    for key in _NEED_A_MODEL_FILE:
        if key in arguments:
            raise HetroFairError(f"--{key} needs a model file, which `hetrofair fit` writes. Drop it, or use one.")
    from recbole_hetrofair.runs.recommend import recommend_in_batches

    delivery = _Delivery(arguments)
    options = {key: value for key, value in arguments.items() if key not in PLAIN_FILE_FLAGS}
    delivery.deliver(recommend_in_batches(**options), "item_id", limits=read_limits([arguments["checkpoint"]]))


def _recommend_on_ray(arguments: dict[str, Any]) -> None:
    for key in _NOT_ON_RAY:
        if key in arguments:
            raise HetroFairError(f"--{key} does not go with --ray_address. Drop one of them.")
    if "output" not in arguments:
        raise HetroFairError("Lists from Ray go to a folder of Parquet files. Add --output=FOLDER.")
    options = _pop_filters(ItemTables(arguments, has_log=False), arguments)
    options |= {key: arguments[key] for key in _FOR_RAY if key in arguments}
    api.recommend_on_ray(arguments["model_file"], **options)
    print(f"Wrote {arguments['output']}")


def recommend(**arguments: Any) -> None:
    if ("checkpoint" in arguments) == ("model_file" in arguments):
        raise HetroFairError("Give either --model_file, which `fit` writes, or --checkpoint, which `run` writes.")
    if "ray_address" not in arguments:
        arguments.pop("users_per_part", None)  # which has been warned of
    if "checkpoint" in arguments:
        _recommend_from_checkpoint(arguments)
        return
    if "hits" in arguments:
        raise HetroFairError("--hits needs a checkpoint's test data, and a model file has learned from all. Drop it.")
    if code_flags := sorted(arguments.keys() & {"model", "loss_type", "aux_loss"}):
        raise HetroFairError(f"A model file needs no model's code. Drop --{code_flags[0]}.")
    if "data_path" in arguments:
        raise HetroFairError("A model file needs no dataset. Drop --data_path.")
    if device_flags := sorted(arguments.keys() & {"use_gpu", "gpu_id"}):
        raise HetroFairError(f"A model file is always scored on the CPU. Drop --{device_flags[0]}.")
    if "ray_address" in arguments:
        _recommend_on_ray(arguments)
        return
    delivery = _Delivery(arguments)
    model = api.load(arguments.pop("model_file"))
    options = _pop_filters(delivery.tables, arguments)
    options |= {key: arguments.pop(key) for key in _FOR_RECOMMEND if key in arguments}
    limits = model.content.limits
    if "history" in arguments:
        from recbole_hetrofair.core.data.readers.reading import files_of
        from recbole_hetrofair.core.data.side_tables import read_as_fitted

        limits |= read_limits(files_of(arguments["history"], arguments.get("member")))
        options["history"] = read_as_fitted(arguments.pop("history"), arguments, model.content.reading)
    batches, _ = model.recommend_in_batches(**options)
    delivery.deliver(batches, "item_id", model.item_ids, limits)


def similar(**arguments: Any) -> None:
    delivery = _Delivery(arguments)
    model = api.load(arguments.pop("model_file"))
    options = _pop_filters(delivery.tables, arguments)
    options |= {key: arguments[key] for key in _FOR_SIMILAR if key in arguments}
    batches = model.similar_in_batches(**options)
    delivery.deliver(batches, "similar_item_id", model.item_ids)
