import numpy as np
import pytest
from scipy import stats
from wakemark.analysis.results.rates import per_hour, share


@pytest.mark.parametrize("hits", [0, 3, 50, 100])
def test_a_share_of_trials_has_wilsons_interval(hits):
    wanted = stats.binomtest(hits, 100).proportion_ci(method="wilson")
    assert share(1.0 * (np.arange(100) < hits), np.ones(100))[1:] == pytest.approx(wanted)


@pytest.mark.parametrize("trials", [30, 300])
def test_intervals_cover_the_rate_though_decisions_come_in_clumps(trials):
    rng = np.random.default_rng(0)
    estimates = [share(40.0 * rng.binomial(10, 0.05, trials), np.full(trials, 400.0)) for _ in range(1000)]
    assert np.mean([low <= 0.05 <= high for _, low, high in estimates]) == pytest.approx(0.955, abs=0.025)


def test_episodes_have_poissons_interval():
    found = per_hour(np.array([1.0, 0, 1, 1]), np.full(4, 1800.0))
    assert found == pytest.approx((1.5, stats.chi2.ppf(0.025, 6) / 4, stats.chi2.ppf(0.975, 8) / 4))
