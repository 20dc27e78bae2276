"""Controls that multiply the treatment, the regressor or the side of a cutoff."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, ClusterRD
from clusternp.exceptions import InputError

RNG, N = np.random.default_rng(0), 1200
DATA = pd.DataFrame(
    {
        "g": np.arange(N) // 20,
        "x": RNG.uniform(-1, 1, N),
        "d": RNG.integers(2, size=N),
        "dose": RNG.normal(5, 1, N),
        "age": RNG.normal(40, 8, N),
        "kind": RNG.choice(["a", "b", "c"], N),
        "arm": pd.Categorical(RNG.choice(["p", "q", "r"], N), ordered=True),
        "w": RNG.uniform(0.5, 2, N),
    }
).assign(d_age=lambda d: d.d * d.age, right=lambda d: d.x >= 0)
POINTS = [-0.5, 0.0, 0.5]
# Each row's own effect. The outcomes have no noise, so its mean is recovered exactly.
GAIN = 1 + 0.05 * (DATA.age - 40)


def fit(y, **options):
    return ClusterKernelReg.from_formula("y ~ x", DATA.assign(y=y), "g", **options).fit(0.4)


@pytest.mark.parametrize(
    "controls",
    ["age + d:age", "age:C(d)", "age + age:I(1 - d)", "age + I(d * age)", ["age", "d_age"]],
)
@pytest.mark.parametrize("weights", [None, DATA.w])
def test_an_effect_is_at_the_mean_of_the_controls(controls, weights):
    y = DATA.x + DATA.d * GAIN
    model = ClusterKernelReg.from_formula(
        "y ~ x", DATA.assign(y=y), "g", effect_of="d", controls=controls, weights=weights
    )
    res = model.fit()
    assert_allclose(res.predict(POINTS), np.average(GAIN, weights=weights))
    assert any("at the sample means of the controls" in note for note in res.notes)


@pytest.mark.filterwarnings("ignore:Dropped from the controls")
def test_categories_are_at_their_shares():
    gain = GAIN * DATA.kind.map({"a": 1, "b": 2, "c": 7})
    y = DATA.assign(y=DATA.x + DATA.d * gain)
    model = ClusterKernelReg.from_formula(
        "y ~ x", y, "g", effect_of="d", controls="d:kind + d:kind:age"
    )
    assert_allclose(model.fit().predict(POINTS), gain.mean())


@pytest.mark.parametrize(
    ("treatment", "controls", "y", "expected"),
    [
        ("dose", "age + dose:age", DATA.dose * GAIN, GAIN.mean()),
        ("dose", "I(dose**2)", DATA.dose**2, 2 * DATA.dose.mean()),
        ("arm", "age + arm:age", (DATA.arm != "p") * GAIN, GAIN.mean()),
    ],
)
def test_doses_and_several_arms(treatment, controls, y, expected):
    data = DATA.assign(y=y + DATA.x)
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", effect_of=treatment, controls=controls)
    assert_allclose(res.fit().average_effect().estimate, expected)


@pytest.mark.parametrize("controls", ["age + x:age", "age + I(x * age)"])
def test_a_curve_is_the_mean_of_the_rows_own(controls):
    found = fit(DATA.x * GAIN, controls=controls).get_prediction(POINTS, deriv=1)
    assert_allclose(found.predicted, GAIN.mean())


def test_its_level_is_right_when_the_control_goes_with_the_regressor():
    data = DATA.assign(age=DATA.age + 20 * DATA.x, y=lambda d: d.x * d.age)
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", controls="age + x:age").fit(0.4)
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(each.predict(POINTS), np.multiply(POINTS, data.age.mean()), atol=1e-8)


def test_a_family_cannot_average_such_curves():
    with pytest.raises(InputError, match="x:age gives each row a curve of its own"):
        fit(DATA.d, controls="age + x:age", family="binomial")


@pytest.mark.parametrize(
    "controls", ["age + age:I(x >= 0)", "age + age:right", "age + I(age * (x >= 0))"]
)
def test_a_jump_is_at_the_mean_of_the_controls(controls):
    data = DATA.assign(y=DATA.x + DATA.right * GAIN)
    res = ClusterRD.from_formula("y ~ x", data, "g", controls=controls).fit(0.5)
    assert_allclose(res.effect, GAIN.mean())


def test_other_interactions_are_left_as_written():
    res = fit(DATA.x + DATA.age * DATA.w, controls="age:w")
    assert_allclose(res.params, 1)
    assert not any("sample means of the controls" in note for note in res.notes)


def test_a_product_whose_other_factor_is_unknown_is_refused():
    with pytest.raises(InputError, match="multiplies d by something else.*interaction"):
        fit(DATA.x + DATA.d_age, effect_of="d", controls="I(d * age)")
