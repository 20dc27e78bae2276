"""The rows that stand for a large sample do not fall in step with its periods."""

import numpy as np
import pytest
from scipy import stats

from clusternp import ClusterKernelReg
from clusternp.engine.picks import out_of_step
from clusternp.inference.shape import ladder


def grid(units, periods):
    x = np.repeat(np.sort(np.random.default_rng(0).random(units)), periods)
    return np.column_stack([x, np.tile(np.arange(periods), units)])


def mean_slope_se(units):
    x, rng = grid(units, 4), np.random.default_rng(1)
    y = x[:, 0] + 0.1 * x[:, 1] + rng.normal(size=len(x))
    res = ClusterKernelReg(y, x, np.arange(len(x)) // 4).fit([0.05, 0.8], cov_type="jackknife")
    return res.average_derivative(1).se[0]


def test_the_error_of_an_average_derivative_does_not_depend_on_the_step():
    assert mean_slope_se(20_000) == pytest.approx(mean_slope_se(20_100), rel=0.03)
    assert mean_slope_se(20_000) == pytest.approx(0.0040, rel=0.05)


@pytest.mark.parametrize(("periods", "step"), [(4, 40), (4, 42), (6, 63), (12, 64), (2, 40)])
def test_picks_hold_every_period_in_its_share(periods, step):
    points = grid(500 * step // periods, periods)
    picked = out_of_step(points, np.ones(len(points)), np.arange(1, len(points), step))
    counts = np.bincount(points[picked, 1].astype(int), minlength=periods)
    # The picks must be as even as a random sample usually is.
    assert stats.chisquare(counts).pvalue > 0.05


def test_picks_that_are_not_in_step_stay():
    points, even = np.random.default_rng(0).random((20_000, 3)), np.arange(20, 20_000, 40)
    assert out_of_step(points, np.ones(len(points)), even) is even


def test_the_windows_of_a_shape_test_reach_every_period_at_both_ends():
    points = ladder(grid(59 * 13 * 29 + 1, 4), np.array([1, 3]))[-1][0]
    assert all(len(set(half[:, 1])) == 4 for half in np.split(points, 2))
