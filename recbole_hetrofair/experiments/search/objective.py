"""What a search optimises: one validation metric, one under caps on the bias, or several."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.core.common.errors import unknown
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.evaluation.metrics import merit
from recbole_hetrofair.evaluation.pareto import pareto_front

Metrics = Mapping[str, float | None]

# Below every metric's merit, so that a trial within the caps beats any trial beyond them.
_BEYOND_CAPS = -1e6


def _value(metrics: Metrics, key: str) -> float:
    value = metrics[key]
    return math.nan if value is None else value


@dataclass(frozen=True)
class Objective:
    keys: tuple[str, ...]
    caps: dict[str, float]

    @classmethod
    def of(cls, config: RunConfig, keys: Sequence[str], caps: Mapping[str, float | None]) -> "Objective":
        objective = cls(
            tuple(key.strip().lower() for key in keys or [config["valid_metric"]]),
            {key: cap for key, cap in caps.items() if cap is not None},
        )
        known = result_keys(config["metrics"], config["topk"])
        for key in (*objective.keys, *objective.caps):
            if key not in known:
                raise unknown("objective", key, known, f"Add it to --metrics, or choose from: {', '.join(known)}.")
        return objective

    def excess(self, metrics: Metrics) -> float:
        """How far beyond the caps; an undefined bias is not within one."""
        biases = {key: abs(_value(metrics, key)) for key in self.caps}
        return sum(1.0 if math.isnan(biases[key]) else max(0.0, biases[key] - cap) for key, cap in self.caps.items())

    def merits(self, metrics: Metrics) -> list[float]:
        """One number for each key, larger being better."""
        if excess := self.excess(metrics):
            return [_BEYOND_CAPS - excess] * len(self.keys)
        merits = (merit(key, _value(metrics, key)) for key in self.keys)
        return [_BEYOND_CAPS if math.isnan(value) else value for value in merits]

    def front(self, results: Sequence[Metrics]) -> list[int]:
        """Positions of the undominated results, the best on the first key first."""
        merits = [self.merits(metrics) for metrics in results]
        return sorted(pareto_front(merits), key=merits.__getitem__, reverse=True)
