"""Result files: what they hold, and how they are written and read."""

import base64
import hashlib
import json
import math
import platform
import zlib
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.config.build import OPERATIONAL_KEYS, plain_settings
from recbole_hetrofair.config.parts import describe_method
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_version, write_text
from recbole_hetrofair.core.common.interfaces import Metrics, Model, RunConfig
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation.accuracy import head_ratio, ndcg_of_each_user, short_head
from recbole_hetrofair.evaluation.batches import GROUP_METRICS, measure
from recbole_hetrofair.evaluation.bias import item_mean_ranks, one_warning_each
from recbole_hetrofair.evaluation.exposure import exposure_of
from recbole_hetrofair.evaluation.metrics import is_smaller_better
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.runs.migration import migrated
from recbole_hetrofair.runs.records import Baseline, Header, ListDetails, ModelAlone
from recbole_hetrofair.version import __version__

# What callers get. Inside, a result is a `ResultRecord`.
Result = dict[str, Any]

ALL_METRICS = ("NDCG", "MRR", "TrecMAP", "Recall", "PRU", "PRI", *GROUP_METRICS)
FORMAT = "hetrofair-result"
FORMAT_VERSION = 1
# A study's cell that gave no metrics leaves a result file with this suffix in place of .json.
FAILURE_SUFFIX = ".failed"
_TESTED_IF_ASKED = ("Hit", "Precision", "MAP")
_POPULARITY_BINS = 10
_CURVE_POINTS = 40
_LORENZ_POINTS = 101
_USER_SCALE = 10_000
N_GROUPS = 20
_DECIMALS = 6
# These are no means over users, and a small group's own value says little about that of all lists.
_OF_ALL_LISTS = ("PRI", "Coverage", "Gini", "ExposureGini", "ItemRecall", "PopularityGap")


def computed_settings(config: RunConfig) -> dict[str, Any]:
    """The settings that bear on the numbers, as a result file holds them."""
    return as_json({key: value for key, value in plain_settings(config).items() if key not in OPERATIONAL_KEYS})


def header(kind: str, config: RunConfig, selection: str) -> Header:
    libraries = {name: metadata.version(name) for name in ("recbole", "torch", "numba", "numpy", "scipy")}
    return Header(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        kind=kind,
        model=config["model"],
        dataset=config["dataset"],
        protocol=config["protocol"],
        selection=selection,
        seed=config["seed"],
        settings=computed_settings(config),
        versions={"recbole-hetrofair": __version__, "python": platform.python_version(), **libraries},
        trained_as=describe_method(config),
        smaller_is_better={
            name: is_smaller_better(name) for name in map(str.lower, config["metrics"]) if name in OWN_METRICS
        },
    )


def log_digest(log: Log) -> str:
    """Of the interactions that were read. That of a dataset made from them would change with the seed of its split."""
    digest = hashlib.sha256(json.dumps([log.user_ids, log.item_ids]).encode())
    for column in (log.users, log.items, log.times, log.ratings):
        if column is not None:
            digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()[:16]


def pack_per_user(ndcg: np.ndarray, ids: np.ndarray, k: int) -> dict[str, str]:
    """For paired tests. Users are in the order of their ids, which `users` is a digest of."""
    order = np.argsort(ids, kind="stable")
    packed = np.rint(ndcg[order] * _USER_SCALE).astype("<u2").tobytes()
    return {
        "metric": f"ndcg@{k}",
        "users": hashlib.sha256(json.dumps(ids[order].tolist()).encode()).hexdigest()[:16],
        "values": base64.b64encode(zlib.compress(packed, 9)).decode(),
    }


def unpack_per_user(packed: Mapping[str, str]) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(packed["values"])), "<u2") / _USER_SCALE


def values_by_user(per_user: Mapping[str, Any], key: str) -> np.ndarray:
    """Return a metric for each user, or else for each group of users. Empty if the file has neither."""
    if per_user.get("metric") == key:
        return unpack_per_user(per_user)
    return np.array(per_user.get("by_group", {}).get(key, []), float)


def popularity_profile(ranking: Ranking, popularity: np.ndarray) -> dict[str, list[float]]:
    """The degree distribution, and the mean rank of held-out items in ten groups of rising popularity."""
    degrees = np.sort(popularity[1:])[::-1]
    places = np.unique(np.geomspace(1, len(degrees), _CURVE_POINTS).round().astype(int))
    items, mean_ranks = item_mean_ranks(ranking)
    groups = []
    if len(items):
        groups = np.array_split(np.argsort(popularity[items], kind="stable"), min(_POPULARITY_BINS, len(items)))
    return {
        "item_place": places.tolist(),
        "item_degree": degrees[places - 1].tolist(),
        "group_popularity": [round(float(popularity[items[group]].mean()), 2) for group in groups],
        "group_mean_rank": [round(float(mean_ranks[group].mean()), 2) for group in groups],
    }


def metrics_by_group(
    config: RunConfig, metrics: Sequence[str], ranking: Ranking, popularity: np.ndarray, ids: np.ndarray
) -> dict[str, list[float]]:
    """Return a value for each metric and group. Their variance, over their number, estimates that of the metric.

    The users are dealt into groups in the order of their `ids`, so that two runs have the same groups.
    A mean over users is measured on each group. A metric of all lists gets the jackknife's pseudo-values.
    """
    if len(ids) < N_GROUPS:
        return {}
    group_of_user = np.empty(len(ids), int)
    group_of_user[np.argsort(ids, kind="stable")] = np.arange(len(ids)) % N_GROUPS
    of_users = [name for name in metrics if name not in _OF_ALL_LISTS]
    of_lists = [name for name in metrics if name in _OF_ALL_LISTS]

    def measured(names: Sequence[str], part: Ranking) -> dict[str, float]:
        return measure(config, names, part, popularity, places=10)

    by_group: dict[str, list[float]] = {}
    with one_warning_each("PRU", "PRI"):
        whole = measured(of_lists, ranking)
        for group in range(N_GROUPS):
            values = measured(of_users, ranking.of_users(group_of_user == group))
            for key, without_group in measured(of_lists, ranking.of_users(group_of_user != group)).items():
                values[key] = N_GROUPS * whole[key] - (N_GROUPS - 1) * without_group
            for key, value in values.items():
                by_group.setdefault(key, []).append(round(value, _DECIMALS))
    return {key: values for key, values in by_group.items() if np.isfinite(values).all()}


def ranking_details(config: RunConfig, ranking: Ranking, popularity: np.ndarray, user_ids: np.ndarray) -> ListDetails:
    is_in_tail = ~short_head(popularity, head_ratio(config))
    ids = user_ids[ranking.users]
    per_user = pack_per_user(ndcg_of_each_user(config, ranking), ids, ranking.top_items.shape[1])
    asked = {name.lower() for name in config["metrics"]}
    tested = [*ALL_METRICS, *(name for name in _TESTED_IF_ASKED if name.lower() in asked)]
    return ListDetails(
        groups=measure(config, GROUP_METRICS, ranking, popularity),
        users_judged=len(ranking.users),
        held_out_tail_share=round(float(is_in_tail[ranking.items].mean()), 4),
        profile=popularity_profile(ranking, popularity),
        per_user={**per_user, "by_group": metrics_by_group(config, tested, ranking, popularity, ids)},
    )


def lorenz(ranking: Ranking, n_items: int) -> list[float]:
    """The share of all exposure that the least shown items have, at even steps of their number."""
    shares = np.r_[0, np.cumsum(np.sort(exposure_of(ranking.top_items, n_items, by_place=True)))]
    steps = np.interp(np.linspace(0, n_items - 1, _LORENZ_POINTS), np.arange(n_items), shares)
    return np.round(steps / max(shares[-1], 1e-30), 4).tolist()


def against_popular(config: RunConfig, graph: BipartiteGraph, ranking: Ranking, popular: Ranking) -> Baseline:
    """The metrics of the most popular items on the same test interactions, and both Lorenz curves."""
    curves = {"model": lorenz(ranking, graph.n_items), "most_popular": lorenz(popular, graph.n_items)}
    with one_warning_each("PRU", "PRI"):
        return Baseline(measure(config, ALL_METRICS, popular, graph.item_degree), curves)


def measure_model_alone(model: Model, test: Callable[[], Metrics], was_searched: bool) -> ModelAlone | None:
    """None where no blend was asked for. `test` measures the model as it ranks at that moment."""
    reranker = getattr(model, "reranker", None)
    if reranker is None or not (reranker.adds_to_model or was_searched):
        return None
    weight = round(reranker.model_share(), 4)
    with reranker.model_alone():
        return ModelAlone(weight=weight, test_result=test())


def as_json(value: Any) -> Any:
    """JSON has no NaN: an undefined metric becomes null."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def write_result(path: PathLike, result: Result) -> None:
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in as_json(result).items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_result(path: PathLike) -> Result | None:
    """None for a JSON file of another kind."""
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise HetroFairError(f"{path} is not valid JSON. Remove it, or run it again.") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        return None
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    missing = {"kind", "model", "dataset", "protocol", "seed", "settings", "test_result"} - content.keys()
    if missing:
        raise HetroFairError(f"{path} lacks {', '.join(sorted(missing))}. Remove it, or run it again.")
    return migrated(content)
