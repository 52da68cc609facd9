"""Scores for the list beside one item."""

from typing import Literal, get_args

import numpy as np

from recbole_hetrofair.core.common.errors import unknown
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.production.serving.scorer import Scorer

Kind = Literal["alike", "next"]
ALIKE: Kind = "alike"
NEXT: Kind = "next"


def check_kind(kind: object) -> None:
    if kind not in get_args(Kind):
        raise unknown("kind", str(kind), get_args(Kind))


def _neighbours_first(neighbours: SparseRows, similarities: np.ndarray) -> np.ndarray:
    """Return the similarities squeezed to below 0 in their own order, with the neighbours' values in their places."""
    has_evidence = similarities > -np.inf
    values = similarities[has_evidence]
    similarities[has_evidence] = values / (1 + np.abs(values)) - 1
    similarities[neighbours.row_of_entries, neighbours.indices] = neighbours.data
    return similarities


def alike_scores(scorer: Scorer, items: np.ndarray) -> np.ndarray:
    """Return how alike the items are, as `items` x all items, with -inf for what may not be listed.

    A model with text holds each item's nearest ones. All others follow by the blend's own similarity.
    """
    known_items = scorer.queries.without_new_items(items)
    scores = scorer.blend.similarities(known_items)
    if "alike.data" in scorer.arrays:
        scores = _neighbours_first(SparseRows.stored(scorer.arrays, "alike").take(known_items), scores)
    scores[:, 0] = -np.inf
    scores[np.arange(len(scores)), known_items] = -np.inf  # no item is listed as like itself
    if scorer.new_items is not None:
        scores = scorer.new_items.similarities(items, scores)
    scorer.exclude(scores, excluded=[])
    return scores
