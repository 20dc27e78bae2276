"""``fit("adaptive")`` as users call it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.bandwidth.profile import along
from clusternp.data.irregular import within
from clusternp.exceptions import (
    BandwidthWarning,
    InputError,
    UndefinedEstimateWarning,
)
from tests import brute_force
from tests.adaptive.test_window import DATA, G, W, X, Y, windows_of
from tests.samples import REGRESSORS, bw_of, heaped_at_zero, tolerate_thin_data

pytestmark = tolerate_thin_data
POINTS = np.array([0.15, 0.5, 1.3, 6.0])


@pytest.mark.parametrize("deriv", [0, 1])
@pytest.mark.parametrize(
    ("kernel", "degree"),
    [(name, 1) for name in brute_force.KERNEL_NAMES] + [("epanechnikov", 2)],
)
def test_estimates_and_covariances_equal_refits_without_each_cluster(kernel, degree, deriv):
    res = ClusterKernelReg(Y, X, G, weights=W, kernel=kernel, degree=degree).fit("adaptive")
    assert (res.bias, res.cov_type, res.bandwidth.method) == ("robust", "jackknife", "adaptive")
    options = {"degree": max(degree + 1, deriv + 2), "name": kernel, "deriv": deriv, "weights": W}
    places = list(zip(POINTS, bw_of(res, POINTS, deriv), strict=True))
    changes = np.array([brute_force.jackknife_differences(X, Y, G, *p, **options) for p in places])
    found = res.get_prediction(POINTS, deriv=deriv)
    assert_allclose(found.predicted, [brute_force.fit(X, Y, *p, **options) for p in places], 1e-8)
    assert_allclose(found.cov(), changes @ changes.T, rtol=1e-8)
    contrast = found.t_test([1, 0, 0, -1])
    assert_allclose(contrast.se, np.linalg.norm(changes[0] - changes[3]), rtol=1e-8)


def test_residuals_and_the_other_intervals_use_each_rows_own_window():
    res = ClusterKernelReg(Y, X, G).fit("adaptive")
    expected = brute_force.varying_residuals(X, Y, G, res.bw_at(X), 1.0, degree=2)
    assert_allclose(res.resid_leave_cluster_out, expected, atol=1e-8)
    assert_allclose(res.fittedvalues, res.get_prediction(X).predicted, atol=1e-8)
    places = list(zip(POINTS, res.bw_at(POINTS), strict=True))
    for cov_type in ("cr1", "cr2"):
        se = [brute_force.sandwich_se(X, Y, G, *place, cov_type, degree=2) for place in places]
        assert_allclose(res.get_prediction(POINTS, cov_type).se, se, rtol=1e-8)
    squares = [np.sum(brute_force.smoother(X, *place, 2)[0] ** 2) for place in places]
    variance = squares * res.conditional_variance(POINTS)
    assert_allclose(res.get_prediction(POINTS, "iid").se ** 2, variance, rtol=1e-8)


def test_the_criterion_and_the_choice_follow_their_definitions():
    res, windows = ClusterKernelReg(Y, X, G, weights=W).fit("adaptive"), windows_of(X, weights=W)
    search, (low, high) = res.bandwidth, res.bandwidth.window[0]

    def errors(profile):
        return brute_force.varying_residuals(X, Y, G, along(profile, X), W)

    pilot = errors(windows.pilot()) ** 2
    near = W * np.exp(-(((X[:, None] - X) / along(windows.reach, X)[:, None]) ** 2) / 2)
    variance = near @ pilot / near.sum(axis=1)
    weight = W / W.sum() * (X.clip(low, high) == X)
    weight /= variance + 0.01 * np.average(variance, weights=W)
    tried = np.flatnonzero(search.grid >= search.grid[search.criterion.argmin()])
    losses = [
        np.bincount(G, weight * errors(windows.profile(bw)) ** 2) for bw in search.grid[tried]
    ]
    # The local variance is interpolated between knots.
    assert_allclose(search.criterion[tried], np.sum(losses, axis=1), rtol=0.005)
    excess = np.array(losses) - losses[0]
    tolerated = excess.sum(axis=1) <= np.sqrt(40) * excess.std(axis=1, ddof=1)
    assert res.bw == search.grid[tried][tolerated].max() > search.grid[tried[0]]
    assert search.grid.max() * 5**0.5 == pytest.approx(4 * windows.typical_reach)


@pytest.mark.parametrize("shape", REGRESSORS)
def test_there_is_no_hole(shape):
    x = REGRESSORS[shape](X)
    res = ClusterKernelReg(Y, x, G).fit("adaptive")
    (low, high), gaps = res.bandwidth.window[0], res._fitted.sample.on_curve.patterns[0].gaps
    even = np.linspace(low, high, 150)
    found = res.get_prediction(np.r_[res.grid[:, 0], even[~within(even, gaps)]])
    assert np.isfinite(found.conf_band(rng=0, draws=99)).all()


def test_few_values_and_many_rows_give_each_values_own_mean():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 6, 30_000)
    y = 2 * np.sin(2 * x) + rng.normal(size=len(x))
    res = ClusterKernelReg(y, x, np.arange(len(x)) // 10).fit("adaptive")
    assert_allclose(res.predict(np.arange(6)), np.bincount(x, y) / np.bincount(x), atol=1e-8)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-8), (0, 1e8), (3, -1)])
@pytest.mark.parametrize("shape", ["skewed", "integers"])
def test_units_and_row_order_do_not_matter(shift, scale, shape):
    x, order = REGRESSORS[shape](X), np.random.default_rng(0).permutation(len(X))
    plain = ClusterKernelReg(Y, x, G).fit("adaptive").get_prediction(POINTS)
    moved = ClusterKernelReg(1e6 + 1e3 * Y[order], shift + scale * x[order], G[order])
    found = moved.fit("adaptive").get_prediction(shift + scale * POINTS)
    assert_allclose((found.conf_int() - 1e6) / 1e3, plain.conf_int(), atol=1e-4)


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_line_is_returned_at_the_widest_window(slope):
    x = np.arange(12.0)
    res = ClusterKernelReg(slope * x + 1, x, x % 4).fit("adaptive")
    assert_allclose(res.predict(x / 2), slope * x / 2 + 1)
    assert res.bw == res.bandwidth.grid.max()


def test_a_gap_has_no_estimate_and_is_not_in_the_grid():
    y, x, groups = heaped_at_zero()
    res = ClusterKernelReg(y, x, groups, separate=[]).fit()
    assert res.grid[0, 0] == 0 and res.grid[1, 0] > x[x > 0].min() and len(res.grid) == 50
    low, high = res.get_prediction([0, 10.5]).conf_int().T
    assert (low < [-1, np.tanh(1)]).all() and (high > [-1, np.tanh(1)]).all()
    with pytest.warns(UndefinedEstimateWarning, match="1 of 2 points, which lie in a gap"):
        assert np.isnan(res.get_prediction([3, 10]).predicted).tolist() == [True, False]


@pytest.mark.parametrize("wiggly", [True, False])
def test_narrow_empty_stretches_are_gaps_for_a_window_that_is_narrower_still(wiggly):
    # Clock times written as hhmm skip from 59 to 100 in every hour.
    rng = np.random.default_rng(0)
    hour, minute = rng.integers(6, 22, 8000), rng.integers(0, 60, 8000)
    y = wiggly * np.sin(minute / 4) + 0.3 * rng.normal(size=8000)
    res = ClusterKernelReg(y, 100 * hour + minute, np.arange(8000) // 10).fit("adaptive")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res.get_prediction([1230, 1259, 1285, 1300])
    said = [str(each.message) for each in caught]
    assert ["NaN at 1 of 4 points, which lie in a gap" in text for text in said] == [True] * wiggly
    assert (res.grid % 100 < 65).all() == wiggly
    x, drawn = res.plot_fit().axes[0].lines[0].get_data()
    assert (x[np.isfinite(drawn)] % 100 <= 59).all() == wiggly


def test_a_level_with_a_quiet_start_is_not_smoothed_over():
    # Growth curves: equal at the start, where there is next to no noise, and noisy at the end.
    rng = np.random.default_rng(0)
    day, chick = np.tile(np.arange(0, 22, 2), 20), np.repeat(np.arange(20), 11)
    gain = np.where(chick < 10, 0.3 * day**2, 9 * day / (1 + np.exp(2 - day / 2)))
    weight = 41 + gain * rng.lognormal(0, 0.25, 20)[chick] + rng.normal(size=220)
    res = ClusterKernelReg(weight, day, chick, by=chick // 10).fit("adaptive")
    means = weight[day == 0].reshape(2, 10).mean(axis=1)
    assert res.difference(1, 0, [0]).predicted == pytest.approx(means[1] - means[0], abs=0.5)


def test_options_that_are_given_stand():
    model = ClusterKernelReg(Y, X, G)
    res, narrow = model.fit("Adaptive"), model.fit("adaptive", bias="undersmooth", cov_type="cr2")
    assert narrow.cov_type == "cr2" and narrow.bandwidth.selected == res.bw
    assert_allclose(narrow.bw_at([1.0]) / res.bw_at([1.0]), len(Y) ** (1 / 5 - 2 / 7))
    assert_allclose(narrow.predict([1.0]), brute_force.fit(X, Y, 1.0, narrow.bw_at([1.0])[0]))
    assert np.isfinite(narrow.bias_estimate([1.0]).bias).all()
    assert_allclose(model.fit("adaptive", bw_grid=res.bw).predict(POINTS), res.predict(POINTS))
    with pytest.warns(BandwidthWarning, match="edge of bw_grid"):
        model.fit("adaptive", bw_grid=[0.01, 0.02])


def test_any_fit_gives_its_bandwidth_at_each_point():
    surface = ClusterKernelReg.from_formula("y ~ x + z", DATA, groups="g").fit([0.5, 2])
    assert_allclose(surface.bw_at({"x": [1, np.nan], "z": 1}), [[0.5, 2], [np.nan, np.nan]])
    assert_allclose(ClusterKDE(X, G).fit(0.3).bw_at(), np.full((50, 1), 0.3))
    res = ClusterKernelReg.from_formula("y ~ np.sqrt(x)", DATA, groups="g").fit("adaptive")
    assert_allclose(res.bw_at({"x": [4.0]}), res.bw_at([2.0]))


def test_what_it_cannot_do_is_refused():
    with pytest.raises(InputError, match=r"needs one regressor.*\['x', 'z'\].*leave bw out"):
        ClusterKernelReg.from_formula("y ~ x + z", DATA, groups="g").fit("adaptive")
    with pytest.raises(InputError, match="does not hold with bw='adaptive'"):
        ClusterKernelReg(Y, X, G).fit("adaptive", bias="ignore", form="asymptotic")
    with pytest.raises(InputError, match="Did you mean 'adaptive'"):
        ClusterKernelReg(Y, X, G).fit("adaptiv")
