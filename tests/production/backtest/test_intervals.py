"""An interval covers the truth about 95% of the time, however few windows there are."""

import numpy as np
import pytest
from scipy import stats

from recbole_hetrofair.production.backtest.metrics import interval
from recbole_hetrofair.production.pages import account

USERS = 40


@pytest.mark.parametrize(("n_windows", "window_spread", "user_spread"), [(2, 0.5, 0), (5, 0.5, 0), (5, 0.1, 2)])
def test_coverage(n_windows, window_spread, user_spread):
    generator = np.random.default_rng(0)
    users = [list(map(str, range(USERS)))] * n_windows
    covered = []
    for seed in range(150):
        values = generator.normal(size=(n_windows, USERS))
        values += generator.normal(0, window_spread, (n_windows, 1)) + generator.normal(0, user_spread, USERS)
        low, high = interval(list(values), users, seed)
        covered.append(low < 0 < high)
    assert 0.92 <= np.mean(covered) <= 0.99


def test_windows_that_differ_give_students_interval_of_their_means():
    means = np.array([0.1, 0.3, 0.2, 0.6])
    users = [[f"{window}-{user}" for user in range(USERS)] for window in range(4)]
    expected = stats.t.interval(0.95, df=3, loc=means.mean(), scale=stats.sem(means))
    assert interval([np.full(USERS, mean) for mean in means], users, seed=0) == pytest.approx(expected, abs=0.005)


def test_one_window_gives_no_interval_and_no_verdict():
    assert np.isnan(interval([np.arange(USERS)], [list(map(str, range(USERS)))], seed=0)).all()
    replay = {"baseline": "trending", "difference": 0.1, "difference_interval": [None, None]}
    assert "no verdict" in account.verdict({"users_judged": USERS, "replay": replay})[0]
