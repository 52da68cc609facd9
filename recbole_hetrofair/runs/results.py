"""What a result holds besides its metrics."""

import hashlib
import json
import platform
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import torch

from recbole_hetrofair.config.build import OPERATIONAL_KEYS, plain_settings
from recbole_hetrofair.config.parts import describe_method
from recbole_hetrofair.core.common.interfaces import Metrics, Model, RunConfig
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation import breakdown
from recbole_hetrofair.evaluation.accuracy import head_ratio, ndcg_of_each_user, short_head
from recbole_hetrofair.evaluation.batches import GROUP_METRICS, measure
from recbole_hetrofair.evaluation.bias import item_mean_ranks, one_warning_each
from recbole_hetrofair.evaluation.exposure import exposure_of
from recbole_hetrofair.evaluation.metrics import is_smaller_better
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.scoring import find_vectors
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.reranking.mixin import Reranked
from recbole_hetrofair.runs.records import Baseline, Breakdown, Header, ListDetails, ModelAlone
from recbole_hetrofair.runs.result_files import FORMAT, FORMAT_VERSION, as_json, pack_per_user
from recbole_hetrofair.version import __version__

ALL_METRICS = ("NDCG", "MRR", "TrecMAP", "Recall", "PRU", "PRI", *GROUP_METRICS)
_TESTED_IF_ASKED = ("Hit", "Precision", "MAP")
_POPULARITY_BINS = 10
_CURVE_POINTS = 40
_LORENZ_POINTS = 101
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


def further_metrics(config: RunConfig) -> list[str]:
    """Those of RecBole's means over users that the run asks for, beyond the ones that every result has."""
    asked = {name.lower() for name in config["metrics"]}
    return [name for name in _TESTED_IF_ASKED if name.lower() in asked]


def list_metrics(config: RunConfig, ranking: Ranking, graph: BipartiteGraph) -> dict[str, float]:
    """Those that every result has, whichever the run asks for."""
    return measure(config, [*GROUP_METRICS, "Recall", "UPD"], ranking, graph.item_degree, graph=graph)


def ranking_details(config: RunConfig, ranking: Ranking, graph: BipartiteGraph, user_ids: np.ndarray) -> ListDetails:
    popularity = graph.item_degree
    is_in_tail = ~short_head(popularity, head_ratio(config))
    ids = user_ids[ranking.users]
    per_user = pack_per_user(ndcg_of_each_user(config, ranking), ids, ranking.top_items.shape[1])
    tested = [*ALL_METRICS, *further_metrics(config)]
    return ListDetails(
        groups=list_metrics(config, ranking, graph),
        users_judged=len(ranking.users),
        held_out_tail_share=round(float(is_in_tail[ranking.items].mean()), 4),
        profile=popularity_profile(ranking, popularity),
        per_user={**per_user, "by_group": metrics_by_group(config, tested, ranking, popularity, ids)},
    )


@torch.no_grad()
def raw_item_norms(model: Model | None) -> np.ndarray | None:
    """The lengths of the items' outputs before any scaling, cosines included. None for a model without vectors."""
    lengths = None
    if isinstance(model, GraphRecommender):
        lengths = model.eval().propagate()[model.n_users :].norm(dim=1)
    elif isinstance(model, Reranked):
        lengths = model.item_lengths()
    elif model is not None and (vectors := find_vectors(model)):
        lengths = vectors[1].norm(dim=1)
    return None if lengths is None else lengths.cpu().numpy()


def breakdown_of(config: RunConfig, ranking: Ranking, graph: BipartiteGraph, model: Model | None) -> Breakdown:
    items = breakdown.items_table(config, ranking, graph, raw_item_norms(model))
    return Breakdown(
        item_groups=breakdown.by_item_group(config, ranking, items),
        user_groups=breakdown.by_user_group(breakdown.users_table(config, ranking, graph)),
        norms=breakdown.norms_by_degree(items),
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
