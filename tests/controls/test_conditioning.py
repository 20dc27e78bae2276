"""A control's origin and unit change nothing, and a column is dropped only if it adds nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg
from clusternp.exceptions import DataWarning, InputError
from tests.controls.refits import Refits
from tests.samples import panel

POINTS = np.array([-1.0, 0.0, 1.0])


def years():
    """The outcome and x share a cubic trend, and the curve's slope is one."""
    rng = np.random.default_rng(0)
    g, t = np.repeat(np.arange(60), 15), np.tile(np.arange(-7.0, 8), 60)
    trend = (t**3 - 33 * t) / 60
    x, a = trend + rng.normal(size=900), rng.integers(2, size=900)
    y = x + trend + 0.1 * a * t + rng.normal(size=60)[g] + 0.3 * rng.normal(size=900)
    others = {"year": t + 2007, "day": t + 20_200_115, "month": t + 202_008, "a": a}
    return pd.DataFrame({"y": y, "x": x, "g": g, "t": t, "z": rng.normal(size=900), **others})


DATA = years()


def fit(controls, data=DATA, groups="g", **options):
    options = {"absorb": "g"} | options
    return ClusterKernelReg.from_formula("y ~ x", data, groups, controls=controls, **options).fit()


@pytest.mark.parametrize("options", [{}, {"absorb": None}, {"groups": ["g", "t"]}])
@pytest.mark.parametrize(
    ("form", "far"),
    [
        ("{0} + I({0}**2) + I({0}**3)", "year"),
        ("{0} + I({0}**2) + I({0}**3)", "(year / 1000)"),
        ("{0} + I({0}**2) + I({0}**3)", "(year * 1e9)"),
        ("a * {0}", "day"),
        ("{0} + I({0}**2)", "month"),
        ("a * ({0} + I({0}**2))", "year"),
    ],
)
def test_the_origin_and_unit_of_a_control_change_nothing(form, far, options):
    near = fit(form.format("I(t)"), **options)
    found = fit(form.format(f"I({far})"), **options)
    assert_allclose(found.bw, near.bw)
    for name in ("predicted", "se"):
        each = (getattr(res.get_prediction(POINTS), name) for res in (found, near))
        assert_allclose(*each, rtol=1e-5, atol=1e-6)
    assert_allclose(found.tvalues.iloc[-1], near.tvalues.iloc[-1], rtol=1e-5)


def test_a_cubic_in_the_year_gives_the_true_slope_and_the_users_coefficients(tmp_path):
    res = fit("year + I(year**2) + I(year**3) + z")
    assert np.ptp(res.predict([-1, 1])) == pytest.approx(2, abs=0.15)
    centred = Refits(DATA, np.c_[DATA.t, DATA.t**2, DATA.t**3, DATA.z], ["g"])
    expand = np.array([[1, -2 * 2007, 3 * 2007**2, 0], [0, 1, -3 * 2007, 0], *np.eye(4)[2:]])
    beta, se = centred.jackknife(lambda beta, y, weights: expand @ beta, ["g"])
    res.save(tmp_path / "fit.cnp")
    for each in (res, clusternp.load(tmp_path / "fit.cnp")):
        assert_allclose(each.params, beta, rtol=1e-6)
        assert_allclose(each.bse, se, rtol=1e-6)


@pytest.mark.parametrize("hidden", ["I(z + 1e-7 * t**3)", "I(1e8 * g + t**3)"])
def test_a_small_part_of_a_control_counts(hidden):
    found, plain = fit(f"z + t + {hidden}"), fit("z + t + I(t**3)")
    assert_allclose(found.predict(POINTS), plain.predict(POINTS), atol=1e-6)


@pytest.mark.parametrize(
    "repeat",
    [
        "I(z * 2.54 + 1000)",
        "I(year / 10 - z / 3)",
        "I(np.sqrt(g) * 1e6)",
        "I(np.float32(z / 3))",
        "I(np.float32(40.7 + np.sqrt(g) / 100))",
        "I((year - 2000)**2)",
    ],
)
def test_a_control_that_is_collinear_to_rounding_is_dropped(repeat):
    others = "z + year + I(year**2)"
    with pytest.warns(DataWarning, match="Dropped from the controls.*The curve is the same"):
        found = fit(f"{others} + {repeat}")
    assert_allclose(found.params, fit(others).params, rtol=1e-8)
    assert_allclose(found.predict(POINTS), fit(others).predict(POINTS), rtol=1e-8)


@pytest.mark.parametrize(
    "controls",
    [
        "day + I(day**2) + I(day**3)",
        "month + I(month**2) + I(month**3)",
        "I(t + 2e9) + I((t + 2e9)**2)",
        "I(t + 2e13) + I((t + 2e13)**2)",
        "year + I(year**2) + I(np.float32(year**3))",
    ],
)
def test_what_rounding_has_spoilt_is_refused(controls):
    with pytest.raises(InputError, match="rounding hides.*Centre the variables"):
        fit(controls)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("np.sqrt(g)", "effects of 'g' and 't' absorb the outcome"),
        ("I(1e9 + np.sqrt(g) + t / 7)", "absorb the outcome"),
        ("I(np.float32(np.sqrt(g) + t / 7))", "absorb the outcome"),
        ("I(np.sqrt(g) + z / 3)", "controls and the effects add up to the outcome"),
    ],
)
def test_an_outcome_with_nothing_left_is_refused(outcome, message):
    with pytest.raises(InputError, match=message):
        ClusterKernelReg.from_formula(
            f"{outcome} ~ x", panel(), "g", controls="z", absorb=["g", "t"]
        )


def test_an_outcome_with_little_left_is_fitted():
    data = DATA.assign(y=1e6 * DATA.g + 1e-3 * DATA.y)
    assert_allclose(fit("z", data).params, 1e-3 * fit("z").params, rtol=1e-3)
