"""The users and visitors on whom exposure guarantees are measured, and the exposure in their served lists."""

from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.reranking.prices import affordable_users, exposure_shares, sampled_users
from recbole_hetrofair.production.serving.queries import Query
from recbole_hetrofair.production.serving.responder import Responder
from recbole_hetrofair.production.serving.rotation import made_up_visitors
from recbole_hetrofair.production.serving.scorer import Scorer

MOST_USERS = 5000
_VISITORS = 300


def guarantee_users(scorer: Scorer, seed: int) -> np.ndarray:
    """Return a sample of all users, which stands for them wherever a guarantee is set or measured."""
    history_lengths = np.diff(scorer.arrays["history.starts"])
    return sampled_users(history_lengths, min(MOST_USERS, affordable_users(len(scorer.popularity))), seed)


def guarantee_visitors(scorer: Scorer) -> dict[str, list[Query]]:
    """Return queries for the visitor without an id and for some rotated lists, by the name of their bonuses' array."""
    visitor = scorer.queries.of_user(0)
    visitors = {"bonuses.anonymous": [visitor]}
    if scorer.rotation:
        visitors["bonuses.rotated"] = [visitor._replace(visitor_id=name) for name in made_up_visitors(_VISITORS)]
    return visitors


def served_exposure(responder: Responder, queries: Sequence[Query]) -> np.ndarray:
    """Return each item's share, under the model's own caps and in lists of the length that it was priced for."""
    places = responder.scorer.blend.places
    lists = np.zeros((len(queries), places), np.int64)
    answers = responder.lists.answers(queries, places, responder.filters.of(), threads=1)
    for listed, answer in zip(lists, answers, strict=True):
        listed[: len(answer.items)] = answer.items
    return exposure_shares(lists, len(responder.scorer.popularity))
