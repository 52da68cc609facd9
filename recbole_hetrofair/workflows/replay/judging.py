"""The figures of lists on windows. An item that could not be listed counts as a miss."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from recbole_hetrofair.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.evaluation.accuracy import head_ratio, short_head
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.reranking.item_weights import SparseRows
from recbole_hetrofair.serving.scorer import Question, Scorer
from recbole_hetrofair.workflows.draft import affordable_users, passes
from recbole_hetrofair.workflows.replay.windows import Taken

# These describe a window's lists as a whole. All others are means over its users.
_OF_ALL_LISTS = ("gini", "exposuregini", "coverage", "itemrecall", "pri", "itemcoverage", "giniindex", "shannonentropy")
_RESAMPLES = 1000

Scores = Callable[[Sequence[Question], np.ndarray | None], np.ndarray]


@dataclass(frozen=True)
class WindowRanking(Ranking):
    misses: np.ndarray  # for each user, the items taken that no list could hold

    def hits(self, group: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The misses belong to the long tail, as the padding does."""
        hits, counts = super().hits(group)
        if group is None or group[0]:
            counts = counts + self.misses
        return hits, counts


@dataclass(frozen=True)
class Wanted:
    """What the judged users of a window took, in a snapshot's numbers."""

    user_codes: np.ndarray
    users: np.ndarray
    items: SparseRows  # a sorted row for each user
    misses: np.ndarray
    is_sample: bool

    @classmethod
    def of(cls, taken: Taken, snapshot: Snapshot, item_numbers: np.ndarray, most: int | None, seed: int) -> "Wanted":
        """`item_numbers` goes by the log's codes. Of very many users, a seeded sample is judged."""
        everyone = np.unique(taken.users)
        most = min(most or len(everyone), affordable_users(snapshot.items.size))
        codes = np.sort(np.random.default_rng(seed).permutation(everyone)[:most])
        is_judged = np.isin(taken.users, codes)
        rows, items = np.searchsorted(codes, taken.users[is_judged]), item_numbers[taken.items[is_judged]]
        misses = np.bincount(rows[items == 0], minlength=len(codes))
        order = np.lexsort((items, rows))
        order = order[items[order] > 0]
        listable = SparseRows(
            np.searchsorted(rows[order], np.arange(len(codes) + 1)), items[order], np.ones(len(order))
        )
        return cls(codes, snapshot.users.numbers[codes], listable, misses, len(codes) < len(everyone))

    def ranking(self, lists: np.ndarray, ranks: np.ndarray | None = None) -> WindowRanking:
        ranks = np.zeros(0) if ranks is None else ranks
        items = self.items.indices.astype(np.int64)
        return WindowRanking(self.users, lists.astype(np.int64), self.items.lengths, items, ranks, self.misses)


def rank(scorer: Scorer, wanted: Wanted, k: int, scores: Scores | None = None) -> WindowRanking:
    """The scorer's lists; or those of other `scores`, which must leave out what a user may not get."""
    lists, ranks = np.zeros((len(wanted.users), k), np.int64), np.zeros(len(wanted.items.indices))
    entries = wanted.items._replace(data=np.arange(len(ranks)))
    for places, questions, products in passes(scorer, wanted.users):
        held = entries.take(np.array(places))
        values = torch.from_numpy((scores or scorer.scores)(questions, products))
        found = Ranking.of(values, wanted.users[places], held.row_of_entries, held.indices, k, ties=scorer.popularity)
        lists[places], ranks[held.data] = found.top_items, found.ranks
    return wanted.ranking(lists, ranks)


def alike_for_all(item_scores: np.ndarray) -> Scores:
    def scores(questions: Sequence[Question], products: np.ndarray | None) -> np.ndarray:
        rows = np.tile(item_scores, (len(questions), 1))
        rows[:, 0] = -np.inf
        for row, question in zip(rows, questions, strict=True):
            row[question.excluded] = -np.inf
        return rows

    return scores


@dataclass(frozen=True)
class Measured:
    """One window's metrics, and how many users stand behind each."""

    values: Metrics
    users: int
    head_users: int
    tail_users: int

    @classmethod
    def of(cls, config: RunConfig, metrics: Sequence[str], ranking: Ranking, popularity: np.ndarray) -> "Measured":
        is_head = short_head(popularity, head_ratio(config))
        head_users, tail_users = (int(np.count_nonzero(ranking.hits(group)[1])) for group in (is_head, ~is_head))
        if not len(ranking.items):
            metrics = [name for name in metrics if name.lower() != "itemrecall"]
        return cls(measure(config, metrics, ranking, popularity, places=10), len(ranking.users), head_users, tail_users)

    def weight(self, key: str) -> int:
        name = key.partition("@")[0]
        if name in _OF_ALL_LISTS:
            return 1
        if name in ("tailndcg", "tailmrr", "tailtrecmap"):
            return self.tail_users
        return self.head_users if name.startswith("head") else self.users


def combined(windows: Iterable[Measured], places: int) -> Metrics:
    """Means over the pairs of a window and a user; for a figure of all lists, such as Gini, means over the windows."""
    windows, means = list(windows), {}
    for key in dict.fromkeys(key for window in windows for key in window.values):
        defined = [window for window in windows if np.isfinite(window.values.get(key, np.nan))]
        weights = [window.weight(key) for window in defined]
        mean = np.average([window.values[key] for window in defined], weights=weights) if sum(weights) else np.nan
        means[key] = round(float(mean), places)
    return means


def interval(values: Sequence[np.ndarray], users: Sequence[np.ndarray], seed: int) -> tuple[float, float]:
    """95% for the mean of these values, by window and user.

    Both the windows and the users are drawn again, since a day's news moves all users at once.
    """
    generator = np.random.default_rng(seed)
    distinct, user_of_value = np.unique(np.concatenate(users), return_inverse=True)
    window_of_value = np.repeat(np.arange(len(values)), list(map(len, values)))
    all_values, means = np.concatenate(values), []
    for _ in range(_RESAMPLES):
        weights = generator.poisson(1, len(distinct))[user_of_value]
        weights *= generator.multinomial(len(values), np.full(len(values), 1 / len(values)))[window_of_value]
        if weights.any():
            means.append(np.average(all_values, weights=weights))
    low, high = np.quantile(means, [0.025, 0.975])
    return round(float(low), 4), round(float(high), 4)
