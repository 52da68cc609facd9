"""Who gets how much of the exposure in the judged lists, beside their demand."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.exposure_targets import BAND_CUTS, beyond_each_cut
from recbole_hetrofair.evaluation.demand import cumulative, exposure_and_demand, mean_curve
from recbole_hetrofair.evaluation.providers import PROVIDER_METRICS
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.production.catalog.item_texts import ItemTexts

_LEADERS = 10
# The curves are drawn at these shares of the items, which lie close together among the most popular.
_CURVE_POINTS = np.concatenate([[0], np.geomspace(0.001, 1, 46)])


class JudgedLists(NamedTuple):
    """Those of one window, or of a split."""

    ranking: Ranking
    popularity: np.ndarray
    item_ids: Sequence[str]  # of item 1, 2, ...

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        return exposure_and_demand(self.ranking, len(self.popularity))


def _rounded(values: Any) -> Any:
    return np.round(values, 4).tolist()


class Totals(dict[str, float]):
    """Shares by name, summed over windows."""

    def add(self, names: Sequence[str], shares: np.ndarray, weight: float) -> None:
        for place in np.flatnonzero(shares).tolist():
            self[names[place]] = self.get(names[place], 0.0) + weight * shares[place]

    def leaders(self) -> list[str]:
        return sorted(self, key=self.__getitem__, reverse=True)[:_LEADERS]


def _table(names: Sequence[str], exposure: Totals, demand: Totals) -> list[dict[str, Any]]:
    return [
        {"name": name, "exposure": _rounded(exposure.get(name, 0.0)), "demand": _rounded(demand.get(name, 0.0))}
        for name in names
    ]


def _bands(windows: Sequence[JudgedLists]) -> list[dict[str, float]]:
    """Each band reaches from the cut before it up to its own share of the items."""
    beyond = np.mean([np.array(window.shares()) @ beyond_each_cut(window.popularity).T for window in windows], axis=0)
    exposure, demand = -np.diff(beyond, prepend=1, append=0)
    return [
        {"up_to": cut, "exposure": _rounded(exposure[band]), "demand": _rounded(demand[band])}
        for band, cut in enumerate((*BAND_CUTS, 1.0))
    ]


def _by_popularity(windows: Sequence[JudgedLists]) -> dict[str, Any]:
    exposure_curves = []
    demand_curves = []
    exposure_by_item = Totals()
    demand_by_item = Totals()
    for window in windows:
        exposure, demand = window.shares()
        exposure_curves.append(cumulative(exposure, window.popularity))
        demand_curves.append(cumulative(demand, window.popularity))
        exposure_by_item.add(window.item_ids, exposure[1:], weight=1 / len(windows))
        demand_by_item.add(window.item_ids, demand[1:], weight=1 / len(windows))
    curve = {
        "items": _rounded(_CURVE_POINTS),
        "exposure": _rounded(mean_curve(exposure_curves, _CURVE_POINTS)),
        "demand": _rounded(mean_curve(demand_curves, _CURVE_POINTS)),
    }
    most_shown = _table(exposure_by_item.leaders(), exposure_by_item, demand_by_item)
    return {"curve": curve, "bands": _bands(windows), "most_shown": most_shown}


def _by_provider(windows: Sequence[JudgedLists], catalog: ItemTexts) -> dict[str, Any]:
    metrics = []
    recalls = []
    exposure_by_name = Totals()
    demand_by_name = Totals()
    interactions_by_name = Totals()
    exposure_of_small = Totals()
    weight = 1 / len(windows)
    for window in windows:
        providers = catalog.providers(window.item_ids, window.popularity)
        exposure, demand = map(providers.shares, window.shares())
        metrics.append([metric.measure(exposure, demand, providers) for metric in PROVIDER_METRICS])
        hits, counts = window.ranking.hits(providers.small_items)
        recalls += (hits.sum(axis=1)[counts > 0] / counts[counts > 0]).tolist()
        exposure_by_name.add(providers.names, exposure, weight)
        demand_by_name.add(providers.names, demand, weight)
        interactions_by_name.add(providers.names, providers.shares(window.popularity), weight)
        exposure_of_small.add(providers.names, exposure * providers.is_small, weight)
    of_leaders = sum(exposure_of_small[name] for name in exposure_of_small.leaders())
    means = _rounded(np.mean(metrics, axis=0))
    return {
        "column": catalog.options.provider_column,
        "count": len(providers.names),
        "small_count": int(providers.is_small.sum()),
        **{metric.__name__.lower(): mean for metric, mean in zip(PROVIDER_METRICS, means, strict=True)},
        "small_recall": _rounded(np.mean(recalls)) if recalls else None,
        "small_top_ten_share": _rounded(of_leaders / (sum(exposure_of_small.values()) or 1)),
        "largest": _table(interactions_by_name.leaders(), exposure_by_name, demand_by_name),
    }


def exposure_metrics(windows: Sequence[JudgedLists], catalog: ItemTexts | None) -> dict[str, Any] | None:
    """Return means over the windows, for a result file. None if all test interactions are with new items."""
    windows = [window for window in windows if len(window.ranking.items)]
    if not windows:
        return None
    metrics = _by_popularity(windows)
    if (
        catalog is not None
        and catalog.options.provider_column is not None
        and any(catalog.provider_names(windows[0].item_ids))
    ):
        metrics["providers"] = _by_provider(windows, catalog)
    return metrics
