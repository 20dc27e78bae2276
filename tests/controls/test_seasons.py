"""Controls and effects that recur along the regressor."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError


def months(count, cities=40, exact_dates=True):
    """A trend of 0.3 a year, a season, and shocks that the cities share."""
    rng = np.random.default_rng(0)
    city, t = np.divmod(np.arange(cities * count), count)
    x = (t + (0 if exact_dates else rng.random(len(t)))) / 12
    season = 0.4 * np.cos(2 * np.pi * (t % 12) / 12)
    y = 0.3 * x + season + rng.normal(size=cities)[city] + 0.03 * rng.normal(size=count)[t]
    columns = {
        "x": x,
        "month": t % 12,
        "city": city,
        "season": season,
        "d": rng.random(len(t)) < 0.5,
    }
    return pd.DataFrame(columns | {"y": y + 0.1 * rng.normal(size=len(t))})


def fit(data, formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(formula, data, "city", **options).fit()


@pytest.mark.parametrize(("count", "exact_dates"), [(24, True), (72, True), (48, False)])
@pytest.mark.parametrize(
    "options",
    [
        {"absorb": "city + month"},
        {"absorb": "city:month"},
        {"absorb": "city", "controls": "C(month)"},
        {"absorb": "city", "controls": "season"},
        {"absorb": "city + month", "by": "d"},
        {"absorb": "city + month", "effect_of": "d"},
        {"absorb": "city + month", "family": "poisson"},
    ],
)
def test_july_less_january_is_the_trend_alone(count, exact_dates, options):
    formula = "np.exp(y) ~ x" if "family" in options else "y ~ x"
    res = fit(months(count, exact_dates=exact_dates), formula, **options)
    res = res[True] if "by" in options else res.baseline if "effect_of" in options else res
    found = res.predict([1.0, 1.5], which="linear")
    assert abs(np.diff(found) - 0.15) < 0.08
    assert any("recur along x" in note for note in res.notes) or not exact_dates
    assert_allclose(pickle.loads(pickle.dumps(res)).predict([1.0, 1.5], which="linear"), found)


def test_many_cycles_need_no_fewer_knots():
    assert not any("recur" in note for note in fit(months(600, 12), absorb="city + month").notes)


def test_little_more_than_one_cycle_is_refused():
    with pytest.raises(InputError, match="effects"):
        fit(months(14), absorb="city + month")


def test_a_control_that_a_cubic_nearly_reproduces_is_refused():
    data = months(200).assign(z=lambda d: np.polynomial.Legendre.basis(3)(d.x / 8.3 - 1))
    with pytest.raises(InputError, match="even a cubic can nearly reproduce"):
        fit(data.assign(z=data.z + 0.01 * np.sin(data.x * 20)), controls="z")
