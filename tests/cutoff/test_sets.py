"""Confidence sets and joint tests for jumps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clusternp.cutoff.estimators.ratio import Ratio, joint_test
from clusternp.inference.critical import bounded_critical

COVARIANCE = np.array([[1.0, 0.3], [0.3, 0.5]])


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("jumps", "shape"), [((2, 5), "interval"), ((9, 1), "rays"), ((0.5, 0.3), "line")]
)
def test_a_ratios_set_solves_fiellers_quadratic(jumps, shape, scale):
    units, critical = np.array([scale, 1]), stats.t.ppf(0.975, 20)
    ratio = Ratio(jumps * units, [COVARIANCE * np.outer(units, units)], np.zeros(2), 20)
    (c, b), (_, a) = np.outer(jumps, jumps) - critical**2 * COVARIANCE
    low, high = np.sort(np.roots([a, -2 * b, c]).real) * scale
    expected = {
        "interval": [(low, high)],
        "rays": [(-np.inf, low), (high, np.inf)],
        "line": [(-np.inf, np.inf)],
    }
    assert_allclose(ratio.confidence_set(0.05), expected[shape])


def test_the_critical_value_runs_from_two_sided_to_one_sided():
    assert_allclose(bounded_critical(0.05, 0, 9), stats.t.ppf(0.975, 9))
    assert_allclose(bounded_critical(0.05, 1e4, 9) - 1e4, stats.t.ppf(0.95, 9))
    assert_allclose(bounded_critical(0.05, 1, 1e9), stats.foldnorm.ppf(0.95, 1), rtol=1e-6)


def test_the_joint_test_is_hotellings_and_counts_a_repeat_once():
    rows = np.random.default_rng(0).normal(0.3, size=(15, 3))
    mean, covariance = rows.mean(axis=0), np.cov(rows.T) / 15
    statistic = mean @ np.linalg.solve(covariance, mean) * 12 / (14 * 3)
    expected = statistic, 3, 12, stats.f.sf(statistic, 3, 12)
    assert_allclose(joint_test(mean, [covariance], 14), expected)
    rows = np.c_[rows, rows[:, 0] - rows[:, 1]]
    assert_allclose(joint_test(rows.mean(axis=0), [np.cov(rows.T) / 15], 14), expected)
