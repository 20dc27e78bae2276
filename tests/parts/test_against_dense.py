"""Families, treatments, two regressors and controls together, against dense refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError
from clusternp.results.saveable import fitted_value
from tests.parts.dense import FAMILIES, OUTCOMES, Dense, survey
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, BW = survey(), 0.45
ADJUSTED = {
    "plain": {},
    "controls": {"controls": "z"},
    "effects": {"controls": "z", "absorb": "region"},
}


def both(regressors, family, treatment, adjusted):
    formula = f"{OUTCOMES[family]} ~ {' + '.join(regressors)}"
    options = {"family": family, "effect_of": treatment, **ADJUSTED[adjusted]}
    model = ClusterKernelReg.from_formula(formula, DATA, "g", **options)
    res = model.fit([BW] * len(regressors), bias="robust", cov_type="jackknife")
    linear = {"plain": None, "controls": DATA[["z"]]}
    linear["effects"] = np.c_[DATA.z, pd.get_dummies(DATA.region, drop_first=True)]
    knots = getattr(fitted_value(res).first_step, "most_knots", None)
    return res, Dense(DATA, regressors, family, treatment, linear[adjusted], knots)


def check(found, dense, point, read, rtol=1e-6):
    assert_allclose([*found.predicted, *found.se], dense.jackknife(point, BW, read), rtol=rtol)


@pytest.mark.parametrize("adjusted", ADJUSTED)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_family_gives_differences_and_ratios_between_the_arms(family, adjusted):
    (res, dense), point, mean = both(["x"], family, "d", adjusted), [0.2], FAMILIES[family].fitted
    # With effects a Poisson fit is centred on its total, which moves its deletions at second order.
    rtol = 1e-2 if (family, adjusted) == ("poisson", "effects") else 1e-6

    def difference(a, b, parts):
        return np.mean(mean(a + b + parts) - mean(a + parts))

    check(res.get_prediction(point), dense, point, difference, rtol)
    check(
        res.baseline.get_prediction(point), dense, point, lambda a, b, p: mean(a + p).mean(), rtol
    )
    linear, ratio = (res.get_prediction(point, which=which) for which in ("linear", "ratio"))
    check(linear, dense, point, lambda a, b, parts: b)
    assert_allclose(ratio.conf_int(), np.exp(linear.conf_int()))
    assert_allclose(res.predict(point), res.get_prediction(point).predicted)


def test_the_effect_of_a_dose_is_the_slope_at_its_mean():
    (res, dense), family = both(["x"], "binomial", "dose", "controls"), FAMILIES["binomial"]

    def slope(a, b, parts):
        return b * family.variance(family.fitted(a + b * DATA.dose.mean() + parts)).mean()

    check(res.get_prediction([0.2]), dense, [0.2], slope)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_average_effect_in_one_wide_window_is_that_of_a_glm(family):
    options = {"family": family, "effect_of": "d", "kernel": "uniform"}
    model = ClusterKernelReg.from_formula(f"{OUTCOMES[family]} ~ x", DATA, "g", **options)
    res = model.fit(5.0, bw_window=(-1, 1))
    glm = smf.glm(f"{OUTCOMES[family]} ~ x * d", DATA, family=FAMILIES[family]).fit(tol=1e-13)
    effects = glm.predict(DATA.assign(d=1)) - glm.predict(DATA.assign(d=0))
    assert_allclose(res.average_effect().estimate, effects.mean())
    assert_allclose(res.fittedvalues, glm.fittedvalues)


def test_the_average_effect_gives_each_row_its_own_controls():
    def fit(data):
        options = {"family": "binomial", "effect_of": "d", "controls": "z"}
        model = ClusterKernelReg.from_formula("took ~ x", data, "g", **options)
        return model.fit(BW, bias="robust", bw_window=(-1, 1))

    res, mean = fit(DATA), FAMILIES["binomial"].fitted
    index = res.baseline.predict(which="linear") + res.params["z"] * (DATA.z - DATA.z.mean())
    found = res.average_effect()
    assert_allclose(
        found.estimate, np.mean(mean(index + res.predict(which="linear")) - mean(index))
    )
    refits = np.array([fit(DATA[DATA.g != g]).average_effect().estimate[0] for g in range(30)])
    assert_allclose(found.se, np.sqrt(np.sum((refits - found.estimate) ** 2) * 29 / 30), rtol=0.03)


def test_effects_that_hide_an_arms_mean_are_refused_under_a_link():
    options = {"family": "poisson", "effect_of": DATA.g % 2, "absorb": "g"}
    with pytest.raises(InputError, match="depends on the mean in each arm"):
        ClusterKernelReg.from_formula("visits ~ x", DATA, "g", **options)
