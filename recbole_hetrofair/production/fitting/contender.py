"""Our own model in a backtest. It is built as the model file is, and gives its lists through the serving code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recbole_hetrofair.production.backtest.contenders import Audience, Lists, Past
from recbole_hetrofair.production.backtest.scored_contender import mean_ranks
from recbole_hetrofair.production.fitting.builder import build
from recbole_hetrofair.production.fitting.learner import Learner
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.serving.lists import Answer
from recbole_hetrofair.production.serving.responder import Responder
from recbole_hetrofair.production.serving.similarities import ALIKE, NEXT


class ModelContender:
    def __init__(self, learner: Learner, recipe: Recipe, with_catalog: bool = True) -> None:
        """Without `with_catalog` no new items are listed, but --only_catalog still holds."""
        self._learner = learner
        self._recipe = recipe
        self._with_catalog = with_catalog

    def fit(self, past: Past) -> None:
        vars(self).pop("_responder", None)  # so that two models are not held at once
        components = self._learner.learn(past.snapshot)
        unlisted = components.unlisted
        if not self._with_catalog:
            components = replace(components, catalog=None)
        self._responder = Responder(build(components, self._recipe).content)
        self._filter = self._responder.filters.of()._replace(denied=unlisted)

    def _ids(self, answers: Sequence[Answer]) -> Lists:
        return [self._responder.item_ids[answer.items].tolist() for answer in answers]

    def lists(self, users: Sequence[str], k: int) -> Lists:
        queries = [self._responder.query(user) for user in users]
        return self._ids(self._responder.lists.answers(queries, k, self._filter, threads=1))

    def lists_with(self, audience: Audience, given_items: Lists, k: int) -> Lists:
        responder = self._responder
        if audience is Audience.BASKETS:
            queries = [responder.query(None, basket=basket) for basket in given_items]
            return self._ids(responder.lists.answers(queries, k, self._filter, threads=1))
        items = np.array([responder.item_numbers.get(item, 0) for (item,) in given_items], np.intp)
        kind = ALIKE if audience is Audience.ALIKE_ITEMS else NEXT
        lists = iter(self._ids(responder.answers_beside(items[items > 0], k, self._filter, kind)))
        return [next(lists) if item else [] for item in items]

    def lists_and_ranks(self, users: Sequence[str], k: int, items: Lists) -> tuple[Lists, np.ndarray]:
        responder = self._responder
        queries = [responder.query(user) for user in users]
        ranker = responder.lists.sparse_ranker
        # The filter denies the unlisted items. The scorer knows either all of those, or without a catalogue none.
        is_filter_in_scores = len(self._filter.denied) == len(responder.scorer.unlisted)
        if (
            ranker is not None
            and is_filter_in_scores
            and all(each.is_personal and ranker.covers(each) for each in queries)
        ):
            numbers = (np.array(responder.known_items(own_items), np.intp) for own_items in items)
            by_user = map(ranker.mean_ranks, queries, numbers)
            answers = responder.lists.answers(queries, k, self._filter, threads=1)
            return self._ids(answers), np.array([rank for ranks in by_user for rank in ranks])
        lists: list[list[str]] = [[] for _ in users]
        ranks_by_user: list[list[float]] = [[] for _ in users]
        for chunk in responder.scorer.chunks(queries):
            scores = responder.scorer.scores(chunk.queries, chunk.products)
            listed, values = responder.lists.best(scores, k, self._filter)  # which also bars what the filter denies
            for row, place in enumerate(chunk.places):
                lists[place] = responder.item_ids[listed[row][values[row] > -np.inf]].tolist()
                ranks_by_user[place] = mean_ranks(scores[row], np.array(responder.known_items(items[place]), np.intp))
        return lists, np.array([rank for ranks in ranks_by_user for rank in ranks])
