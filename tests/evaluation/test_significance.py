"""The test over seeds and users, against SciPy and in simulations with a known truth."""

import numpy as np
import pytest
import torch
from scipy import stats

from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.significance import LEVEL, Sample, Scope, holm, paired_by_split, significance
from recbole_hetrofair.runs.results import metrics_by_group


def simulated(generator, n_seeds, seed_noise, n_users=200, gain=0.0):
    """A system that suits some users better than others, with luck for each seed and for each user under it."""
    by_user = (
        gain
        + generator.normal(0, 0.05, n_users)
        + generator.normal(0, seed_noise, (n_seeds, 1))
        + generator.normal(0, 0.08, (n_seeds, n_users))
    )
    return Sample(by_user.mean(axis=1), by_user)


def rejection_rates(n_seeds, seed_noise, gain=0.0, repeats=1000):
    """Of our test, and of a paired t-test over users that ignores the seeds."""
    generator = np.random.default_rng(0)
    pairs = [
        (simulated(generator, n_seeds, seed_noise, gain=gain), simulated(generator, n_seeds, seed_noise))
        for _ in range(repeats)
    ]
    ours = np.mean([significance(*pair).shows_a_difference for pair in pairs])
    differences = [first.by_user.mean(axis=0) - second.by_user.mean(axis=0) for first, second in pairs]
    return ours, np.mean(stats.ttest_1samp(differences, 0, axis=1).pvalue < LEVEL)


@pytest.mark.parametrize(("n_seeds", "seed_noise"), [(5, 0.01), (5, 0.03)])
def test_without_a_true_difference_it_rejects_at_about_its_level(n_seeds, seed_noise):
    ours, over_users_only = rejection_rates(n_seeds, seed_noise)
    assert 0.03 < ours < 0.075
    assert over_users_only > 0.12


@pytest.mark.parametrize("n_seeds", [2, 3])
def test_few_seeds_of_a_noisy_model_against_a_deterministic_one_keep_a_small_level(n_seeds):
    generator = np.random.default_rng(0)
    p_values = []
    for _ in range(600):
        noisy = generator.normal(0, 0.05, 50) + generator.normal(0, 0.04, (n_seeds, 1))
        steady = np.tile(generator.normal(0, 0.05, 50), (n_seeds, 1))
        p_values.append(significance(*(Sample(by_user.mean(axis=1), by_user) for by_user in (noisy, steady))).p_value)
    assert np.sum(np.array(p_values) < 0.001) <= 2  # 0.6 are expected


def test_few_seeds_against_constant_ones_get_the_one_sample_test():
    first = np.array([0.31, 0.33, 0.36])
    test = significance(Sample(first), Sample(np.full(3, 0.25)))
    assert test.p_value == pytest.approx(stats.ttest_1samp(first, 0.25).pvalue)


def test_it_finds_a_true_difference():
    assert rejection_rates(n_seeds=5, seed_noise=0.01, gain=0.04, repeats=100)[0] > 0.9


def test_without_users_and_with_five_seeds_it_is_welchs_test():
    first = np.array([0.31, 0.33, 0.36, 0.30, 0.34])
    second = np.array([0.29, 0.30, 0.28, 0.30, 0.31, 0.27])
    test = significance(Sample(first), Sample(second))
    assert test.scope is Scope.SEEDS
    assert test.p_value == pytest.approx(stats.ttest_ind(first, second, equal_var=False).pvalue)


def test_with_one_seed_it_is_the_paired_test_and_shows_no_difference_of_models():
    generator = np.random.default_rng(0)
    first = simulated(generator, n_seeds=1, seed_noise=0, gain=0.04)
    second = simulated(generator, n_seeds=1, seed_noise=0)
    test = significance(first, second)
    assert test.p_value == pytest.approx(stats.ttest_rel(first.by_user[0], second.by_user[0]).pvalue)
    assert test.p_value < LEVEL
    assert not test.shows_a_difference
    assert significance(Sample(first.by_seed), Sample(second.by_seed)) is None


def test_figures_without_any_spread_show_no_difference():
    assert significance(Sample(np.full(3, 0.1)), Sample(np.full(3, 0.1))).p_value == 1
    assert significance(Sample(np.full(3, 0.1)), Sample(np.full(3, 0.2))) is None


def test_holms_correction_equals_a_calculation_by_hand():
    assert holm([0.04, 0.01, 0.6, 0.03, 0.7]) == pytest.approx([0.12, 0.05, 1, 0.12, 1])


def test_groups_of_users_tell_how_much_a_metric_varies_between_samples_of_users():
    config = {"topk": [5], "metric_decimal_place": 10, "head_ratio": 0.2}
    metrics = ["Recall", "PRU", "PRI", "Gini"]
    generator = np.random.default_rng(0)
    popularity = np.arange(60)
    users = np.arange(200)

    def sampled_ranking():
        scores = generator.normal(size=(len(users), len(popularity))) + popularity / 60
        scores[:, 0] = -np.inf
        held_out = generator.integers(1, len(popularity), 4 * len(users))
        return Ranking.of(torch.from_numpy(scores), users, np.repeat(users, 4), held_out, k=5)

    samples = [measure(config, metrics, sampled_ranking(), popularity) for _ in range(100)]
    groups = [metrics_by_group(config, metrics, sampled_ranking(), popularity, users) for _ in range(4)]
    for key in ("recall@5", "pru", "pri", "gini@5"):
        estimated = np.mean([stats.sem(by_group[key]) for by_group in groups])
        assert estimated == pytest.approx(np.std([sample[key] for sample in samples]), rel=0.4)


@pytest.mark.parametrize("n_splits", [2, 5, 30])
def test_over_splits_it_is_the_paired_test(n_splits):
    first, second = np.random.default_rng(0).normal(0.3, 0.02, (2, n_splits))
    test = paired_by_split(first, second)
    assert test.scope is Scope.SPLITS
    assert test.p_value == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert paired_by_split(first[:1], second[:1]) is None
    assert paired_by_split(first * np.nan, second) is None
