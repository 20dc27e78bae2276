"""No adaptive fit extrapolates between clumps of x, and any other fit that does so warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKernelReg
from clusternp.bandwidth.extrapolation import absolute_weight
from clusternp.bandwidth.profile import Windows
from clusternp.exceptions import UnreliableIntervalWarning
from tests import brute_force
from tests.samples import survey, tolerate_thin_data

# For a local quadratic, evenly spread rows give 1.98 at their edge.
LIMIT = 1.25 * 1.98
BETWEEN = np.linspace(1.03, 7, 300)


def clumps(seed=0):
    """Three values close together at each whole number, each with a mean of its own."""
    rng = np.random.default_rng(seed)
    values = (np.arange(9)[:, None] + [0, 0.01, 0.02]).ravel()
    code = rng.integers(len(values), size=3000)
    y = rng.random(len(values))[code] + 0.05 * rng.normal(size=3000)
    return y, values[code], np.arange(3000) // 10


def summed_weights(x, points, bandwidths, degree, **options):
    places = zip(points, bandwidths, strict=True)
    return np.array(
        [np.abs(brute_force.smoother(x, *p, degree, **options)[0]).sum() for p in places]
    )


@pytest.mark.parametrize(
    ("kernel", "columns"),
    [*((name, ["x"]) for name in brute_force.KERNEL_NAMES), ("epanechnikov", ["x", "z"])],
)
def test_the_summed_weights_are_those_of_the_smoother(kernel, columns):
    data = survey()
    model = ClusterKernelReg(data.y, data[columns], data.g, weights=data.w, kernel=kernel)
    points, bw = data[columns].to_numpy()[::40] + 0.1, np.full(len(columns), 0.7)
    expected = summed_weights(
        data[columns], points, [bw] * len(points), 2, name=kernel, weights=data.w.to_numpy()
    )
    assert_allclose(absolute_weight(model._sample.rows, points, model._kernel, bw, 2), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::clusternp.exceptions.BandwidthWarning")
@tolerate_thin_data
def test_the_adaptive_window_widens_between_clumps(seed):
    y, x, groups = clumps(seed)
    res = ClusterKernelReg(y, x, groups).fit("adaptive")
    assert summed_weights(x, BETWEEN, res.bw_at(BETWEEN), 2).max() < 1.05 * LIMIT
    slack = (1.05 * LIMIT - 1) / 2 * np.ptp(y)
    assert (
        y.min() - slack < res.predict(BETWEEN).min() < res.predict(BETWEEN).max() < y.max() + slack
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_window_stays_as_it_is(seed):
    data = survey(seed, clusters=80)
    fitted = ClusterKernelReg(data.y, data.x, data.g).fit("adaptive")._fitted
    assert_array_equal(
        fitted.profile, Windows(fitted.sample, fitted.kernel, 1).profile(fitted.bw[0])
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["a heap and a bell", "two blocks"])
@tolerate_thin_data
def test_widening_inside_a_gap_spares_the_rows_beside_it(shape, seed):
    rng = np.random.default_rng(seed)
    bell, even, side = rng.normal(size=1500), rng.random(1500), rng.random(1500)
    x = np.where(side < 0.1, 0, 10 + bell)
    if shape == "two blocks":
        x = np.where(side < 0.5, 3 + even, 9 + 2 * even)
    y = np.tanh(2 * (x - 10)) + 0.3 * rng.normal(size=1500)
    res = ClusterKernelReg(y, x, np.arange(1500) // 10, separate=[]).fit()
    fitted, beside = res._fitted, np.sort(x[x > 5])[:20]
    usual = Windows(fitted.sample, fitted.kernel, 1).profile(fitted.bw[0])
    assert res.bw_at([5.0])[0] > 1.2 * np.interp(5.0, *usual.T)
    assert_allclose(np.ravel(res.bw_at(beside)), np.interp(beside, *usual.T))
    found = res.get_prediction(beside)
    assert (np.abs(found.predicted - np.tanh(2 * (beside - 10))) < 4 * found.se + 0.3).all()


def test_a_constant_bandwidth_keeps_its_numbers_and_warns():
    y, x, groups = clumps()
    res = ClusterKernelReg(y, x, groups).fit(0.2, cov_type="jackknife", at=[3.01, 3.3])
    with pytest.warns(UnreliableIntervalWarning, match="At 1 of 2 points.* the fit extrapolates"):
        found = res.predict([3.01, 3.3])
    assert_allclose(found, [brute_force.fit(x, y, point, 0.2) for point in (3.01, 3.3)])
    for options in ({}, {"deriv": 1}, {"relative_to": 4.01}):
        with pytest.warns(
            UnreliableIntervalWarning, match="At 1 of 2 points.* the fit extrapolates"
        ):
            res.get_prediction([3.01, 3.3], **options)
    with pytest.warns(UnreliableIntervalWarning, match="At 1 of 1 points.* the fit extrapolates"):
        res.get_prediction([3.01], relative_to=3.3)
    assert "the fit extrapolates" in " ".join(res.summary().as_text().split())
    res.predict([3.01, 4.01])


def test_the_levels_of_by_warn_too():
    y, x, groups = clumps()
    data = {"y": y, "x": x, "g": groups, "arm": groups % 2}
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", by="arm").fit(0.2, at=[3.01])
    with pytest.warns(UnreliableIntervalWarning, match="At 1 of 2 points.* the fit extrapolates"):
        res.predict({"x": [3.01, 3.3], "arm": [0, 1]})
    with pytest.warns(UnreliableIntervalWarning, match="At 1 of 2 points.* the fit extrapolates"):
        res.difference(0, 1, [3.01, 3.3])


def test_several_regressors_warn_too():
    y, x, groups = clumps()
    both = np.column_stack([x, np.random.default_rng(1).random(len(x))])
    res = ClusterKernelReg(y, both, groups).fit([0.2, 0.3], at=[[3.01, 0.5]])
    points = np.r_[np.tile([3.01, 0.5], (999, 1)), [[3.3, 0.5]]]
    with pytest.warns(UnreliableIntervalWarning, match="At 1 of 1000 points the fit extrapolates"):
        res.predict(points)


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.BandwidthWarning")
def test_an_adaptive_fit_warns_beyond_the_data():
    data = survey(clusters=80)
    res = ClusterKernelReg(data.y, data.z + data.w / 3, data.g).fit("adaptive")
    beyond = res.model.exog.max() + res.bw_at([10])[0]
    with pytest.warns(UnreliableIntervalWarning, match="the fit extrapolates"):
        res.predict([beyond])
