"""A ranking by user, by item, and by groups of either. The tables are indexed by RecBole's numbers."""

import numpy as np
import pandas as pd
from recbole.evaluator.metrics import MRR, NDCG, Recall

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation.accuracy import TrecMAP, head_ratio, short_head
from recbole_hetrofair.evaluation.bias import item_mean_ranks
from recbole_hetrofair.evaluation.deviation import deviation_of_each_user
from recbole_hetrofair.evaluation.exposure import exposure_of
from recbole_hetrofair.evaluation.ranking import Ranking

_OF_USER_GROUPS = ("ndcg", "recall", "upd")
_DEGREE_BINS = 20
_DECIMALS = 6


def _equal_groups(rising_order: np.ndarray, config: RunConfig) -> np.ndarray:
    """Return each one's group from 1, given their order. The groups' sizes differ by at most one."""
    n_groups = config["n_groups"] or properties.load(".", "overall")["n_groups"]  # RecBole's own runs have none
    groups = np.empty(len(rising_order), np.int64)
    groups[rising_order] = 1 + np.arange(len(rising_order)) * n_groups // len(rising_order)
    return groups


def _accuracy_by_user(config: RunConfig, hits: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
    by_place = {metric.__name__: metric(config).metric_info(hits, counts) for metric in (NDCG, Recall, TrecMAP)}
    by_place["MRR"] = MRR(config).metric_info(hits)
    return {f"{name.lower()}@{k}": values[:, k - 1] for name, values in by_place.items() for k in config["topk"]}


def users_table(config: RunConfig, ranking: Ranking, graph: BipartiteGraph) -> pd.DataFrame:
    """A row for each user with a test item. Among equals, the one with the lower number is in the lower group."""
    degrees = graph.user_degree[ranking.users]
    n_in_head = graph.matrix[ranking.users] @ short_head(graph.item_degree, head_ratio(config)).astype(float)
    head_shares = n_in_head / np.maximum(degrees, 1)
    columns = {
        "degree": degrees,
        "test_items": ranking.counts,
        "head_share": head_shares,
        "activity_group": _equal_groups(np.lexsort((ranking.users, degrees)), config),
        "taste_group": _equal_groups(np.lexsort((ranking.users, head_shares)), config),
        **_accuracy_by_user(config, *ranking.hits()),
        **{f"upd@{k}": deviation_of_each_user(ranking, graph, k) for k in config["topk"]},
    }
    return pd.DataFrame(columns, index=ranking.users)


def items_table(config: RunConfig, ranking: Ranking, graph: BipartiteGraph, norms: np.ndarray | None) -> pd.DataFrame:
    """A row for each item. As for the short head, the lower number counts as the more popular among equals."""
    n_items = graph.n_items
    degrees = graph.item_degree[1:]
    columns = {
        "degree": degrees,
        "popularity_group": _equal_groups(np.argsort(-degrees, kind="stable")[::-1], config),
        "test_users": np.bincount(ranking.items, minlength=n_items)[1:],
    }
    hits, _ = ranking.hits()
    for k in config["topk"]:
        columns[f"exposure@{k}"] = exposure_of(ranking.top_items[:, :k], n_items)
        columns[f"hits@{k}"] = exposure_of((ranking.top_items * hits)[:, :k], n_items)
    table = pd.DataFrame(columns, index=np.arange(1, n_items))
    tested, mean_ranks = item_mean_ranks(ranking)
    table["mean_rank"] = pd.Series(mean_ranks, tested)
    table["norm"] = np.nan if norms is None else pd.Series(norms, dtype=float)
    return table


def _as_lists(table: pd.DataFrame) -> dict[str, list[float]]:
    return table.round(_DECIMALS).to_dict("list")


def by_item_group(config: RunConfig, ranking: Ranking, items: pd.DataFrame) -> dict[str, list[float]]:
    """As for TailNDCG, a group's accuracy has its own test items only, and leaves out the users who have none."""
    rows = []
    for _, group in items.groupby("popularity_group"):
        row = {"items": len(group), "degree": group["degree"].mean()}
        row["demand"] = group["test_users"].sum() / len(ranking.items)
        hits, counts = ranking.hits(np.isin(np.arange(len(items) + 1), group.index))
        accuracy = pd.DataFrame(_accuracy_by_user(config, hits[counts > 0], counts[counts > 0])).mean()
        for k in config["topk"]:
            row[f"exposure@{k}"] = group[f"exposure@{k}"].sum() / max(items[f"exposure@{k}"].sum(), 1)
            row |= {key: accuracy[key] for key in (f"ndcg@{k}", f"recall@{k}")}
        rows.append(row)
    return _as_lists(pd.DataFrame(rows))


def by_user_group(users: pd.DataFrame) -> dict[str, dict[str, list[float]]]:
    columns = ["degree", "head_share", *(key for key in users if key.partition("@")[0] in _OF_USER_GROUPS)]
    groupings = {name: users.groupby(f"{name}_group") for name in ("activity", "taste")}
    return {name: _as_lists(groups[columns].mean().assign(users=groups.size())) for name, groups in groupings.items()}


def norms_by_degree(items: pd.DataFrame) -> dict[str, list[float]] | None:
    """The mean degree and norm of the trained items, in bins that are even in the logarithm of the degree."""
    trained = items.loc[items["degree"] > 0, ["degree", "norm"]].dropna()
    if trained.empty:
        return None
    means = trained.groupby(pd.cut(np.log(trained["degree"]), _DEGREE_BINS), observed=True).mean()
    return _as_lists(means)
