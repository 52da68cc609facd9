"""Lists under changing prices against those of whole rows of scores."""

from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recbole_hetrofair.production.fitting import banded_scores
from recbole_hetrofair.production.fitting.banded_scores import BandedScores
from recbole_hetrofair.production.serving.caps import Caps

USERS, ITEMS, PLACES = 5, 700, 6


def served(scores, caps):
    items, values = (caps or Caps([], [], ITEMS)).top_lists(scores, PLACES, np.zeros(ITEMS))
    return np.where(values > -np.inf, items, 0)


@given(seed=st.integers(0, 10**6), limit=st.sampled_from([None, 1, 3]), barred=st.sampled_from([0.0, 0.3, 0.995]))
def test_whole_bands_give_the_served_lists_under_one_set_of_prices_after_another(seed, limit, barred):
    generator = np.random.default_rng(seed)
    scores = generator.normal(size=(USERS, ITEMS)).astype(np.float32)
    scores[:, 1:300] += 5  # one seller fills the top of every ranking
    scores[generator.random(scores.shape) < barred] = -np.inf
    scores[:, 0] = -np.inf
    groups = [np.arange(1, 300), np.arange(290, 690), np.arange(450, ITEMS)]
    caps = limit and Caps(groups, [limit] * 3, ITEMS)
    candidates = BandedScores([([3, 4], scores[3:]), ([0, 1, 2], scores[:3])], USERS, scores[0], caps)
    for strength in (0, 0.1, 8, 1):
        prices = strength * generator.random(ITEMS, np.float32)
        np.testing.assert_array_equal(candidates.lists(prices, PLACES), served(scores - prices, caps))


@given(seed=st.integers(0, 10**6))
def test_cut_bands_still_give_the_lists_of_a_sparse_model_under_any_prices(seed):
    generator = np.random.default_rng(seed)
    typical = np.r_[-np.inf, generator.normal(size=ITEMS - 1)].astype(np.float32)
    scores = np.tile(typical, (USERS, 1))
    for row in scores:
        row[generator.choice(ITEMS, 8)] += 5 + generator.random(8, np.float32)
    with mock.patch.multiple(banded_scores, LEAST_KEPT=16, KEPT_BY_ALL_USERS=0):
        candidates = BandedScores([(range(USERS), scores)], USERS, typical)
    prices = 20 * generator.random(ITEMS, np.float32)
    np.testing.assert_array_equal(candidates.lists(prices, PLACES), served(scores - prices, None))


def test_a_favoured_set_keeps_its_own_scores_however_low_they_are():
    scores = np.random.default_rng(0).normal(size=(USERS, ITEMS)).astype(np.float32)
    is_promoted = np.arange(ITEMS) % 50 == 49
    scores[:, is_promoted] -= 10
    scores[:, 0] = -np.inf
    with mock.patch.multiple(banded_scores, LEAST_KEPT=16, KEPT_BY_ALL_USERS=0):
        candidates = BandedScores([(range(USERS), scores)], USERS, scores.mean(axis=0), favoured=[is_promoted])
    prices = np.float32(-30) * is_promoted
    np.testing.assert_array_equal(candidates.lists(prices, PLACES), served(scores - prices, None))
