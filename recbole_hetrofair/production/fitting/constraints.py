"""Learning a blend's weights within the limits that the user's settings put on them.

The settings were made for the preset's grid search. On windows, where weights are learned, a single value such as
blend_weight fixes a weight, and a list such as fair_weights allows the entry that is nearest to the learned weight.
"""

from collections.abc import Collection, Mapping, Sequence

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm, Popularity, RecentRidge, TrainedModel
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.reranking.settings import weight_keys
from recbole_hetrofair.production.fitting.examples import Examples
from recbole_hetrofair.production.fitting.recipe import steps_to
from recbole_hetrofair.production.fitting.weights import most_likely_weights, refine_for_ndcg

MODEL = TrainedModel.name
RIDGES = (LocalRidgeTerm.name, RecentRidge.name)
# Midway between the two powers whose weights are otherwise learned.
_TYPICAL_RECENCY = 0.5


def _nearest(values: Sequence[float], target: float) -> float:
    return min(values, key=lambda value: abs(value - target))


class Constraints:
    def __init__(self, config: RunConfig) -> None:
        self._config = config
        self._model_is_ridge = issubclass(config.model_class, LocalRidge)
        # The allowed values of blend_weight and popularity_weight. None allows any.
        self._ridge_shares = None if self._model_is_ridge else self._allowed("blend_weight", "fair_weights")
        self._popularities = self._allowed("popularity_weight", "fair_popularities")
        recencies = self._allowed("recency_power", "fair_recencies")
        self.recency_power = None if recencies is None else _nearest(recencies, _TYPICAL_RECENCY)
        self.fixed = {name: config[key] for name, key in weight_keys().items() if config[key] is not None}
        if self.recency_power is not None:  # one term of LocalRidge with that power takes the place of two
            self.fixed.setdefault(RecentRidge.name, 0.0)

    def _allowed(self, key: str, list_key: str) -> list[float] | None:
        """Return the setting's value unless it is 0, or else the list if the user gave it, or else None."""
        if self._config[key]:
            return [self._config[key]]
        return self._config[list_key] if list_key in self._config.external_config_dict else None

    @property
    def price_steps(self) -> tuple[float, ...]:
        """The strengths of prices to go through, in rising order from 0."""
        if self._config["price_strength"]:
            return steps_to(self._config["price_strength"])
        key = "fair_prices" if "fair_prices" in self._config.external_config_dict else "replay_prices"
        return tuple(sorted({0.0, *self._config[key]}))

    @property
    def trains_graph(self) -> bool:
        """Whether the blend has a graph model. It has none if LocalRidge is the model, or must have all weight."""
        return not self._model_is_ridge and self._ridge_shares != [1]

    @property
    def own_terms(self) -> tuple[str, ...]:
        """The terms of the model that the user named. The first is that model as it scores alone."""
        return RIDGES if self._model_is_ridge else (MODEL,)

    @property
    def term_of_the_model_alone(self) -> str | None:
        """The first of `own_terms`, or None where the settings leave the named model out of its blend."""
        term = self.own_terms[0]
        return term if term in self.terms_among(RIDGES) else None

    def terms_among(self, applicable: Collection[str]) -> list[str]:
        """Return the terms of the blend: the graph model and the applicable ones, less those that are fixed at 0."""
        left_out = {name for name, weight in self.fixed.items() if not weight}
        if self._ridge_shares == [0]:
            left_out.update(RIDGES)
        names = [MODEL, *applicable] if self.trains_graph else applicable
        return [name for name in names if name not in left_out]

    def _with_ridge_share(
        self, weights: Mapping[str, float], spreads: Mapping[str, float], share: float
    ) -> dict[str, float]:
        """Return new weights for the graph model and LocalRidge: the same joint effect, with `share` for LocalRidge."""
        effects = _effects(weights, spreads)
        joint_effect = sum(effects.values()) or 1.0
        ridges = [name for name in effects if name != MODEL]
        ridge_effect = sum(effects[name] for name in ridges)
        shares = {}
        for name in ridges:
            share_among_ridges = effects[name] / ridge_effect if ridge_effect else 1 / len(ridges)
            shares[name] = share * share_among_ridges
        if MODEL in effects:
            shares[MODEL] = 1 - share
        return {name: round(joint_effect * own_share / spreads[name], 4) for name, own_share in shares.items()}

    def learn(self, examples: Examples) -> tuple[dict[str, float], dict[str, float]]:
        """Return the weights by term, and the same weights as a run's settings.

        They are learned freely first. Those that the settings limit are then fixed at their nearest allowed values, and
        the others are learned again.
        """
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
        weights = refine_for_ndcg(examples, weights, fixed, max(self._config["topk"]))
        if self._ridge_shares is None:
            share = _ridge_share(weights, spreads)
        return weights, self._as_settings(weights, spreads, share)

    def _as_settings(
        self, weights: Mapping[str, float], spreads: Mapping[str, float], share: float
    ) -> dict[str, float]:
        recency = self.recency_power
        if recency is None:
            # The two terms of LocalRidge have the powers 0 and 1, so report their mean, weighted by their effects.
            effects = _effects(weights, spreads)
            plain_effect = effects.get(LocalRidgeTerm.name, 0.0)
            recent_effect = effects.get(RecentRidge.name, 0.0)
            ridge_effect = plain_effect + recent_effect
            recency = round(recent_effect / (ridge_effect or 1), 4)
        settings = {"blend_weight": share, "popularity_weight": weights[Popularity.name], "recency_power": recency}
        return settings | {key: weights[name] for name, key in weight_keys().items() if name in weights}


def _effects(weights: Mapping[str, float], spreads: Mapping[str, float]) -> dict[str, float]:
    """Return how far the graph model and each term of LocalRidge move a user's scores: weight times spread."""
    return {name: max(weights[name], 0) * spreads[name] for name in (MODEL, *RIDGES) if name in weights}


def _ridge_share(weights: Mapping[str, float], spreads: Mapping[str, float]) -> float:
    """Return LocalRidge's share of its joint effect with the graph model. Like blend_weight, it is 0 without one."""
    effects = _effects(weights, spreads)
    if MODEL not in effects or not any(effects.values()):
        return 0.0
    return round(1 - effects[MODEL] / sum(effects.values()), 4)
