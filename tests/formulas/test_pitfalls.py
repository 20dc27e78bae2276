"""Formulas and arguments that run, but may not mean what the user thinks."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError
from tests.samples import survey, tolerate_thin_data

DATA = survey().assign(k=lambda d: d.index % 30)


def model_of(formula, **options):
    return ClusterKernelReg.from_formula(formula, DATA, groups="g", **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x**2", "I(x ** 2)"),
        ("y ~ z + x*x", "I(x * x)"),
        ("y ~ x - z", "I(x - z)"),
        ("y ~ (x - 1)**2", "I((x - 1) ** 2)"),
        ("y - z ~ x", "I(y - z)"),
        ("y - 1 ~ x", "I(y - 1)"),
        ("y ~ k | g", "absorb='g'"),
        ("y ~ x | g", "absorb='g'"),
        ("y ~ I(k^2)", "I(k ** 2)"),
        ("y ~ x^2", "I(x ** 2)"),
    ],
)
def test_an_operator_that_is_not_arithmetic_is_refused_with_what_was_meant(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        model_of(formula)


@pytest.mark.parametrize(
    ("controls", "meant"),
    [
        ("w + w**2", "I(w ** 2)"),
        ("w + I(k^2)", "I(k ** 2)"),
        ("z / w", "I(z / w)"),
        ("z - w", "I(z - w)"),
        ("w | g", "absorb='g'"),
    ],
)
def test_so_is_one_among_the_controls(controls, meant):
    with pytest.raises(InputError, match=re.escape(meant)):
        model_of("y ~ x", controls=controls)


@pytest.mark.parametrize("formula", ["y ~ x - 1", "y ~ 0 + x", "y ~ (x + z) - z", "y ~ I(x**1)"])
def test_sound_formulas_get_no_warning(formula):
    assert np.array_equal(model_of(formula).exog[:, 0], DATA.x)


def test_an_or_is_a_sound_outcome():
    data = DATA.assign(a=DATA.x > 0, b=DATA.z > 2)
    model = ClusterKernelReg.from_formula("a | b ~ x", data, groups="g")
    assert np.array_equal(model.endog, data.a | data.b)


def test_a_series_of_the_raw_variable_goes_through_the_formula():
    res = model_of("y ~ np.log(w)").fit(1)
    new = pd.DataFrame({"w": [0.5, 1.0]}, index=["a", "b"])
    pd.testing.assert_series_equal(res.predict(new["w"]), res.predict(new))
    assert_allclose(res.predict(np.log(new["w"]).rename("logs")), res.predict(new))


def test_one_that_has_been_transformed_already_is_ambiguous():
    with pytest.raises(InputError, match=r"look like those of np.log\(w\).*to_numpy.*to_frame"):
        model_of("y ~ np.log(w)").fit(1).predict(np.log(DATA.w))


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("np.log(w)", lambda w: 1 / w),
        ("np.log(w + 2)", lambda w: 1 / (w + 2)),
        ("np.sqrt(w)", lambda w: 0.5 / np.sqrt(w)),
        ("I(1 / w)", lambda w: -1 / w**2),
        ("standardize(w)", lambda w: 0 * w + 1 / DATA.w.std(ddof=0)),
    ],
)
def test_a_slope_is_in_the_variable_that_is_named(term, slope):
    res, at = model_of(f"y ~ {term}").fit(1, cov_type="jackknife"), {"w": np.array([0.7, 2.0])}
    own, found = (res.get_prediction(at, deriv=1, wrt=wrt) for wrt in (term, "w"))
    assert_allclose(found.predicted, own.predicted * slope(at["w"]), rtol=1e-7)
    assert_allclose(found.se, own.se * np.abs(slope(at["w"])), rtol=1e-7)
    assert f"slope in {term}" in repr(own) and "slope in w" in repr(found)
    low, high = res.bandwidth.window[0]
    rows = DATA[(res.model.exog[:, 0] >= low) & (res.model.exog[:, 0] <= high)]
    each, mean = res.get_prediction(rows, deriv=1, wrt="w"), res.average_derivative("w")
    assert_allclose(mean.estimate, each.predicted.mean())
    assert_allclose(mean.se, each.t_test(np.full(len(rows), 1 / len(rows))).se, rtol=0.1)
    assert mean.names == ("mean slope in w, central 95% of rows",)


@tolerate_thin_data
def test_a_difference_of_slopes_is_too():
    levels = model_of("y ~ np.log(w)", by="arm").fit(1)
    own, found = (levels.difference(*levels, {"w": 2}, deriv=1, wrt=wrt) for wrt in (None, "w"))
    assert_allclose(found.predicted, own.predicted / 2)


def test_a_term_that_turns_has_no_slope_in_its_variable():
    with pytest.raises(InputError, match="does not rise or fall steadily"):
        model_of("y ~ I(x**2)").fit(1).get_prediction([1.0], deriv=1, wrt="x")
