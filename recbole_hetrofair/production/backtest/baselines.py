"""The simple lists that any recommender must beat."""

from collections.abc import Collection, Sequence

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.data.splits import pair_keys
from recbole_hetrofair.core.reranking.terms.trends import TRENDS, recent_counts
from recbole_hetrofair.evaluation.accuracy import ndcg_of_each_user
from recbole_hetrofair.production.backtest.contenders import Audience, Contender, Lists, Past
from recbole_hetrofair.production.backtest.folds import Fold, Judging
from recbole_hetrofair.production.backtest.scored_contender import ScoredContender
from recbole_hetrofair.production.backtest.windows import Plan

# Their names in results.
MOST_POPULAR = "most_popular"
TRENDING = "trending"
OWN_ITEMS = "own_items"
CO_OCCURRENCE = "co_occurrence"

_INTERACTIONS_FOR_CO_OCCURRENCE = 1_000_000  # the latest ones


class MostPopular:
    """One ranking for everybody, less each user's history. A subclass may give other scores; ties go by popularity."""

    def __init__(self, listable_ids: Collection[str] | None = None) -> None:
        """With `listable_ids`, no other item is listed."""
        self._listable_ids = listable_ids

    def item_scores(self) -> np.ndarray:
        return self.snapshot.popularity.astype(np.float32)

    def fit(self, past: Past) -> None:
        self.snapshot = past.snapshot
        self._scores = self.item_scores()
        self._is_listable = self.snapshot.is_among(self._listable_ids)
        order = np.lexsort((-self.snapshot.popularity, -self._scores))
        self._order = order[self._is_listable[order]]

    def _best_without(self, excluded: np.ndarray, k: int) -> list[str]:
        unwanted = set(excluded.tolist())
        items = [item for item in self._order[: k + len(unwanted)].tolist() if item not in unwanted]
        return [self.snapshot.item_ids[item - 1] for item in items[:k]]

    def lists(self, users: Sequence[str], k: int) -> Lists:
        numbers = self.snapshot.user_numbers(users).tolist()
        return [self._best_without(self.snapshot.excluded_for(user), k) for user in numbers]

    def lists_with(self, audience: Audience, given_items: Lists, k: int) -> Lists:
        return [self._best_without(items, k) for items in self.snapshot.item_numbers_of_each(given_items)]

    def lists_and_ranks(self, users: Sequence[str], k: int, items: Lists) -> tuple[Lists, np.ndarray]:
        descending = -self._scores[self._order]
        ranks = []
        numbers = self.snapshot.item_numbers_of_each(items)
        for user, own_items in zip(self.snapshot.user_numbers(users).tolist(), numbers, strict=True):
            excluded = self.snapshot.excluded_for(user)
            of_excluded = np.sort(-self._scores[excluded[self._is_listable[excluded]]])
            scores = -self._scores[own_items]
            n_better = descending.searchsorted(scores) - of_excluded.searchsorted(scores)
            n_as_good = descending.searchsorted(scores, "right") - of_excluded.searchsorted(scores, "right")
            ranks += ((n_better + n_as_good + 1) / 2).tolist()
        return self.lists(users, k), np.array(ranks)


class Trending(MostPopular):
    def __init__(self, half_life: float, listable_ids: Collection[str] | None = None) -> None:
        """`half_life` is a share of the past's pairs of user and item."""
        super().__init__(listable_ids)
        self.half_life = half_life

    def item_scores(self) -> np.ndarray:
        return recent_counts(self.snapshot.edges, self.half_life, self.snapshot.items.size)


class CoOccurrence(MostPopular):
    """How often each item was in a basket with the given ones. In a log without baskets, a history is one."""

    def fit(self, past: Past) -> None:
        super().fit(past)
        latest = (self.snapshot.with_repeats or self.snapshot.edges).latest(_INTERACTIONS_FOR_CO_OCCURRENCE)
        groups = latest.baskets() if latest.has_baskets else latest.users
        shape = groups.max() + 1, self.snapshot.items.size
        self._baskets = sp.csr_matrix((np.ones(len(groups), np.float32), (groups, latest.items)), shape).sign()
        self._baskets_by_item = self._baskets.T.tocsr()

    def lists_with(self, audience: Audience, given_items: Lists, k: int) -> Lists:
        lists = []
        for items in self.snapshot.item_numbers_of_each(given_items):
            ones = sp.csr_matrix(np.ones((1, len(items)), np.float32))
            counts = ones @ self._baskets_by_item[items] @ self._baskets
            is_candidate = self._is_listable[counts.indices] & ~np.isin(counts.indices, items)
            candidates = counts.indices[is_candidate]
            best_first = np.lexsort((candidates, -self.snapshot.popularity[candidates], -counts.data[is_candidate]))
            best = candidates[best_first[:k]]
            most_popular = self._best_without(np.concatenate([items, best]), k - len(best))
            lists.append([self.snapshot.item_ids[item - 1] for item in best.tolist()] + most_popular)
        return lists


class OwnItems(ScoredContender):
    """Each user's most frequent items, for lists that may repeat a history. The most popular items follow."""

    def fit(self, past: Past) -> None:
        super().fit(past)
        users = self.snapshot.users.numbers[past.log.users]
        items = self.snapshot.items.numbers[past.log.items]
        self._pair_keys, self._pair_counts = np.unique(pair_keys(users, items), return_counts=True)

    def scores(self, users: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(users), self.snapshot.items.size), np.float32)
        for row, user in zip(scores, users.tolist(), strict=True):
            history = self.snapshot.histories.of(user)
            keys = pair_keys(np.full(len(history), user), history)
            row[history] = self._pair_counts[np.searchsorted(self._pair_keys, keys)]
        return scores


def mean_ndcg(config: RunConfig, contender: Contender, folds: Sequence[Fold], audience: Audience) -> float:
    by_window = [np.zeros(0)]
    for fold in folds:
        if fold.truths[audience].user_ids:
            contender.fit(fold.past)
            by_window.append(ndcg_of_each_user(config, fold.lists_of(contender, audience, max(config["topk"]))))
    values = np.concatenate(by_window)
    return float(values.mean()) if len(values) else 0.0


def best_half_life(config: RunConfig, folds: Sequence[Fold], judging: Judging) -> float:
    """Return the half-life of the trending list that has the best NDCG on these folds."""

    def ndcg(half_life: float) -> float:
        return mean_ndcg(config, Trending(half_life, judging.listable_ids), folds, Audience.RETURNING_USERS)

    return max((trend.half_life for trend in TRENDS), key=ndcg)


def baselines(plan: Plan, judging: Judging, half_life: float | None) -> dict[str, Contender]:
    """Return the baselines by name, with the strongest last. There is no trending list without a `half_life`."""
    contenders: dict[str, Contender] = {MOST_POPULAR: MostPopular(judging.listable_ids)}
    if half_life is not None:
        contenders[TRENDING] = Trending(half_life, judging.listable_ids)
    if plan.rules.repeats:
        contenders[OWN_ITEMS] = OwnItems(judging.listable_ids)
    return contenders
