"""Formulas and arguments that run, but may not mean what the user thinks."""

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
        ("y ~ x**2", r"x\*\*2 is read as x\..*I\(\.\.\.\)"),
        ("y ~ x + x*x", r"is read as x\."),
        ("y ~ x - z", r"x - z is read as x\."),
        ("y - z ~ x", r"y - z is read as y\..*I\("),
        ("y - 1 ~ x", r"y - 1 is read as y\."),
        ("y ~ k | g", "bitwise or.*absorb=.*groups="),
        ("y ~ I(k^2)", r"exclusive or.*I\(x\*\*2\)"),
    ],
)
def test_an_operator_that_is_not_arithmetic(formula, message):
    with pytest.warns(DataWarning, match=message) as caught:
        model = model_of(formula)
    assert len(caught) == 1 and str(caught[0].message) in model.fit(2).notes


@pytest.mark.parametrize(("formula", "message"), [("y ~ x | g", "absorb="), ("y ~ x^2", "power")])
def test_one_that_cannot_run_gets_the_same_advice(formula, message):
    with pytest.raises(InputError, match=f"cannot be computed.*{message}"):
        model_of(formula)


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
