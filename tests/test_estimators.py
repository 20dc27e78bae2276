"""The fitted values, used on their own."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.bandwidth.record import Choice
from clusternp.data import inputs
from clusternp.data.cleaning import build_sample
from clusternp.data.points import Points
from clusternp.estimators.density import Density
from clusternp.estimators.derived.difference import Difference
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.regression.curve import Curve
from clusternp.kernels import KERNELS
from clusternp.report.figures import contents as figures
from clusternp.report.text.fit_notes import fit_notes
from clusternp.report.text.note import texts
from clusternp.report.text.summaries import fit_summary
from tests import brute_force
from tests.samples import survey

DATA = survey()
POINTS = Points(np.array([[-0.4], [0.3]]))


def fitted(estimator, bw):
    sample = build_sample(inputs.from_arrays(DATA.y, DATA.x, True, groups=DATA.g), "drop", None)
    bw = np.array([bw])
    own = {"degree": 1, "cov_term": "normal", "form": "auto"}
    own |= dict.fromkeys(["bw_density", "bw_variance", "bw_pair"], bw)
    return estimator(
        sample=sample,
        kernel=KERNELS["epanechnikov"],
        choice=Choice.unsearched("fixed", bw, sample.central_range),
        bw=bw,
        bias="ignore",
        cov_type="jackknife",
        grid=POINTS,
        default_grid=False,
        **(own if estimator is Curve else {}),
    )


def brute_curve(bw, kept=slice(None)):
    x, y = DATA.x[kept].to_numpy(), DATA.y[kept].to_numpy()
    return np.array([brute_force.fit(x, y, point, bw) for point in POINTS.values])


def test_both_ways_to_estimate_equal_brute_force():
    heights = [brute_force.weights_at(DATA.x, point, 0.3).mean() for point in POINTS.values]
    for value, expected in (fitted(Curve, 0.3), brute_curve(0.3)), (fitted(Density, 0.3), heights):
        assert_allclose(value.estimate(POINTS), expected)
        assert_allclose(value.evaluate(POINTS).estimate, expected)


def test_a_difference_has_the_jackknife_of_literal_refits():
    # Both windows reach all 40 clusters, so that the two jackknife factors are equal.
    evaluation = Difference(fitted(Curve, 1.0), fitted(Curve, 2.0), "jackknife").evaluate(POINTS)
    found, whole = Estimates.of(evaluation, "jackknife"), brute_curve(1.0) - brute_curve(2.0)
    refits = [brute_curve(1.0, DATA.g != g) - brute_curve(2.0, DATA.g != g) for g in range(40)]
    assert_allclose(found.predicted, whole)
    assert_allclose(found.se**2, 39 / 40 * np.sum((refits - whole) ** 2, axis=0))


@pytest.mark.parametrize("estimator", [Curve, Density])
def test_a_fitted_value_is_frozen(estimator):
    value = fitted(estimator, 0.3)
    with pytest.raises(FrozenInstanceError):
        value.bias = "robust"
    for array in (value.bw, value.sample.x, value.grid.values):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_reports_need_only_the_fitted_value():
    curve = fitted(Curve, 0.3)
    bandwidths = dict.fromkeys(["bw", "bw_density", "bw_variance", "bw_pair"], 0.3)
    res = ClusterKernelReg(DATA.y, DATA.x, DATA.g).fit(
        **bandwidths, cov_type="jackknife", at=POINTS.values
    )
    assert str(fit_summary(curve, 0.05, texts(fit_notes(curve)))) == str(res.summary())
    figure = figures.plot_fit(curve, figures.Request(alpha=0.05, at=POINTS.values), None)
    assert_allclose(figure.axes[0].lines[0].get_ydata(), brute_curve(0.3))
