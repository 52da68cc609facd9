"""The chosen blend on the test windows, beside the simple baselines."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.data.splits import pair_keys
from recbole_hetrofair.evaluation.accuracy import head_ratio, short_head
from recbole_hetrofair.evaluation.batches import GROUP_METRICS
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.reranking.prices import place_weights
from recbole_hetrofair.serving.scorer import Question
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.cataloguing import with_new_items
from recbole_hetrofair.workflows.draft import Draft
from recbole_hetrofair.workflows.item_texts import ItemTexts
from recbole_hetrofair.workflows.records import Baseline, Figures, ListDetails, ModelAlone, Replay, WindowFigures
from recbole_hetrofair.workflows.replay import judging
from recbole_hetrofair.workflows.replay.choosing import Choice, trending_scores
from recbole_hetrofair.workflows.replay.constraints import Constraints
from recbole_hetrofair.workflows.replay.judging import Measured, Scores, Wanted, WindowRanking
from recbole_hetrofair.workflows.replay.stages import Stage
from recbole_hetrofair.workflows.replay.windows import Plan, Taken

MODEL, POPULAR, TRENDING, OWN_ITEMS = "model", "most_popular", "trending", "own_items"
ALONE = "model_alone"


@dataclass(frozen=True)
class TestedWindow:
    """All that is kept of a test window once its model is gone."""

    taken: Taken
    wanted: Wanted
    times: tuple[float, float] | None
    item_codes: np.ndarray  # the log's code of item 1, 2, ...
    popularity: np.ndarray
    rankings: dict[str, WindowRanking]  # the model's and each baseline's
    with_new_items: np.ndarray | None  # users x (NDCG, NDCG on the other items alone, share of the exposure)


def _own_most_frequent(stage: Stage) -> Scores:
    """Ties, and the places after a user's own items, go by popularity."""
    snapshot = stage.draft.snapshot
    log, past = snapshot.log, stage.window.past
    users, items = snapshot.users.numbers[log.users[past]], snapshot.items.numbers[log.items[past]]
    keys, counts = np.unique(pair_keys(users, items), return_counts=True)
    nothing = judging.alike_for_all(np.zeros(snapshot.items.size, np.float32))

    def scores(questions: Sequence[Question], products: np.ndarray | None) -> np.ndarray:
        rows = nothing(questions, None)
        for row, question in zip(rows, questions, strict=True):
            own = pair_keys(np.full(len(question.history), question.user), question.history)
            row[question.history] += counts[np.searchsorted(keys, own)]
        return rows

    return scores


def _with_new_items(config: RunConfig, stage: Stage, draft: Draft, texts: ItemTexts) -> np.ndarray:
    """The new items are those of the catalogue whose first row falls in the window."""
    snapshot, k = draft.snapshot, max(config["topk"])
    ids = [snapshot.log.item_ids[code] for code in stage.taken.new_items.tolist()]
    is_listed = np.array(texts.catalog.rows_of(ids), int) >= 0
    numbers = snapshot.items.numbers.copy()
    numbers[stage.taken.new_items[is_listed]] = snapshot.items.size + np.arange(np.count_nonzero(is_listed))
    if is_listed.any():
        draft, _ = with_new_items(draft, texts, list(itertools.compress(ids, is_listed)))
    ranking = judging.rank(draft.scorer(), Wanted.of(stage.taken, snapshot, numbers, None, config["seed"]), k)
    on_others = stage.wanted.ranking(ranking.top_items)
    exposure = (ranking.top_items >= snapshot.items.size) @ place_weights(k) / place_weights(k).sum()
    return np.column_stack([*(results.ndcg_of_each_user(config, each) for each in (ranking, on_others)), exposure])


def test_window(config: RunConfig, stage: Stage, choice: Choice, texts: ItemTexts | None) -> TestedWindow:
    draft, k = choice.applied_to(stage.draft), max(config["topk"])
    baselines = {POPULAR: judging.alike_for_all(draft.popularity.astype(np.float32))}
    if choice.half_life is not None:
        baselines[TRENDING] = judging.alike_for_all(trending_scores(draft, choice.half_life))
    if draft.snapshot.counts is not None:
        baselines[OWN_ITEMS] = _own_most_frequent(stage)
    rankings = {MODEL: judging.rank(draft.scorer(), stage.wanted, k)}
    own_term = Constraints(config).own_terms[0]
    if own_term in stage.draft.blend["weights"]:
        rankings[ALONE] = judging.rank(stage.draft.weighed({own_term: 1.0}).scorer(), stage.wanted, k)
    without_terms = stage.draft.weighed({}).scorer()
    rankings |= {name: judging.rank(without_terms, stage.wanted, k, scores) for name, scores in baselines.items()}
    times, with_new = draft.snapshot.log.times, None
    if texts is not None and texts.options.new_item_share:
        with_new = _with_new_items(config, stage, draft, texts)
    span = None if times is None else (float(times[stage.window.rows[0]]), float(times[stage.window.rows[-1]]))
    return TestedWindow(
        stage.taken, stage.wanted, span, draft.snapshot.items.codes, draft.popularity, rankings, with_new
    )


class TestFigures:
    """Over all test windows."""

    def __init__(self, config: RunConfig, windows: Sequence[TestedWindow]) -> None:
        self._config = config
        self._windows = windows
        self._k = max(config["topk"])

    def _metrics(self, name: str, metrics: Sequence[str]) -> Metrics:
        measured = (Measured.of(self._config, metrics, each.rankings[name], each.popularity) for each in self._windows)
        return judging.combined(measured, self._config["metric_decimal_place"])

    def _ndcg_by_window(self, name: str) -> list[np.ndarray]:
        return [results.ndcg_of_each_user(self._config, window.rankings[name]) for window in self._windows]

    def _lorenz(self, name: str) -> list[float]:
        curves = [results.lorenz(window.rankings[name], len(window.popularity)) for window in self._windows]
        return np.mean(curves, axis=0).round(4).tolist()

    def _details(self, user_ids: list[str]) -> ListDetails:
        in_tail, labels = [], []
        for place, window in enumerate(self._windows):
            in_tail += (~short_head(window.popularity, head_ratio(self._config))[window.wanted.items.indices]).tolist()
            in_tail += [True] * int(window.wanted.misses.sum())
            labels += [f"{place}:{user_ids[code]}" for code in window.wanted.user_codes.tolist()]
        last = self._windows[-1]
        return ListDetails(
            groups=self._metrics(MODEL, GROUP_METRICS),
            users_judged=len(labels),
            held_out_tail_share=round(float(np.mean(in_tail)), 4),
            profile=results.popularity_profile(last.rankings[MODEL], last.popularity),
            per_user=results.pack_per_user(np.concatenate(self._ndcg_by_window(MODEL)), np.array(labels), self._k),
        )

    def _with_new_items(self) -> Metrics | None:
        parts = [window.with_new_items for window in self._windows if window.with_new_items is not None]
        if not parts:
            return None
        keys = f"ndcg@{self._k}", f"ndcg_on_other_items@{self._k}", "new_item_share"
        return dict(zip(keys, np.concatenate(parts).mean(axis=0).round(4).tolist(), strict=True))

    def _replay(self, plan: Plan, choice: Choice) -> Replay:
        has_trends, seed = choice.half_life is not None, self._config["seed"]
        ours, theirs = self._ndcg_by_window(MODEL), self._ndcg_by_window(TRENDING if has_trends else POPULAR)
        gains = list(map(np.subtract, ours, theirs))
        users = [window.wanted.user_codes for window in self._windows]
        by_window = [
            WindowFigures(window.times, len(own), round(own.mean(), 4), round(other.mean(), 4))
            for window, own, other in zip(self._windows, ours, theirs, strict=True)
        ]
        return Replay(
            validation_windows=len(plan.validation),
            windows=by_window,
            window_days=plan.window_days,
            users_sampled=any(window.wanted.is_sample for window in self._windows),
            weights=choice.weights,
            baseline="trending" if has_trends else "most_popular",
            half_life=choice.half_life,
            ndcg_interval=judging.interval(ours, users, seed),
            difference=round(float(np.concatenate(gains).mean()), 4),
            difference_interval=judging.interval(gains, users, seed),
            budgets=choice.budgets(self._config["accuracy_budget"]),
            with_new_items=self._with_new_items(),
        )

    def write_into(self, figures: Figures, plan: Plan, choice: Choice, user_ids: list[str]) -> None:
        names = self._windows[0].rankings.keys()
        figures.test_result = self._metrics(MODEL, self._config["metrics"])
        figures.details = self._details(user_ids)
        figures.replay = self._replay(plan, choice)
        with one_warning_each("PRU", "PRI"):
            baselines = {name: self._metrics(name, results.ALL_METRICS) for name in names - {MODEL}}
        figures.baseline = Baseline(baselines[POPULAR], {name: self._lorenz(name) for name in names - {ALONE}})
        figures.model_alone = ModelAlone(choice.model_share, baselines.get(ALONE, {}))
        figures.trending = baselines.get(TRENDING)
        figures.own_items = baselines.get(OWN_ITEMS)
