"""Families, treatments, two regressors and controls together, against dense refits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.engine import smooth
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from clusternp.results.saveable import fitted_value
from tests.controls.refits import Refits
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
    assert_allclose(res.average_effect(approximate=False).estimate, effects.mean())
    assert_allclose(res.fittedvalues, glm.fittedvalues)


def test_the_average_effect_gives_each_row_its_own_controls():
    def fit(data):
        options = {"family": "binomial", "effect_of": "d", "controls": "z"}
        model = ClusterKernelReg.from_formula("took ~ x", data, "g", **options)
        return model.fit(BW, bias="robust", bw_window=(-1, 1))

    res, mean = fit(DATA), FAMILIES["binomial"].fitted
    index = res.baseline.predict(which="linear") + res.params["z"] * (DATA.z - DATA.z.mean())
    found = res.average_effect(approximate=False)
    assert_allclose(
        found.estimate, np.mean(mean(index + res.predict(which="linear")) - mean(index))
    )
    refits = np.array([fit(DATA[DATA.g != g]).average_effect().estimate[0] for g in range(30)])
    assert_allclose(found.se, np.sqrt(np.sum((refits - found.estimate) ** 2) * 29 / 30), rtol=0.03)


def test_effects_that_hide_an_arms_mean_are_refused_under_a_link():
    options = {"family": "poisson", "effect_of": DATA.g % 2, "absorb": "g"}
    with pytest.raises(InputError, match="depends on the mean in each arm"):
        ClusterKernelReg.from_formula("visits ~ x", DATA, "g", **options)


@pytest.mark.parametrize("adjusted", ADJUSTED)
@pytest.mark.parametrize("treatment", [None, "d"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_surface_takes_a_family_a_treatment_and_controls(family, treatment, adjusted):
    (res, dense), point = both(["x", "x2"], family, treatment, adjusted), [0.2, -0.1]
    mean, rtol = (
        FAMILIES[family].fitted,
        1e-2 if (family, adjusted) == ("poisson", "effects") else 1e-6,
    )

    def read(a, b, parts):
        return np.mean(
            mean(a + parts) if treatment is None else mean(a + b + parts) - mean(a + parts)
        )

    check(res.get_prediction([point]), dense, point, read, rtol)
    assert_allclose(res.predict([point]), res.get_prediction([point]).predicted)
    assert_allclose(res.params, dense.part(dense.groups >= 0)[0][:1], rtol=1e-7)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_running_sums_over_a_plane_give_a_treatments_fit(kernel, monkeypatch):
    model = ClusterKernelReg.from_formula("y ~ x + x2", DATA, "g", effect_of="dose", kernel=kernel)
    found = []
    for pays in (False, True):
        monkeypatch.setattr(smooth, "_plane_pays", lambda *_, pays=pays: pays)
        res = model.fit([BW, BW])
        found.append([res.predict(), res.resid, res.resid_leave_cluster_out])
    assert_allclose(*found, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "I(x * x2)"}, "function of 'x' and 'x2'"),
        ({"controls": "np.exp(x2)"}, "function of 'x' and 'x2'"),
        ({"absorb": DATA.x2 > 0}, "absorb part of the curve for x2"),
        ({"effect_of": DATA.x2.to_numpy() > 0}, "is a function of 'x' and 'x2'"),
        ({"effect_of": DATA.x + DATA.x2}, "is a function of 'x' and 'x2'"),
    ],
)
def test_what_leaves_a_surface_unidentified_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ClusterKernelReg.from_formula("y ~ x + x2", DATA, "g", **options)


def test_a_regressor_that_the_effects_absorb_is_named():
    with pytest.raises(InputError, match="'region' is constant inside each level of 'g'"):
        ClusterKernelReg.from_formula("y ~ x + region", DATA, "g", absorb="g")


def test_a_treatment_that_starts_at_a_border_is_flagged_away_from_it():
    model = ClusterKernelReg.from_formula("y ~ x + x2", DATA, "g", effect_of=DATA.x + DATA.x2 > 0)
    res = model.fit([2.0, 2.0])
    assert not res.get_prediction([[0.0, 0.0]]).notes
    assert "one arm is nearly absent" in res.get_prediction([[0.8, 0.8]]).notes[0]


def test_several_arms_in_each_level_are_the_fits_of_that_levels_rows():
    data = DATA.assign(arm=np.resize(list("abcab"), len(DATA)))
    build = partial(
        ClusterKernelReg.from_formula, "y ~ x", groups="g", effect_of="arm", reference="a"
    )
    res, men = build(data, by="sex").fit(), build(data[data.sex == "m"]).fit()
    assert res.levels == [("f", "b"), ("f", "c"), ("m", "b"), ("m", "c")]
    pd.testing.assert_frame_equal(res.summary_frame().loc["m"], men.summary_frame())
    new = pd.DataFrame({"x": 0.1, "sex": ["m", "f", "m", None], "arm": ["c", "b", "a", "b"]})
    with pytest.warns(UndefinedEstimateWarning):
        found = res.predict(new)
    assert_allclose(found, [*men["c"].predict([0.1]), *res["f", "b"].predict([0.1]), 0, np.nan])
    adjusted = build(data, by="sex", controls="z").fit()
    curves = data.sex.to_numpy()
    refits = Refits(data, data[["z"]], curves=curves, treatment=[data.arm == "b", data.arm == "c"])
    assert_allclose(adjusted.params, refits.first_step(True)[0])
