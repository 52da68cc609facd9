"""Handing a new item over from its text to its rows.

A new item is listed by its text, within the new items' share. Its first row makes it a known item with next to no
evidence, and its second may make it a trend. So a refresh holds its exposure within a band around what it had while it
was new, and the band widens with each of its users.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.fitting.components import Components, with_parts
from recbole_hetrofair.fitting.pricing import banded_scores
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.graph.sparse_products import largest_of_product
from recbole_hetrofair.reranking.candidates import ratio
from recbole_hetrofair.reranking.hand_over import HandOver
from recbole_hetrofair.reranking.item_weights import SparseRows, history_scores
from recbole_hetrofair.reranking.packed_rows import stored_matrix, unpacked
from recbole_hetrofair.reranking.prices import affordable_users, exposure_shares, place_weights, sampled_users
from recbole_hetrofair.reranking.selection import best_unordered, top_lists
from recbole_hetrofair.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.scorer import Scorer

# By an item's number of users: the factor by which its exposure may differ from what it had while it was new. Up to
# five users, no two neighbours' product is above 2.5, so even a jump across the band changes the exposure by less.
_BAND = np.array([1, 1.1, 1.2, 1.3, 1.45, 1.7, 4, 10, 25, 60, 150])
# An item that finds no further users moves on too: its first row's age, in this share of the log, counts as one.
_AGE_PER_STEP = 0.01
_LEAST_USERS = 500
_MOST_USERS = 5000
_MOST_SCORES = 2_000_000  # users x items that are being handed over
_LENDERS = 200
_BORROW = 3.0
_MOST_SOURCES = 1000  # of the items whose users an item is lifted for
_ROUNDS = 3  # the items compete for places, so their bonuses are found more than once
_BISECTIONS = 18
# An item that had less exposure than this may rise as if it had had this much.
_LEAST_SHARE = 2e-5


def _sample(scorer: Scorer, seed: int, most: int = _MOST_USERS) -> np.ndarray:
    history_lengths = np.diff(scorer.arrays["history.starts"])
    return sampled_users(history_lengths, min(most, affordable_users(len(scorer.popularity))), seed)


def exposure_while_new(earlier: Content, components: Components) -> dict[str, float]:
    """Return by id the share of the exposure that an item had while it was new, for the items that have rows now.

    These are the earlier model's new items, and those that it was handing over itself.
    """
    settings = earlier.scoring["settings"]
    shares = dict(settings.get("hand_over", {}))
    new_ids = earlier.ids("new_item_ids")
    if not new_ids or not earlier.description["figures"].get("new_item_share"):
        return shares
    places_among_new = np.flatnonzero(components.snapshot.item_numbers(new_ids))
    if not len(places_among_new):
        return shares
    # The promised shares are met after the hand-over, and must not count twice.
    scorer = Scorer(
        earlier._replace(arrays={name: array for name, array in earlier.arrays.items() if name != "bonuses"})
    )
    n_items = len(scorer.popularity)
    places = scorer.blend.places
    candidates = banded_scores(scorer, scorer.stored_queries(_sample(scorer, settings["seed"])), caps=None)
    exposure = exposure_shares(candidates.lists(np.zeros(n_items, np.float32), places), n_items)
    return shares | {new_ids[place]: float(exposure[scorer.n_known + place]) for place in places_among_new}


def _steps_taken(components: Components, items: np.ndarray) -> np.ndarray:
    """Return each item's place in `_BAND`, which need not be whole."""
    steps = components.graph.item_degree[items].astype(float)
    timeline = components.terms.evidence.timeline
    if timeline is not None:
        first_row_ages = np.zeros(components.graph.n_items)
        np.maximum.at(first_row_ages, timeline.items, timeline.ages())
        steps = np.maximum(steps, first_row_ages[items] / _AGE_PER_STEP)
    return steps


def _text_affinities(components: Components, items: np.ndarray) -> sp.csr_matrix:
    """Return these items x all items: how well each suits a user who has had each other one, as for a new item."""
    assert components.catalog is not None
    texts = components.catalog.of(["", *components.snapshot.item_ids])  # the empty id is the padding
    lenders = texts.take(items).nearest(texts, _LENDERS).power(2)
    n_items = components.graph.n_items
    ridge = unpacked(stored_matrix(components.terms.get(LocalRidgeTerm.name).arrays, LocalRidgeTerm.matrix_name()))
    positive_ridge = sp.csr_matrix((np.maximum(ridge.data, 0), ridge.indices, ridge.indptr), (n_items, n_items))
    sources = (sp.identity(n_items) + _BORROW * positive_ridge.T).tocsr()
    sources.eliminate_zeros()
    return largest_of_product(lenders, sources, _MOST_SOURCES)


class _Contest(NamedTuple):
    """Some users' scores of the items that are being handed over, and of the best of all other items."""

    own: np.ndarray  # users x items
    rivals: np.ndarray  # users x places, best first

    def with_bonuses(self, bonuses: np.ndarray) -> "_Standings":
        scores = self.own + bonuses
        n_best = self.rivals.shape[1] + 1
        _, best = best_unordered(np.hstack([self.rivals, scores]), n_best)
        return _Standings(self.own, scores, best)


class _Standings(NamedTuple):
    """The lists under some bonuses, in which one item at a time tries another bonus."""

    own: np.ndarray
    with_bonuses: np.ndarray
    best: np.ndarray  # users x (places + 1): the best scores of all items

    def exposure(self, bonuses: np.ndarray) -> np.ndarray:
        """Return the share of the exposure that each item would get with its bonus among these."""
        places = self.best.shape[1] - 1
        weights = np.append(place_weights(places), [0, 0])  # an item may be behind all of `best`
        scores = self.own + bonuses
        n_ahead = np.zeros(scores.shape, np.int16)
        for rival_scores in self.best.T:
            n_ahead += rival_scores[:, None] > scores
        # `best` may hold the item's own score under its former bonus, which is no rival.
        is_ahead_of_itself = (self.with_bonuses > scores) & (self.with_bonuses >= self.best.min(axis=1, keepdims=True))
        exposure = weights[n_ahead - is_ahead_of_itself] * (scores > -np.inf)
        return exposure.sum(axis=0) / (len(scores) * weights.sum())

    def bonuses_for(self, shares: np.ndarray) -> np.ndarray:
        """Return the least bonus that gives each item its share, by bisection."""
        scores = np.hstack([self.own, self.best])
        high = np.full(len(shares), np.ptp(scores[scores > -np.inf]) + 1, np.float32)
        low = -high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_enough = self.exposure(middle) >= shares
            low = np.where(is_enough, low, middle)
            high = np.where(is_enough, middle, high)
        return high


def _contest(scorer: Scorer, users: np.ndarray, items: np.ndarray) -> tuple[_Contest, SparseRows]:
    """Return the contest among these users, and their weighted histories."""
    queries = scorer.stored_queries(users)
    places = min(scorer.blend.places, scorer.n_known)
    own = np.empty((len(queries), len(items)), np.float32)
    rivals = np.empty((len(queries), places), np.float32)
    for chunk in scorer.chunks(queries):
        scores = scorer.scores(chunk.queries, chunk.products)
        own[chunk.places] = scores[:, items]
        scores[:, items] = -np.inf
        _, rivals[chunk.places] = top_lists(scores, places, scorer.popularity)
    batch, _ = scorer.batch_of(queries)
    return _Contest(own, rivals), batch.weighed(HandOver.recency_power)


def _bonuses(contest: _Contest, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return the bonuses that bring each item's share of the exposure into its band. One that is in it gets none."""
    bonuses = np.zeros(len(least), np.float32)
    for _ in range(_ROUNDS if len(least) > 1 else 1):
        standings = contest.with_bonuses(bonuses)
        unaided = standings.exposure(np.zeros_like(bonuses))
        wanted = np.clip(unaided, least, most)
        bonuses = np.where(wanted == unaided, np.float32(0), standings.bonuses_for(wanted))
    return bonuses


def with_hand_over(content: Content, components: Components, recipe: Recipe, shares: Mapping[str, float]) -> Content:
    """Return the model with those of these items held in their bands that have not yet outgrown them.

    `shares` is what `exposure_while_new` returned.
    """
    assert components.catalog is not None
    ids = np.array(list(shares), object)
    items = components.snapshot.item_numbers(list(ids))
    steps = _steps_taken(components, items)
    is_young = (items > 0) & (steps < len(_BAND) - 1) & ~np.isin(items, components.unlisted)
    if not is_young.any():
        return with_parts(content, {}, hand_over={})
    ids = ids[is_young]
    items = items[is_young]
    steps = steps[is_young]
    former_shares = np.array([shares[item] for item in ids])

    scorer = Scorer(content)
    users = _sample(scorer, recipe.seed, most=int(np.clip(_MOST_SCORES // len(items), _LEAST_USERS, _MOST_USERS)))
    contest, histories = _contest(scorer, users, items)
    # At first, an item is lifted for the users whom it suits best by as much as a list's top differs from its end.
    affinities = _text_affinities(components, items).T.tocsr()
    by_user = history_scores(SparseRows.of(affinities), histories, len(items))
    spans = np.ptp(contest.rivals[np.isfinite(contest.rivals).all(axis=1)], axis=1)
    lifts = (1 - steps / len(_BAND)) * (spans.mean() if spans.any() else 1.0)
    scales = ratio(lifts, by_user.max(axis=0)).astype(np.float32)
    contest = contest._replace(own=contest.own + by_user * scales)

    factors = np.exp(np.interp(steps, np.arange(len(_BAND)), np.log(_BAND)))
    least = former_shares / factors
    # Together they are held up to no more than the new items' share.
    least *= min(1, components.catalog.options.new_item_share / max(least.sum(), _LEAST_SHARE))
    most = np.maximum(former_shares, _LEAST_SHARE) * factors
    bonuses = np.zeros(scorer.n_known, np.float32)
    bonuses[items] = _bonuses(contest, least, most)

    entries = affinities.data * scales[affinities.indices], items[affinities.indices], affinities.indptr
    matrix = sp.csr_matrix(entries, (scorer.n_known, scorer.n_known))
    arrays = HandOver.arrays_of(matrix, components.terms.evidence) | {"hand_over.bonuses": bonuses}
    return with_parts(content, arrays, hand_over={item: shares[item] for item in ids})
