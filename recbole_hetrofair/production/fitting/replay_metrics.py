"""From a backtest of the chosen recipe to the metrics of a result file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.reranking.prices import place_weights
from recbole_hetrofair.evaluation.accuracy import head_ratio, ndcg_of_each_user, short_head
from recbole_hetrofair.evaluation.batches import GROUP_METRICS
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.production.backtest.baselines import CO_OCCURRENCE, MOST_POPULAR, OWN_ITEMS, TRENDING
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.judging import JudgedWindow
from recbole_hetrofair.production.backtest.metrics import AudienceMetrics
from recbole_hetrofair.production.backtest.windows import Plan
from recbole_hetrofair.production.catalog.catalog import Catalog
from recbole_hetrofair.production.fitting.choosing import Selection
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.records import FitRecord, ItemLists, Judged, Replay, Visitors, WindowScores
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.records import Baseline, ListDetails, ModelAlone
from recbole_hetrofair.runs.result_files import pack_per_user

# The names of our two contenders: the whole model, and the named model without other terms or prices.
MODEL = "model"
MODEL_ALONE = "model_alone"
_VISITOR_METRICS = ("NDCG", "Recall", "TailNDCG")
_CATEGORY_NAME = re.compile("(?i)categor|genre|type|class|department|section")
_ITEM_LIST_KINDS = {Audience.BASKETS: "basket", Audience.ALIKE_ITEMS: "alike", Audience.NEXT_ITEMS: "next"}


def describe_test(plan: Plan, windows: Sequence[JudgedWindow], why_not_replayed: str | None) -> Judged:
    return Judged(
        method=plan.method,
        why_not_replayed=why_not_replayed,
        test_rows=sum(window.events.interactions for window in windows),
        rows_on_new_users=sum(window.events.on_new_users for window in windows),
        rows_on_new_items=sum(window.events.on_new_items for window in windows),
        repeats=plan.rules.repeats,
    )


def _lorenz(returning: AudienceMetrics, name: str) -> list[float]:
    """Return the Lorenz curve of a contender's exposure, as a mean over the windows."""
    curves = [
        results.lorenz(ranking, len(window.popularity))
        for window, ranking in zip(returning.windows, returning.rankings(name), strict=True)
    ]
    return np.mean(curves, axis=0).round(4).tolist()


def _list_details(config: RunConfig, returning: AudienceMetrics) -> ListDetails:
    is_in_tail: list[bool] = []  # for each relevant item of each user
    labels: list[str] = []  # for each user in each window
    for number, (window, truth) in enumerate(zip(returning.windows, returning.truths, strict=True)):
        is_head = short_head(window.popularity, head_ratio(config))
        is_in_tail += (~is_head[truth.items.indices]).tolist()
        is_in_tail += [True] * int(truth.other_counts.sum())  # items that the past lacks, or that may not be listed
        labels += [f"{number}:{user}" for user in truth.user_ids]
    ndcg = np.concatenate(returning.ndcg_by_window(MODEL))
    return ListDetails(
        groups=returning.metrics(MODEL, GROUP_METRICS),
        users_judged=returning.users_judged,
        held_out_tail_share=round(float(np.mean(is_in_tail)), 4),
        profile=results.popularity_profile(returning.rankings(MODEL)[-1], returning.windows[-1].popularity),
        per_user=pack_per_user(ndcg, np.array(labels), max(config["topk"])),
    )


def _new_item_metrics(config: RunConfig, returning: AudienceMetrics) -> Metrics | None:
    """Return the NDCG with and without hits on new items, and their share of the exposure; None if none is listed."""
    rankings = returning.rankings(MODEL)
    new_places = np.concatenate([ranking.unnumbered_places for ranking in rankings])
    if not new_places.any():
        return None
    k = max(config["topk"])
    without_new_hits = [
        replace(ranking, unnumbered_hits=np.zeros_like(ranking.unnumbered_hits)) for ranking in rankings
    ]
    ndcg_without_new_hits = [ndcg_of_each_user(config, ranking) for ranking in without_new_hits]
    values = {
        f"ndcg@{k}": np.concatenate(returning.ndcg_by_window(MODEL)),
        f"ndcg_on_other_items@{k}": np.concatenate(ndcg_without_new_hits),
        "new_item_share": new_places @ place_weights(k) / place_weights(k).sum(),
    }
    return {key: round(float(of_each_user.mean()), 4) for key, of_each_user in values.items()}


def _window_scores(returning: AudienceMetrics, rival: str) -> list[WindowScores]:
    by_window = zip(returning.windows, returning.ndcg_by_window(MODEL), returning.ndcg_by_window(rival), strict=True)
    return [
        WindowScores(
            times=window.times,
            users_judged=len(ours),
            ndcg=round(ours.mean(), 4),
            baseline_ndcg=round(theirs.mean(), 4),
        )
        for window, ours, theirs in by_window
    ]


def _visitor_metrics(config: RunConfig, windows: Sequence[JudgedWindow], recipe: Recipe, rival: str) -> Visitors:
    visitors = AudienceMetrics(config, windows, Audience.VISITORS)
    return Visitors(
        are_new_users=visitors.windows[0].visitors_are_new_users,
        users_judged=visitors.users_judged,
        test_result=visitors.metrics(MODEL, _VISITOR_METRICS),
        baseline=rival,
        baseline_result=visitors.metrics(rival, _VISITOR_METRICS),
        comparison=visitors.comparison(MODEL, rival),
        weights=dict(recipe.visitor_weights),
        rotation=recipe.rotation,
        items_shown_and_hit={name: visitors.distinct_items(name) for name in (MODEL, rival)},
    )


def _same_category(judged: AudienceMetrics, audience: Audience, catalog: Catalog) -> dict[str, float]:
    """Return by its column's name the share of the listed items that have a category of the given item."""
    column = next(filter(_CATEGORY_NAME.search, catalog.filters), None)
    if column is None:
        return {}
    categories = dict(zip(catalog.item_ids, catalog.filters[column], strict=True))
    is_same = []
    for window, ranking in zip(judged.windows, judged.rankings(MODEL), strict=True):
        for (item,), listed in zip(window.given_items[audience], ranking.top_items, strict=True):
            if own := set(categories.get(item, ())):
                others = (categories.get(window.item_ids[other - 1], ()) for other in listed[listed > 0].tolist())
                is_same += [not own.isdisjoint(other) for other in others]
    return {column: round(float(np.mean(is_same)), 4)} if is_same else {}


def _item_list_metrics(
    config: RunConfig, windows: Sequence[JudgedWindow], catalog: Catalog | None, rival: str
) -> dict[str, ItemLists]:
    """Return the metrics of the lists that rest on given items, by their kind, where the windows had a query."""
    by_kind = {}
    for audience, kind in _ITEM_LIST_KINDS.items():
        judged = AudienceMetrics(config, windows, audience)
        if not judged.windows:
            continue
        is_basket = audience is Audience.BASKETS
        names = [MODEL, rival, CO_OCCURRENCE] if is_basket else [MODEL, rival]
        by_kind[kind] = ItemLists(
            lists_judged=judged.users_judged,
            ndcg={name: round(float(np.concatenate(judged.ndcg_by_window(name)).mean()), 4) for name in names},
            same_category={} if is_basket or catalog is None else _same_category(judged, audience, catalog),
        )
    return by_kind


def add_test_metrics(
    record: FitRecord,
    config: RunConfig,
    plan: Plan,
    windows: Sequence[JudgedWindow],
    selection: Selection,
    half_life: float | None,
    catalog: Catalog | None,
) -> None:
    """Fill in all of `record` that comes from the test windows."""
    returning = AudienceMetrics(config, windows, Audience.RETURNING_USERS)
    names = list(windows[0].rankings[Audience.RETURNING_USERS])
    baselines = [name for name in (MOST_POPULAR, TRENDING, OWN_ITEMS) if name in names]  # the strongest is the last
    rival = baselines[-1]

    record.test_result = returning.metrics(MODEL, config["metrics"])
    record.details = _list_details(config, returning)
    with one_warning_each("PRU", "PRI"):
        others = {name: returning.metrics(name, results.ALL_METRICS) for name in names if name != MODEL}
    lorenz_curves = {name: _lorenz(returning, name) for name in (MODEL, *baselines)}
    record.baseline = Baseline(most_popular=others[MOST_POPULAR], lorenz=lorenz_curves)
    record.trending = others.get(TRENDING)
    record.own_items = others.get(OWN_ITEMS)
    record.model_alone = ModelAlone(weight=selection.model_share, test_result=others.get(MODEL_ALONE, {}))

    comparisons = {name: returning.comparison(MODEL, name) for name in baselines}
    record.replay = Replay(
        validation_windows=len(plan.validation),
        windows=_window_scores(returning, rival),
        window_days=plan.window_days,
        users_sampled=any(truth.is_sample for truth in returning.truths),
        weights=dict(selection.recipe.weights),
        baseline=rival,
        half_life=half_life,
        ndcg_interval=returning.interval(returning.ndcg_by_window(MODEL)),
        difference=comparisons[rival].difference,
        difference_interval=comparisons[rival].interval,
        budgets=selection.budgets(config["accuracy_budget"]),
        with_new_items=_new_item_metrics(config, returning),
        share_costs=selection.share_costs,
        comparisons=comparisons,
    )
    simple_list = TRENDING if TRENDING in names else MOST_POPULAR
    record.visitors = _visitor_metrics(config, windows, selection.recipe, rival=simple_list)
    record.item_lists = _item_list_metrics(config, windows, catalog, rival=simple_list)
