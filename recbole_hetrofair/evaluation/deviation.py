"""UPD (Abdollahpouri et al., UMAP 2021): how far the popularity of a user's list is from that of the user's history."""

import numpy as np
from recbole.evaluator.base_metric import TopkMetric
from scipy.special import rel_entr

from recbole_hetrofair.core.common.interfaces import Collected
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation.collector import GRAPH, RANKING
from recbole_hetrofair.evaluation.ranking import Ranking

# The shares of all interactions at which the head and the middle end.
_CLASS_ENDS = (0.2, 0.8)


def _popularity_classes(popularity: np.ndarray) -> np.ndarray:
    """Return items x 3, with a 1 for the head, the middle or the tail. The padding has none."""
    order = 1 + np.argsort(-popularity[1:], kind="stable")
    share_before = (np.cumsum(popularity[order]) - popularity[order]) / popularity.sum()
    classes = np.zeros((len(popularity), len(_CLASS_ENDS) + 1))
    classes[order, np.searchsorted(_CLASS_ENDS, share_before, side="right")] = 1
    return classes


def deviation_of_each_user(ranking: Ranking, graph: BipartiteGraph, k: int) -> np.ndarray:
    """The Jensen-Shannon divergence in bits. It is NaN for a user without a history or a list."""
    classes = _popularity_classes(graph.item_degree)
    counts = graph.matrix[ranking.users] @ classes, classes[ranking.top_items[:, :k]].sum(axis=1)
    with np.errstate(invalid="ignore"):
        history, listed = (each / each.sum(axis=1, keepdims=True) for each in counts)
    middle = (history + listed) / 2
    return (rel_entr(history, middle) + rel_entr(listed, middle)).sum(axis=1) / 2 / np.log(2)


def mean_of_defined(values: np.ndarray) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


class UPD(TopkMetric):
    metric_need = (RANKING, GRAPH)
    smaller = True

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        ranking = dataobject.get(RANKING)
        graph = dataobject.get(GRAPH)
        means = {k: mean_of_defined(deviation_of_each_user(ranking, graph, k)) for k in self.topk}
        return {f"upd@{k}": round(mean, self.decimal_place) for k, mean in means.items()}
