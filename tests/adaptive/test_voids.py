"""Where the data say nothing, the curve is NaN and its line is broken."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import UndefinedEstimateWarning
from tests.samples import tolerate_thin_data

N, GROUPS = 4000, np.arange(4000) // 20
RNG = np.random.default_rng(0)
X = RNG.uniform(0, 3, N) + 7 * RNG.integers(2, size=N)
Y = np.sin(X) + 0.5 * RNG.normal(size=N)


def line_of(res):
    return res.plot_fit().axes[0].lines[0].get_data()


@pytest.mark.parametrize(
    ("y", "options"),
    [(Y, {}), (Y > 0, {"family": "binomial"}), (Y, {"effect_of": np.arange(N) % 2})],
)
def test_a_point_deep_in_a_gap_is_nan_with_one_warning(y, options):
    res, points = ClusterKernelReg(y, X, GROUPS, **options).fit(), [1.0, 3.01, 4.0, 5.0, 9.0]
    calls = [
        lambda: res.predict(points),
        lambda: pickle.loads(pickle.dumps(res)).predict(points),
        lambda: res.get_prediction(points).se,
        lambda: res.get_prediction(points, deriv=1).conf_int()[:, 0],
        lambda: res.get_prediction(points, relative_to=2).conf_band(rng=0)[:, 0],
    ]
    for call in calls:
        with pytest.warns(UndefinedEstimateWarning, match="2 of 5 points, which lie in a gap") as w:
            assert np.isnan(call()).tolist() == [False, False, True, True, False]
        assert len(w) == 1
    x, y = line_of(res)
    assert np.isnan(y).any() and not ((x > 3) & (x < 7)).any()
    assert res.summary_frame().notna().all().all()


def test_a_given_bandwidth_spans_the_gap_as_it_was_asked_to():
    assert np.isfinite(ClusterKernelReg(Y, X, GROUPS).fit(3.0).predict([5.0]))


def test_a_density_is_zero_in_a_gap():
    res = ClusterKDE(X, GROUPS).fit()
    with pytest.warns(UndefinedEstimateWarning, match="standard error is NaN at 1 of 2"):
        at = res.get_prediction([1.5, 3.5])
    assert abs(at.predicted[0] - 1 / 6) < 3 * at.se[0] and at.predicted[1] == 0
    assert_allclose(res.predict([1.5, 3.5]), at.predicted)


@tolerate_thin_data
@pytest.mark.parametrize("bw", [None, 0.3])
def test_a_range_that_no_unit_links_has_a_slope_but_no_height(bw):
    rng, g = np.random.default_rng(0), GROUPS[:1000]
    x = np.where(g < 5, rng.uniform(4, 6, 1000), rng.uniform(0, 4, 1000))
    y = x + 10 * (g < 5) + 0.2 * rng.normal(size=1000)
    res = ClusterKernelReg(y, x, g, absorb=g).fit(bw)
    with pytest.warns(UndefinedEstimateWarning, match="no level of the effects links"):
        assert np.isnan(res.predict([2.0, 5.0])).tolist() == [False, True]
    assert_allclose(res.get_prediction([5.0], deriv=1).predicted, 1, atol=0.3)
    assert res.grid.max() < 4 and line_of(res)[0].max() < 4
    assert_allclose(res.fittedvalues + res.resid, y)
    assert any("so the curve is NaN there" in note for note in res.notes)


def test_only_the_level_that_has_the_range_loses_it():
    rng, g = np.random.default_rng(0), GROUPS[:1000]
    arm = np.where(g < 3, 0, rng.integers(2, size=1000))
    x = np.where(g < 3, rng.uniform(4, 6, 1000), rng.uniform(0, 4 + 2 * arm))
    res = ClusterKernelReg(x + rng.normal(size=1000), x, g, absorb=g, by=arm).fit()
    with pytest.warns(UndefinedEstimateWarning):
        assert np.isnan(res[0].predict([5.0]))
    assert np.isfinite(res[1].predict([5.0]))


@tolerate_thin_data
def test_a_short_gap_that_the_window_spans_is_bridged():
    x = np.where(X < 5, X, X - 3)
    res = ClusterKernelReg(x + Y - np.sin(X), x, GROUPS).fit()
    assert 5**0.5 * res.bw_at([3.0])[0] > 1
    assert res.get_prediction([3.5]).predicted == pytest.approx(3.5, abs=0.1)
