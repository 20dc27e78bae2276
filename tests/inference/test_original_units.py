"""Slopes in the variable behind a log regressor."""

import numpy as np
import pytest
from numpy import log  # noqa: F401 (a formula uses it)
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError
from tests.samples import skewed, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, X = skewed(clusters=80), np.array([0.5, 1.0, 2.0])
SLOPE = {"at": {"x": X}, "deriv": 1}


def fit(formula, **options):
    return ClusterKernelReg.from_formula(formula, DATA, "g", **options).fit("adaptive")


@pytest.mark.parametrize(
    ("term", "factor"),
    [
        ("np.log(x)", 1 / X),
        ("np.log2(x)", 1 / X / np.log(2)),
        ("np.log1p(x)", 1 / (1 + X)),
        ("x", 1),
    ],
)
def test_the_chain_rule_reaches_intervals_bands_and_covariances(term, factor):
    res, factor = fit(f"y ~ {term}"), factor * np.ones(3)
    own, found = res.get_prediction(**SLOPE), res.get_prediction(**SLOPE, units="original", wrt="x")
    assert_allclose(found.conf_int(), own.conf_int() * factor[:, None])
    assert_allclose(found.conf_band(rng=0), own.conf_band(rng=0) * factor[:, None])
    assert_allclose(found.cov(), own.cov() * np.outer(factor, factor))
    assert found.summary_frame().attrs["quantity"] == (None if term == "x" else "slope in x")


def test_it_is_the_slope_of_the_true_curve():
    res = ClusterKernelReg.from_formula("I(3 * log(x)) ~ log(x)", DATA, "g").fit(0.5)
    assert_allclose(res.get_prediction(**SLOPE, units="original").predicted, 3 / X)


def test_relative_slopes_and_differences():
    res = fit("y ~ np.log(x)")
    expected = res.get_prediction(**SLOPE, units="original").t_test([[1, 0, -1], [0, 1, -1]])
    found = res.get_prediction(**SLOPE, units="original", relative_to={"x": 2})
    assert_allclose([found.predicted[:2], found.se[:2]], [expected.estimate, expected.se])
    arms = fit("y ~ np.log(x)", by="arm")
    own, found = (arms.difference(*arms.levels, **SLOPE, units=u) for u in ("formula", "original"))
    assert_allclose(found.conf_int(), own.conf_int() / X[:, None])


def test_what_cannot_be_undone():
    with pytest.raises(InputError, match=r"but not np.sqrt\(x\)"):
        fit("y ~ np.sqrt(x)").get_prediction(**SLOPE, units="original")
    with pytest.raises(InputError, match="for slopes"):
        fit("y ~ np.log(x)", degree=2).get_prediction(deriv=2, units="original")
