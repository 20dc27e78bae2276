"""Successes out of trials, and offsets that are written as terms."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError

AT = [-0.5, 0.2, 0.8]


def counts():
    rng, g = np.random.default_rng(0), np.arange(800) // 10
    x, z, n = rng.uniform(-1, 1, 800), rng.normal(size=800), rng.integers(200, 801, 800)
    k = rng.binomial(n, expit(0.7 * x + 0.2 * z + rng.normal(size=80)[g] - 1))
    return pd.DataFrame({"x": x, "z": z, "n": n, "k": k, "f": n - k, "g": g, "w": 1 + g % 3})


DATA = counts()


def fit(formula="k ~ x", data=DATA, family="binomial", bw=0.3, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", family=family, **options).fit(bw)


def test_trials_give_the_glms_slope():
    theirs = smf.glm("k + f ~ x + z + C(g)", DATA, family=sm.families.Binomial()).fit()
    res = pickle.loads(pickle.dumps(fit(trials="n", controls="z", absorb="g", bw=None)))
    slope = res.average_derivative(which="linear")
    assert abs(slope.estimate - theirs.params["x"]) < slope.se < 0.02
    assert re.search(r"Trials +n", str(res.summary())) and "incidental" not in str(res.summary())


def test_with_two_values_of_x_the_first_step_is_the_glm():
    data = DATA.assign(x=1.0 * (DATA.x > 0))
    theirs = smf.glm("k + f ~ x + z + C(g)", data, family=sm.families.Binomial()).fit()
    res = fit(data=data, trials="n", controls="z", absorb="g", bw=10)
    assert_allclose(res.params["z"], theirs.params["z"], rtol=1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
def test_trials_equal_a_row_for_each_trial(weights):
    data = DATA.assign(n=DATA.n // 100 - 2, k=(DATA.k // 100).clip(upper=DATA.n // 100 - 2))
    rows = data.loc[data.index.repeat(data.n)]
    rows = rows.assign(k=rows.groupby(level=0).cumcount() < rows.k)
    short, long = fit(data=data, trials="n", weights=weights), fit(data=rows, weights=weights)
    assert short.nobs == np.count_nonzero(data.n)
    found, expected = short.get_prediction(AT), long.get_prediction(AT)
    assert_allclose([found.predicted, found.se], [expected.predicted, expected.se], rtol=1e-7)


def test_trials_may_be_an_expression_an_array_or_one_number():
    arrays = ClusterKernelReg(DATA.k, DATA.x, DATA.g, family="binomial", trials=DATA.n.to_numpy())
    for res in fit(trials="k + f"), arrays.fit(0.3):
        assert_allclose(res.predict(AT), fit(trials="n").predict(AT))
    assert_allclose(fit(trials=800).predict(AT), fit("I(k / 800) ~ x").predict(AT))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("k / n ~ x", {}, r"I\(k / n\).*trials="),
        ("k + f ~ x", {}, "trials="),
        ("k + I(n - k) ~ x", {}, "trials="),
        ("cbind(k, f) ~ x", {}, "trials="),
        ("k ~ x", {}, "trials="),
        ("k ~ x", {"exposure": "n"}, "trials="),
        ("I(k / n) ~ x", {"weights": "n", "absorb": "g"}, "give trials="),
        ("I(k / n) ~ x", {"trials": "n"}, "counts successes. Multiply"),
        ("k ~ x", {"trials": "f"}, "between 0 and the trials, 'f'"),
        ("k ~ x", {"trials": "-n"}, "'-n' is -"),
        ("k ~ x", {"trials": "n", "family": "poisson"}, "trials= needs family='binomial'"),
        ("k ~ x + offset(z)", {"family": None}, "offset= needs family="),
        ("k ~ x", {"family": "poisson", "offset": "np.log(m)"}, "names 'm'"),
        ("k ~ x", {"family": "poisson", "offset": "log n"}, "no column 'log n'"),
        ("k ~ offset(z)", {"family": "poisson"}, "0 regressors"),
    ],
)
def test_counts_that_are_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(formula, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("k ~ x + offset(np.log(n))", {}),
        ("k ~ offset(np.log(n)) + center(x)", {}),
        ("k ~ x + offset(np.log(n) - z) + offset(z)", {}),
        ("k ~ x + offset(np.log(n / w))", {"exposure": "w"}),
        ("k ~ x + offset(-z)", {"offset": "np.log(n) + z"}),
        ("k ~ x", {"offset": "np.log(n)"}),
        ("k ~ x", {"controls": "offset(np.log(n))"}),
        ("k ~ x", {"exposure": "2 * n / 2"}),
    ],
)
def test_an_offset_may_be_a_term(formula, options):
    data, new = DATA.assign(n=DATA.n.where(DATA.index != 3)), {"x": AT}
    shared = {"data": data, "family": "poisson", "subset": data.g > 4}
    res, expected = fit(formula, **shared, **options), fit(exposure="n", **shared)
    assert res.nobs == expected.nobs
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), expected.predict(new))
