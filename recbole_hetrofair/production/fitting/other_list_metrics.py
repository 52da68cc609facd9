"""The figures of the lists for visitors, for baskets and beside one item."""

import re
from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.production.backtest.baselines import CO_OCCURRENCE
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.judging import JudgedWindow
from recbole_hetrofair.production.backtest.metrics import AudienceMetrics
from recbole_hetrofair.production.catalog.catalog import Catalog
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.records import ItemLists, Visitors

_VISITOR_METRICS = ("NDCG", "Recall", "TailNDCG")
_CATEGORY_NAME = re.compile("(?i)categor|genre|type|class|department|section")
_NAMES = {Audience.BASKETS: "basket", Audience.ALIKE_ITEMS: "alike", Audience.NEXT_ITEMS: "next"}


def visitor_metrics(
    config: RunConfig, windows: Sequence[JudgedWindow], recipe: Recipe, model: str, rival: str
) -> Visitors:
    """`model` and `rival` are the names of two contenders."""
    visitors = AudienceMetrics(config, windows, Audience.VISITORS)
    return Visitors(
        are_new_users=visitors.windows[0].visitors_are_new_users,
        users_judged=visitors.users_judged,
        test_result=visitors.metrics(model, _VISITOR_METRICS),
        baseline=rival,
        baseline_result=visitors.metrics(rival, _VISITOR_METRICS),
        comparison=visitors.comparison(model, rival),
        weights=dict(recipe.visitor_weights),
        rotation=recipe.rotation,
        items_shown_and_hit={name: visitors.distinct_items(name) for name in (model, rival)},
    )


def _same_category(figures: AudienceMetrics, audience: Audience, name: str, catalog: Catalog) -> dict[str, float]:
    """Return by its column's name the share of the listed items that have a category of the given item."""
    column = next(filter(_CATEGORY_NAME.search, catalog.filters), None)
    if column is None:
        return {}
    categories = dict(zip(catalog.item_ids, catalog.filters[column], strict=True))
    is_same = []
    for window, ranking in zip(figures.windows, figures.rankings(name), strict=True):
        for (item,), listed in zip(window.given_items[audience], ranking.top_items, strict=True):
            if own := set(categories.get(item, ())):
                others = (categories.get(window.item_ids[other - 1], ()) for other in listed[listed > 0].tolist())
                is_same += [not own.isdisjoint(other) for other in others]
    return {column: round(float(np.mean(is_same)), 4)} if is_same else {}


def item_list_metrics(
    config: RunConfig, windows: Sequence[JudgedWindow], catalog: Catalog | None, model: str, rival: str
) -> dict[str, ItemLists]:
    """Return the figures of the lists that rest on given items, by their kind, where the windows had an occasion."""
    by_kind = {}
    for audience, kind in _NAMES.items():
        figures = AudienceMetrics(config, windows, audience)
        if not figures.windows:
            continue
        is_basket = audience is Audience.BASKETS
        names = [model, rival, CO_OCCURRENCE] if is_basket else [model, rival]
        by_kind[kind] = ItemLists(
            lists_judged=figures.users_judged,
            ndcg={name: round(float(np.concatenate(figures.ndcg_by_window(name)).mean()), 4) for name in names},
            same_category={} if is_basket or catalog is None else _same_category(figures, audience, model, catalog),
        )
    return by_kind
