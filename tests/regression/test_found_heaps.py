"""The default fit separates a heap that lies off the curve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKernelReg


def heaped(jump=-1.0):
    rng, n = np.random.default_rng(0), 4000
    x, z = np.where(rng.random(n) < 0.2, 0, 10 * rng.random(n)), rng.normal(size=n)
    index = 0.1 * x + jump * (x == 0)
    columns = {"x": x, "z": z, "g": np.arange(n) // 20, "d": rng.integers(2, size=n)}
    outcomes = {"y": index + 0.5 * rng.normal(size=n), "took": rng.random(n) < expit(index)}
    return pd.DataFrame(columns | outcomes)


DATA = heaped()


def model(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options)


def test_the_average_slope_is_that_of_the_curve_and_the_summary_says_why():
    res = model().fit()
    slope = res.average_derivative()
    assert abs(slope.estimate - 0.1) < 2 * slope.se < 0.03
    assert res.separate == (0,) and res.model.separate == ()
    assert any("heaped at x = 0" in note and "separate=[]" in note for note in res.notes)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x", {"controls": "z", "absorb": "g"}),
        ("y ~ x", {"effect_of": "d", "controls": "z"}),
        ("y ~ x", {"by": "d", "controls": "z"}),
        ("took ~ x", {"family": "binomial", "controls": "z"}),
    ],
)
def test_it_is_the_fit_that_naming_the_heap_gives(formula, options):
    found, named = (model(formula, **options, **more).fit() for more in ({}, {"separate": [0]}))
    loaded = pickle.loads(pickle.dumps(found))
    for res in found, loaded, loaded.model.fit(), found.model.fit(found.bandwidth):
        pd.testing.assert_frame_equal(res.summary_frame(), named.summary_frame(), rtol=1e-7)
        assert res.separate == (0,)
    assert loaded.notes == found.notes and loaded.model.separate == ()
    assert_allclose(loaded.model.fit(1.0).predict(), found.model.fit(1.0).predict())


def test_it_is_not_done_if_it_is_forbidden_or_another_estimator_is_named():
    forbidden = pickle.loads(pickle.dumps(model(separate=[]).fit())).model
    for res in forbidden.fit(), model().fit("cr-cv"), model().fit(1.0, bias="robust"):
        assert res.separate == () and any("separate=[0]" in note for note in res.notes)


def test_a_heap_on_the_curve_stays():
    assert model(data=heaped(jump=0)).fit().separate == ()


def test_a_heap_in_one_level_is_separate_in_all():
    data = DATA.assign(y=DATA.y + (DATA.x == 0) * DATA.d)
    assert [res.separate for res in model(data=data, by="d").fit().values()] == [(0,), (0,)]


def test_an_average_effect_leaves_out_a_heap_that_was_never_treated():
    data = DATA.assign(d=DATA.d * (DATA.x > 0))
    found = model(data=data.assign(y=data.y + data.d), effect_of="d").fit().average_effect()
    assert abs(found.estimate - 1) < 2 * found.se < 0.05


def test_a_binary_outcome_at_thinly_tied_values_does_not_hide_a_heap():
    found = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = np.where(rng.random(2400) < 0.2, 0, rng.integers(1, 800, 2400))
        y = rng.random(2400) < 0.3 + x / 2000 - 0.29 * (x == 0)
        found += ClusterKernelReg(y, x, np.arange(2400) // 40).fit().separate == (0,)
    assert found >= 32
