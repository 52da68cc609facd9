"""The examples that a blend's weights are learned from: each user's next items, the positives, and sampled others.

The sample is drawn toward the trending and the high-scoring, and each candidate counts for the inverse of its chance.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.core.reranking.blend import Blend
from recbole_hetrofair.core.reranking.terms import ItemTerm, term_class
from recbole_hetrofair.production.backtest.ground_truth import GroundTruth
from recbole_hetrofair.production.serving.queries import Query
from recbole_hetrofair.production.serving.scorer import Chunk, Scorer

_CANDIDATES_PER_USER = 600  # at most, on average
# A trend that was flat in a small log's windows must not get a large weight by chance, since it may not stay flat.
_LEAST_ITEM_TERM_SPREAD = 0.25
_LEAST_PERSONAL_TERM_SPREAD = 1e-3
_LEAST_TOTAL = 1e-30  # so that a row of zeros can be normalised


def _least_spread(term: str) -> float:
    return _LEAST_ITEM_TERM_SPREAD if issubclass(term_class(term), ItemTerm) else _LEAST_PERSONAL_TERM_SPREAD


@dataclass(frozen=True)
class Examples:
    """Sampled candidates, user by user."""

    names: list[str]  # of the terms
    features: np.ndarray  # candidates x terms
    sizes: np.ndarray  # each user's number of candidates
    n_positives: np.ndarray  # each user's number of next items, with those that could not be listed
    chances: np.ndarray  # each candidate's probability of being sampled
    is_positive: np.ndarray  # for each candidate

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(
            names=parts[0].names,
            features=np.concatenate([part.features for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
            n_positives=np.concatenate([part.n_positives for part in parts]),
            chances=np.concatenate([part.chances for part in parts]),
            is_positive=np.concatenate([part.is_positive for part in parts]),
        )

    @property
    def starts(self) -> np.ndarray:
        """Where each user's candidates start."""
        return np.cumsum(self.sizes) - self.sizes

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        """Each term's standard deviation among one user's candidates, pooled over the users."""
        user_means = np.add.reduceat(self.features, self.starts) / self.sizes[:, None].astype(np.float32)
        centred = self.features - user_means.repeat(self.sizes, axis=0)
        least_spreads = np.array([_least_spread(name) for name in self.names], np.float32)
        return np.maximum(centred.std(axis=0), least_spreads)


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), _LEAST_TOTAL)


def _softmax(values: np.ndarray) -> np.ndarray:
    return _normalised(np.exp(values - values.max()))


def _chances(by_item_terms: np.ndarray | int, personal_terms: list[np.ndarray], is_candidate: np.ndarray) -> np.ndarray:
    """Return users x items: the probability of being sampled.

    A third of the sample is uniform, a third follows the softmax of the item terms, and a third the fourth power of
    the personal terms.
    """
    uniform = 1
    by_personal_terms = sum(np.square(np.square(np.maximum(values, 0))) for values in personal_terms)
    proposals = (uniform, by_item_terms, by_personal_terms)
    mixture = sum(_normalised(is_candidate * np.float32(proposal)) for proposal in proposals)
    return np.minimum(_CANDIDATES_PER_USER / len(proposals) * mixture, 1)


def _candidate_mask(scorer: Scorer, chunk: Chunk, n_items: int) -> np.ndarray:
    """Return users x items: whether the item may be listed to the user."""
    is_candidate = np.ones((len(chunk.queries), n_items), bool)
    is_candidate[:, 0] = False  # the padding
    is_candidate[:, scorer.unlisted] = False
    for row, query in zip(is_candidate, chunk.queries, strict=True):
        row[query.excluded] = False
    return is_candidate


def draw_examples(
    scorer: Scorer, blend: Blend, queries: Mapping[int, Query], truth: GroundTruth, generator: np.random.Generator
) -> list[Examples]:
    """Return one window's examples for the terms of this blend, in parts that `Examples.joined` puts together.

    `queries` go by their row in `truth`. Users with no listable positive give no example.
    """
    lengths = truth.items.lengths
    judged = np.array([row for row in queries if lengths[row]], np.intp)
    other_counts = truth.other_counts
    terms = [term for term, _ in blend.terms]
    item_scores = {term.name: term.values for term in terms if isinstance(term, ItemTerm)}
    by_item_terms = sum(map(_softmax, item_scores.values()))
    parts = []
    for chunk in scorer.chunks([queries[row] for row in judged.tolist()]):
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        is_candidate = _candidate_mask(scorer, chunk, batch.n_items)
        if chunk.products is None:  # these users have no vector
            batch.model_scores = np.zeros(is_candidate.shape, np.float32)
        personal_scores = {term.name: term.comparable_scores(batch) for term in terms if term.name not in item_scores}

        truth_rows = judged[chunk.places]
        positives = truth.items.take(truth_rows)
        is_positive = np.zeros_like(is_candidate)
        is_positive[positives.row_of_entries, positives.indices] = True
        chances = _chances(by_item_terms, list(personal_scores.values()), is_candidate)
        chances[is_positive] = 1
        rows, items = np.nonzero(generator.random(chances.shape, np.float32) < chances)

        features = {name: scores[items] for name, scores in item_scores.items()}
        features |= {name: scores[rows, items] for name, scores in personal_scores.items()}
        parts.append(
            Examples(
                names=[term.name for term in terms],
                features=np.column_stack([features[term.name] for term in terms]),
                sizes=np.bincount(rows),
                n_positives=positives.lengths + other_counts[truth_rows],
                chances=chances[rows, items],
                is_positive=is_positive[rows, items],
            )
        )
    return parts
