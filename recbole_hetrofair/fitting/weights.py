"""Learning all weights of a blend together, from what users took next.

They maximise the softmax likelihood of each user's next items among that user's candidates, with users counting alike.
That is convex. The candidates are a sample, drawn toward the trending and the high-scoring, and each counts for the
inverse of its chance.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from recbole_hetrofair.backtest.ground_truth import GroundTruth
from recbole_hetrofair.reranking.terms import ItemTerm, term_class
from recbole_hetrofair.serving.scorer import Scorer

_CANDIDATES = 600
_RIDGE = 0.01
# A trend that was flat in a small log's windows must not get a large weight by chance, since it may not stay flat.
_LEAST_ITEM_SPREAD = 0.25


@dataclass(frozen=True)
class Examples:
    """Sampled candidates, user by user."""

    names: list[str]
    features: np.ndarray  # candidates x terms
    sizes: np.ndarray  # each user's number of candidates
    n_taken: np.ndarray  # each user's number of next items, with those that could not be listed
    chances: np.ndarray
    is_taken: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        arrays = ("features", "sizes", "n_taken", "chances", "is_taken")
        return cls(parts[0].names, *(np.concatenate([getattr(part, name) for part in parts]) for name in arrays))

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        """Each term's deviation among one user's candidates."""
        means = np.add.reduceat(self.features, self.starts) / self.sizes[:, None].astype(np.float32)
        least = [_LEAST_ITEM_SPREAD if issubclass(term_class(name), ItemTerm) else 1e-3 for name in self.names]
        return np.maximum((self.features - means.repeat(self.sizes, axis=0)).std(axis=0), np.array(least, np.float32))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-30)


def _chances(item_terms: list[np.ndarray], personal_terms: list[np.ndarray], is_candidate: np.ndarray) -> np.ndarray:
    """A third of the sample is uniform, a third follows the item terms, and a third the user's own."""
    by_items = sum(_shares(np.exp(values - values.max())) for values in item_terms)
    by_user = sum(np.square(np.square(np.maximum(values, 0))) for values in personal_terms)
    shares = sum(_shares(is_candidate * np.float32(part)) for part in (1, by_items, by_user))
    return np.minimum(_CANDIDATES / 3 * shares, 1)


def draw_examples(
    scorer: Scorer, users: np.ndarray, truth: GroundTruth, generator: np.random.Generator
) -> list[Examples]:
    """`users` are those of `truth`, in the scorer's numbers. Those who took no listable item give no example."""
    judged = np.flatnonzero(truth.items.lengths)
    other_counts = truth.other_counts
    terms = [term for term, _ in scorer.blend.terms]
    of_items = {term.name: term.values for term in terms if isinstance(term, ItemTerm)}
    parts = []
    for chunk in scorer.chunks(users[judged]):
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        is_candidate = np.ones((len(batch), batch.n_items), bool)
        is_candidate[:, 0] = False
        is_candidate[:, scorer.unlisted] = False
        for row, query in zip(is_candidate, chunk.queries, strict=True):
            row[query.excluded] = False
        if chunk.products is None:
            batch.model_scores = np.zeros(is_candidate.shape, np.float32)
        personal = {term.name: term.comparable_scores(batch) for term in terms if term.name not in of_items}
        chances = _chances(list(of_items.values()), list(personal.values()), is_candidate)
        taken = truth.items.take(judged[chunk.places])
        is_taken = np.zeros_like(is_candidate)
        is_taken[taken.row_of_entries, taken.indices] = True
        chances[is_taken] = 1
        rows, items = np.nonzero(generator.random(chances.shape, np.float32) < chances)
        features = {name: values[items] for name, values in of_items.items()}
        features |= {name: scores[rows, items] for name, scores in personal.items()}
        parts.append(
            Examples(
                names=[term.name for term in terms],
                features=np.column_stack([features[term.name] for term in terms]),
                sizes=np.bincount(rows),
                n_taken=taken.lengths + other_counts[judged[chunk.places]],
                chances=chances[rows, items],
                is_taken=is_taken[rows, items],
            )
        )
    return parts


def most_likely_weights(examples: Examples, fixed: Mapping[str, float]) -> dict[str, float]:
    spreads, starts, sizes = examples.spreads, examples.starts, examples.sizes
    features = (examples.features - examples.features.mean(axis=0)) / spreads.astype(np.float32)
    targets = examples.is_taken / np.add.reduceat(examples.is_taken, starts, dtype=float).repeat(sizes)
    taken_mean = targets.astype(np.float32) @ features / len(sizes)
    corrections = -np.log(examples.chances)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = features @ weights.astype(np.float32) + corrections
        highest = np.maximum.reduceat(logits, starts)
        odds = np.exp(logits - highest.repeat(sizes))
        totals = np.add.reduceat(odds, starts)
        loss = np.mean(highest + np.log(totals), dtype=float) - taken_mean @ weights
        gradient = (odds / totals.repeat(sizes)) @ features / len(sizes) - taken_mean
        return loss + _RIDGE / 2 * weights @ weights, gradient + _RIDGE * weights

    bounds: list[tuple[float | None, float | None]] = []
    for name, spread in zip(examples.names, spreads, strict=True):
        if name in fixed:
            bounds.append((fixed[name] * spread, fixed[name] * spread))
        else:
            bounds.append((None if term_class(name).may_be_negative else 0, None))
    found = minimize(loss_and_gradient, np.zeros(len(spreads)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    weights = {name: round(float(weight), 4) for name, weight in zip(examples.names, found.x / spreads, strict=True)}
    return weights | {name: weight for name, weight in fixed.items() if name in weights}
