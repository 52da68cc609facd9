"""The simple lists that any recommender must beat."""

from collections.abc import Collection, Sequence

import numpy as np

from recbole_hetrofair.backtest.contenders import Contender, Past
from recbole_hetrofair.backtest.figures import WindowMetrics, mean_over_windows
from recbole_hetrofair.backtest.folds import Audience, Fold, Judging
from recbole_hetrofair.backtest.scored_contender import ScoredContender
from recbole_hetrofair.backtest.windows import Plan
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.data.splits import pair_keys
from recbole_hetrofair.reranking.terms.trends import TRENDS, recent_counts

# Their names in results.
MOST_POPULAR = "most_popular"
TRENDING = "trending"
OWN_ITEMS = "own_items"


class MostPopular(ScoredContender):
    def scores(self, users: np.ndarray) -> np.ndarray:
        return np.tile(self.snapshot.popularity.astype(np.float32), (len(users), 1))


class Trending(ScoredContender):
    def __init__(self, half_life: float, listable_ids: Collection[str] | None = None) -> None:
        """`half_life` is a share of the past's pairs of user and item."""
        super().__init__(listable_ids)
        self.half_life = half_life

    def fit(self, past: Past) -> None:
        super().fit(past)
        self._counts = recent_counts(self.snapshot.edges, self.half_life, self.snapshot.items.size)

    def scores(self, users: np.ndarray) -> np.ndarray:
        return np.tile(self._counts, (len(users), 1))


class OwnItems(ScoredContender):
    """Each user's most frequent items, for lists that may repeat a history. The most popular items follow."""

    def fit(self, past: Past) -> None:
        super().fit(past)
        users = self.snapshot.users.numbers[past.log.users]
        items = self.snapshot.items.numbers[past.log.items]
        self._pair_keys, self._row_counts = np.unique(pair_keys(users, items), return_counts=True)

    def scores(self, users: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(users), self.snapshot.items.size), np.float32)
        for row, user in zip(scores, users.tolist(), strict=True):
            history = self.snapshot.histories.of(user)
            keys = pair_keys(np.full(len(history), user), history)
            row[history] = self._row_counts[np.searchsorted(self._pair_keys, keys)]
        return scores


def best_half_life(config: RunConfig, folds: Sequence[Fold], judging: Judging) -> float:
    """Return the half-life of the trending list that has the best NDCG on these folds."""

    def ndcg(half_life: float) -> float:
        trending = Trending(half_life, judging.listable_ids)
        by_window = []
        for fold in folds:
            trending.fit(fold.past)
            ranking = fold.lists_of(trending, Audience.RETURNING_USERS, judging.k)
            by_window.append(WindowMetrics.of(config, ["NDCG"], ranking, fold.past.snapshot.popularity))
        return mean_over_windows(by_window, decimals=10)[f"ndcg@{judging.k}"]

    return max((trend.half_life for trend in TRENDS), key=ndcg)


def baselines(plan: Plan, judging: Judging, half_life: float | None) -> dict[str, Contender]:
    """Return the baselines by name, with the strongest last. There is no trending list without a `half_life`."""
    contenders: dict[str, Contender] = {MOST_POPULAR: MostPopular(judging.listable_ids)}
    if half_life is not None:
        contenders[TRENDING] = Trending(half_life, judging.listable_ids)
    if plan.rules.repeats:
        contenders[OWN_ITEMS] = OwnItems(judging.listable_ids)
    return contenders
