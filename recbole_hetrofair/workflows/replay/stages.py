"""A window together with the model of the rows before it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.snapshot import RowRules, Snapshot
from recbole_hetrofair.models.reranker_settings import RerankSettings, read_term_settings
from recbole_hetrofair.reranking.blend import LearnedBlend
from recbole_hetrofair.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.workflows.draft import Draft, evidence_of
from recbole_hetrofair.workflows.item_texts import ItemTexts
from recbole_hetrofair.workflows.replay.constraints import Constraints
from recbole_hetrofair.workflows.replay.graph_training import GraphTraining
from recbole_hetrofair.workflows.replay.judging import Wanted
from recbole_hetrofair.workflows.replay.windows import Taken, Window, taken_in


@dataclass(frozen=True)
class Stage:
    window: Window
    draft: Draft  # every term has a weight of 1 in it
    taken: Taken
    wanted: Wanted


class Stages:
    """Makes the models of a log's growing past, which must be asked for in order."""

    def __init__(
        self, config: RunConfig, log: Log, rules: RowRules, texts: ItemTexts | None, follows_time: bool
    ) -> None:
        self.config = config
        self.log = log
        self.texts = texts
        self.constraints = Constraints(config)
        self.graph_training = GraphTraining(config) if self.constraints.trains_graph else None
        self._rules = rules
        self._follows_time = follows_time

    def _term_settings(self) -> dict[str, Any]:
        has_times = self.log.times is not None
        settings = RerankSettings.read(self.config).model_dump() | read_term_settings(self.config)
        settings["recency_power"] = (self.constraints.recency_power or 0.0) if has_times else 0.0
        return settings | {"seed": self.config["seed"], "histories_have_times": has_times, "price_strength": 0.0}

    def _compensation(self) -> dict[str, float]:
        values = {key: self.config[f"pc_{key}"] for key in ("alpha", "beta")}
        return {key: (self.config[key] or 0.0) if value is None else value for key, value in values.items()}

    def draft_of(self, rows: np.ndarray) -> Draft:
        """From these rows of the log, and nothing else of it."""
        snapshot = Snapshot.of(self.log, rows, self._rules)
        terms = FittedTerms(evidence_of(snapshot, self._term_settings(), self.texts, self._follows_time))
        model = self.graph_training.train_on(snapshot) if self.graph_training else None
        weights = dict.fromkeys(self.constraints.terms_among(terms.applicable()), 1.0)
        blend = {"rule": LearnedBlend.rule, "weights": weights, "places": self.config["price_places"]}
        return Draft(snapshot, terms, model, blend | self._compensation())

    def at(self, window: Window, most_users: int | None = None) -> Stage:
        draft, taken = self.draft_of(window.past), taken_in(self.log, window, self._rules)
        wanted = Wanted.of(taken, draft.snapshot, draft.snapshot.items.numbers, most_users, self.config["seed"])
        return Stage(window, draft, taken, wanted)
