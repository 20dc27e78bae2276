"""Formulas and arguments that run, but may not mean what the user thinks."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

from clusternp import ClusterKernelReg
from clusternp.exceptions import DataWarning, InputError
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


def test_a_series_of_the_raw_variable():
    res = model_of("y ~ np.log(w)").fit(1)
    new = pd.DataFrame({"w": [0.5, 1.0]})
    with pytest.warns(DataWarning, match=r'values of np.log\(w\).*new\[\["w"\]\]'):
        found = res.predict(new["w"])
    assert np.array_equal(found, res.predict(new["w"].rename("logs")))


@tolerate_thin_data
def test_a_slope_in_a_transformed_regressor_says_so():
    levels = model_of("y ~ np.log(w)", by="arm").fit(1)
    res, name = levels["treated"], "slope in np.log(w)"
    for call in (partial(res.get_prediction, [0]), partial(levels.difference, *levels, [0])):
        with pytest.warns(DataWarning, match=r"slope in np.log\(w\), not in w"):
            assert name in call(deriv=1, wrt="w").notes[0]
        quiet = call(deriv=1, wrt="np.log(w)")
        assert name in repr(quiet) and name in quiet._repr_html_() and name not in repr(call())
    with pytest.warns(DataWarning, match="not in w"):
        res.average_derivative("w")
