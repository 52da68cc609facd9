"""TrecMAP, the recalls that favour rare items, and accuracy on the short head and the long tail."""

import numpy as np
from recbole.evaluator.base_metric import TopkMetric
from recbole.evaluator.metrics import MRR, NDCG

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.interfaces import Collected, RunConfig
from recbole_hetrofair.evaluation.collector import POPULARITY, RANKING
from recbole_hetrofair.evaluation.ranking import Ranking

_PROPENSITY_POWER = 0.5


def short_head(popularity: np.ndarray, ratio: float) -> np.ndarray:
    """A mask of the most popular items, the lower id first among ties. Id 0 is padding."""
    head = np.zeros(len(popularity), bool)
    size = max(1, int(ratio * (len(popularity) - 1) + 1e-9))
    head[1 + np.argsort(-popularity[1:], kind="stable")[:size]] = True
    return head


def head_ratio(config: RunConfig) -> float:
    """A plain RecBole run may ask for our metrics without our defaults."""
    return config["head_ratio"] or properties.load(".", "overall")["head_ratio"]


def ndcg_of_each_user(config: RunConfig, ranking: Ranking) -> np.ndarray:
    return NDCG(config).metric_info(*ranking.hits())[:, -1]


class ItemRecall(TopkMetric):
    """For each held-out item, the share of its held-out users who get it; the mean over those items."""

    metric_need = (RANKING,)

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        ranking = dataobject.get(RANKING)
        listed, wanted = ranking.top_items[ranking.rows] == ranking.items[:, None], np.bincount(ranking.items)
        shares = {k: np.bincount(ranking.items, listed[:, :k].any(axis=1))[wanted > 0] for k in self.topk}
        return {
            f"itemrecall@{k}": round(float(np.mean(got / wanted[wanted > 0])), self.decimal_place)
            for k, got in shares.items()
        }


class IPSRecall(TopkMetric):
    """Recall with each held-out item weighted by its inverse propensity, normalised for each user."""

    metric_need = (RANKING, POPULARITY)

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        ranking = dataobject.get(RANKING)
        weights = np.maximum(dataobject.get(POPULARITY), 1) ** -_PROPENSITY_POWER
        hits, counts = ranking.hits()
        # A backtest also counts items that have no number. They weigh 1, as does any item that training never saw.
        unnumbered = counts - ranking.counts
        held_out = np.bincount(ranking.rows, weights[ranking.items], minlength=len(counts)) + unnumbered
        found = np.cumsum(hits * weights[ranking.top_items], axis=1)
        return self.topk_result("ipsrecall", found / held_out[:, None])


class TrecMAP(TopkMetric):
    """Average precision over all of a user's held-out items, as in trec_eval; RecBole's MAP divides by at most k."""

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        return self.topk_result("trecmap", self.metric_info(*self.used_info(dataobject)))

    def metric_info(self, pos_index: np.ndarray, pos_len: np.ndarray) -> np.ndarray:
        precision = pos_index.cumsum(axis=1) / np.arange(1, pos_index.shape[1] + 1)
        return np.cumsum(precision * pos_index, axis=1) / pos_len[:, None]


class GroupMetric(TopkMetric):
    """`whole` on the same top lists, with held-out items restricted to a group. Users with none are left out."""

    metric_need = (RANKING, POPULARITY)
    whole: type[TopkMetric]
    on_head: bool

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._whole = self.whole(config)
        self._head_ratio = head_ratio(config)

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        group = short_head(dataobject.get(POPULARITY), self._head_ratio) == self.on_head
        hits, counts = dataobject.get(RANKING).hits(group)
        hits, counts = hits[counts > 0], counts[counts > 0]
        if not len(hits):
            values = np.full((1, hits.shape[1]), np.nan)
        else:
            values = self._whole.metric_info(hits) if self.whole is MRR else self._whole.metric_info(hits, counts)
        return self.topk_result(type(self).__name__.lower(), values)


class HeadNDCG(GroupMetric):
    whole, on_head = NDCG, True


class TailNDCG(GroupMetric):
    whole, on_head = NDCG, False


class HeadMRR(GroupMetric):
    whole, on_head = MRR, True


class TailMRR(GroupMetric):
    whole, on_head = MRR, False


class HeadTrecMAP(GroupMetric):
    whole, on_head = TrecMAP, True


class TailTrecMAP(GroupMetric):
    whole, on_head = TrecMAP, False
