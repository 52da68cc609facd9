"""How the exposure spreads over providers. Items whose provider is not known are left out."""

import numpy as np
from recbole.evaluator.base_metric import TopkMetric

from recbole_hetrofair.core.common.interfaces import Collected
from recbole_hetrofair.core.data.providers import Providers
from recbole_hetrofair.evaluation.collector import PROVIDERS, RANKING
from recbole_hetrofair.evaluation.demand import exposure_and_demand
from recbole_hetrofair.evaluation.exposure import gini_index


class ProviderMetric(TopkMetric):
    metric_need = (RANKING, PROVIDERS)

    @staticmethod
    def measure(exposure: np.ndarray, demand: np.ndarray, providers: Providers) -> float:
        """`exposure` and `demand` have each provider's share."""
        raise NotImplementedError

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        providers = dataobject.get(PROVIDERS)
        values: dict[str, float] = {}
        for k in self.topk:
            exposure, demand = exposure_and_demand(dataobject.get(RANKING), len(providers.of_items), k)
            value = self.measure(providers.shares(exposure), providers.shares(demand), providers)
            values[f"{type(self).__name__.lower()}@{k}"] = round(value, self.decimal_place)
        return values


class ProviderGini(ProviderMetric):
    """The Gini index of the providers' exposure: 0 is even."""

    smaller = True

    @staticmethod
    def measure(exposure: np.ndarray, demand: np.ndarray, providers: Providers) -> float:
        return gini_index(exposure) if exposure.any() else 0.0


class ProviderCoverage(ProviderMetric):
    """The share of providers that have an item in at least one list."""

    @staticmethod
    def measure(exposure: np.ndarray, demand: np.ndarray, providers: Providers) -> float:
        return float(np.mean(exposure > 0))


class SmallProviderExposure(ProviderMetric):
    """The small providers' share of the exposure. It is best near their share of the demand."""

    @staticmethod
    def measure(exposure: np.ndarray, demand: np.ndarray, providers: Providers) -> float:
        return float(exposure[providers.is_small].sum())


class SmallProviderDemand(ProviderMetric):
    """The small providers' share of the held-out interactions, with users counting alike. No list changes it."""

    @staticmethod
    def measure(exposure: np.ndarray, demand: np.ndarray, providers: Providers) -> float:
        return float(demand[providers.is_small].sum())


PROVIDER_METRICS = (ProviderGini, ProviderCoverage, SmallProviderExposure, SmallProviderDemand)
