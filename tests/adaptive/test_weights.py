"""Weights that vary strongly with x shape the adaptive window, and others do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.bandwidth.profile import along
from tests.adaptive.test_window import G, W, X, windows_of
from tests.samples import tolerate_thin_data

pytestmark = [
    tolerate_thin_data,
    pytest.mark.filterwarnings("ignore::clusternp.exceptions.BandwidthWarning"),
]


def tilted(seed):
    rng = np.random.default_rng(seed)
    x = 100 * rng.random(2000)
    return x, np.arange(2000) // 5, np.exp(-x / 3), rng


def test_the_interval_covers_a_steep_weighted_density():
    covered = 0
    for seed in range(40):
        x, groups, weights, _ = tilted(seed)
        res = ClusterKDE(x, groups, weights=weights, bounds=(0, 100)).fit("adaptive")
        ((low, high),) = res.get_prediction([3]).conf_int()
        covered += low < np.exp(-1) / 3 < high
    # At 95%, fewer than 33 of 40 has a chance of 0.001.
    assert covered >= 33


def test_the_reach_is_that_of_the_weighted_population_where_weights_are_heavy():
    x, groups, weights, rng = tilted(0)
    drawn = rng.choice(x, 100_000, p=weights / weights.sum())
    found = windows_of(x, groups, weights=weights)
    expected = windows_of(drawn, np.arange(len(drawn)) // 5)
    assert_allclose(along(found.reach, [1, 3, 6]), along(expected.reach, [1, 3, 6]), rtol=0.03)
    assert along(found.reach, 80) == pytest.approx(along(windows_of(x, groups).reach, 80))


def test_a_regression_follows_a_bend_where_the_weight_lies():
    x, groups, weights, rng = tilted(0)
    y, points = np.sin(x) + 0.1 * rng.normal(size=2000), np.linspace(1, 8, 20)
    res = ClusterKernelReg(y, x, groups, weights=weights).fit("adaptive")
    assert np.abs(res.predict(points) - np.sin(points)).max() < 0.15
    assert res.bw_at([1]) < 0.7 * res.bw_at([9])


@pytest.mark.parametrize("weights", [W, W**8, np.exp(-X / 3), np.exp(3 * np.sin(G))])
def test_other_weights_leave_the_reach_alone(weights):
    assert_array_equal(windows_of(X, weights=weights).reach, windows_of(X).reach)


def test_weights_that_all_but_one_value_lack_still_give_a_window():
    x = X.round()
    assert np.isfinite(windows_of(x, weights=np.where(x == 3, 1, 1e-30)).reach).all()
