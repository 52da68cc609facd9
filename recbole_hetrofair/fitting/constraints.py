"""What the settings of a searched blend mean for a learned one: a value fixes a weight, and a list narrows it."""

from collections.abc import Collection, Mapping, Sequence

from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.fitting.polishing import polished
from recbole_hetrofair.fitting.recipe import steps_to
from recbole_hetrofair.fitting.weights import Examples, most_likely_weights
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.reranker_settings import weight_keys
from recbole_hetrofair.reranking.terms import LocalRidgeTerm, Popularity, RecentRidge, TrainedModel

MODEL, RIDGES = TrainedModel.name, (LocalRidgeTerm.name, RecentRidge.name)
# Midway between the two powers whose weights are otherwise learned.
_TYPICAL_RECENCY = 0.5


def _nearest(values: Sequence[float], target: float) -> float:
    return min(values, key=lambda value: abs(value - target))


class Constraints:
    def __init__(self, config: RunConfig) -> None:
        self._config = config
        self._ridge_shares = (
            None if issubclass(config.model_class, LocalRidge) else self._allowed("blend_weight", "fair_weights")
        )
        self._popularities = self._allowed("popularity_weight", "fair_popularities")
        recencies = self._allowed("recency_power", "fair_recencies")
        self.recency_power = None if recencies is None else _nearest(recencies, _TYPICAL_RECENCY)
        self.fixed = {name: config[key] for name, key in weight_keys().items() if config[key] is not None}
        if self.recency_power is not None:
            self.fixed.setdefault(RecentRidge.name, 0.0)

    def _allowed(self, key: str, list_key: str) -> list[float] | None:
        """None where the user has set neither."""
        if self._config[key]:
            return [self._config[key]]
        return self._config[list_key] if list_key in self._config.external_config_dict else None

    @property
    def price_steps(self) -> tuple[float, ...]:
        if self._config["price_strength"]:
            return steps_to(self._config["price_strength"])
        is_listed = "fair_prices" in self._config.external_config_dict
        return tuple(sorted({0.0, *self._config["fair_prices" if is_listed else "replay_prices"]}))

    @property
    def trains_graph(self) -> bool:
        return not issubclass(self._config.model_class, LocalRidge) and self._ridge_shares != [1]

    @property
    def own_terms(self) -> tuple[str, ...]:
        """Those of the model that was named. The first is that model as it scores alone."""
        return RIDGES if issubclass(self._config.model_class, LocalRidge) else (MODEL,)

    @property
    def term_of_the_model_alone(self) -> str | None:
        """None where the settings leave the named model out of its blend."""
        term = self.own_terms[0]
        return term if term in self.terms_among(RIDGES) else None

    def terms_among(self, applicable: Collection[str]) -> list[str]:
        left_out = {name for name, weight in self.fixed.items() if not weight}
        if self._ridge_shares == [0]:
            left_out.update(RIDGES)
        names = [MODEL, *applicable] if self.trains_graph else applicable
        return [name for name in names if name not in left_out]

    def _with_ridge_share(
        self, weights: Mapping[str, float], spreads: Mapping[str, float], share: float
    ) -> dict[str, float]:
        """The model's and LocalRidge's weights, with their joint effect divided in this way."""
        effects = _effects(weights, spreads)
        total = sum(effects.values()) or 1.0
        ridges = [name for name in effects if name != MODEL]
        of_ridges = sum(effects[name] for name in ridges)
        parts = {name: share * (effects[name] / of_ridges if of_ridges else 1 / len(ridges)) for name in ridges}
        if MODEL in effects:
            parts[MODEL] = 1 - share
        return {name: round(total * part / spreads[name], 4) for name, part in parts.items()}

    def learn(self, examples: Examples) -> tuple[dict[str, float], dict[str, float]]:
        """The weights, and the same in terms of the settings."""
        spreads = dict(zip(examples.names, examples.spreads.tolist(), strict=True))
        fixed = dict(self.fixed)
        weights = most_likely_weights(examples, fixed)
        share = _ridge_share(weights, spreads)
        if self._popularities is not None:
            fixed[Popularity.name] = _nearest(self._popularities, weights[Popularity.name])
        if self._ridge_shares is not None:
            share = _nearest(self._ridge_shares, share)
            fixed |= self._with_ridge_share(weights, spreads, share)
        if fixed != self.fixed:
            weights = most_likely_weights(examples, fixed)
        weights = polished(examples, weights, fixed, max(self._config["topk"]))
        if self._ridge_shares is None:
            share = _ridge_share(weights, spreads)
        return weights, self._as_settings(weights, spreads, share)

    def _as_settings(
        self, weights: Mapping[str, float], spreads: Mapping[str, float], share: float
    ) -> dict[str, float]:
        recency = self.recency_power
        if recency is None:
            plain, recent = (_effects(weights, spreads).get(name, 0.0) for name in RIDGES)
            recency = round(recent / (plain + recent or 1), 4)
        settings = {"blend_weight": share, "popularity_weight": weights[Popularity.name], "recency_power": recency}
        return settings | {key: weights[name] for name, key in weight_keys().items() if name in weights}


def _effects(weights: Mapping[str, float], spreads: Mapping[str, float]) -> dict[str, float]:
    """How far the model and LocalRidge each move a user's scores."""
    return {name: max(weights[name], 0) * spreads[name] for name in (MODEL, *RIDGES) if name in weights}


def _ridge_share(weights: Mapping[str, float], spreads: Mapping[str, float]) -> float:
    """As blend_weight: 0 where LocalRidge is the model itself."""
    effects = _effects(weights, spreads)
    if MODEL not in effects or not any(effects.values()):
        return 0.0
    return round(1 - effects[MODEL] / sum(effects.values()), 4)
