"""Learning the components of a model from a log's growing past."""

from typing import Any

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.reranker_settings import RerankSettings, read_term_settings
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.components import Components, fitted_terms
from recbole_hetrofair.production.fitting.constraints import Constraints
from recbole_hetrofair.production.fitting.graph_training import GraphTraining
from recbole_hetrofair.production.fitting.recipe import ExposureGuarantees, Pricing, Recipe


class Learner:
    """Learns components from one snapshot after another.

    Each snapshot must include the one before, since the graph model goes on from its last weights.
    """

    def __init__(self, config: RunConfig, catalog: ItemTexts | None, follows_time: bool) -> None:
        self.config = config
        self.catalog = catalog
        self.constraints = Constraints(config)
        self.graph_training = GraphTraining(config) if self.constraints.trains_graph else None
        self._follows_time = follows_time
        self._latest: Components | None = None

    def _term_settings(self, has_times: bool) -> dict[str, Any]:
        settings = RerankSettings.read(self.config).model_dump() | read_term_settings(self.config)
        settings["recency_power"] = (self.constraints.recency_power or 0.0) if has_times else 0.0
        settings["histories_have_times"] = has_times
        return settings

    def learn(self, snapshot: Snapshot) -> Components:
        """Return the snapshot's components. The latest are kept, since several contenders may ask for them."""
        if self._latest is None or self._latest.snapshot is not snapshot:
            self.release()
            settings = self._term_settings(has_times=snapshot.log.times is not None)
            terms = fitted_terms(snapshot, settings, self.catalog, follows_time=self._follows_time)
            vectors = self.graph_training.train_on(snapshot) if self.graph_training else None
            self._latest = Components(snapshot=snapshot, terms=terms, vectors=vectors, catalog=self.catalog)
        return self._latest

    def release(self) -> None:
        """Let go of the latest components, so that they are not held while the next snapshot is made."""
        self._latest = None

    def _compensation(self, key: str) -> float:
        """pc_alpha and pc_beta override the alpha and beta of a model such as PC."""
        override = self.config[f"pc_{key}"]
        if override is not None:
            return override
        return self.config[key] or 0.0

    def starting_recipe(self, components: Components) -> Recipe:
        """Return a recipe with a weight of 1 for every term that may be used, and no prices."""
        terms = self.constraints.terms_among(components.terms.applicable())
        pricing = Pricing(
            steps=(0.0,),
            places=self.config["price_places"],
            curve=self.config["price_curve"],
            most_users=self.config["price_users"],
        )
        return Recipe(
            weights=dict.fromkeys(terms, 1.0),
            pricing=pricing,
            seed=self.config["seed"],
            alpha=self._compensation("alpha"),
            beta=self._compensation("beta"),
            promises=ExposureGuarantees.of(None if self.catalog is None else self.catalog.options),
        )
