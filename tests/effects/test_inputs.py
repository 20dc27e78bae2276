"""The ways to give a treatment, and those that are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError
from tests.effects.trials import POINTS, model, trial

DATA = trial()
WORDS = DATA.d.map({0: "control", 1: "treated"})


def effect(built):
    found = built.fit().get_prediction(POINTS)
    return np.array([found.predicted, found.se])


@pytest.mark.parametrize(
    ("column", "reference", "factor"),
    [
        (DATA.d == 1, None, 1),
        (DATA.d.astype("Int8"), None, 1),
        ((DATA.d == 1).astype("boolean"), None, 1),
        (DATA.d + 1, None, 1),
        (DATA.d * 4.0, None, 0.25),
        (DATA.d.astype(str), None, 1),
        (WORDS, "control", 1),
        (WORDS, "treated", -1),
        (DATA.d * 4, 4, -1),
        (WORDS.astype(pd.CategoricalDtype(["unused", "treated", "control"], True)), None, -1),
    ],
)
def test_codings_of_two_arms_give_the_same_effect(column, reference, factor):
    found = effect(model(DATA.assign(t=column), "t", reference=reference))
    assert_allclose(found, effect(model(DATA)) * [[factor], [abs(factor)]], atol=1e-9)


@pytest.mark.parametrize("labels", [("untreated", "treated"), ("no", "Yes")])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_text_labels_need_a_reference(labels, dtype):
    column = DATA.d.map(dict(enumerate(labels))).astype(dtype)
    with pytest.raises(InputError, match=f"{labels[0]!r}.*who is untreated.*reference="):
        model(DATA, column)


def test_a_dose_may_have_any_origin_and_unit():
    moved = model(DATA.assign(dose=1e-20 * (1e6 - DATA.dose)), "dose", controls="z")
    expected = effect(model(DATA, "dose", controls="z")) * [[-1e20], [1e20]]
    assert_allclose(effect(moved), expected, rtol=1e-7)


def test_arrays_shuffled_rows_and_missing_treatments():
    gaps = DATA.assign(d=DATA.d.where(DATA.index % 7 > 0))
    expected, mixed = effect(model(gaps.dropna())), gaps.sample(frac=1, random_state=0)
    assert_allclose(effect(ClusterKernelReg(mixed.y, mixed.x, mixed.g, effect_of=gaps.d)), expected)
    assert_allclose(effect(model(gaps, WORDS.where(gaps.d.notna()), reference="control")), expected)
    with pytest.raises(InputError, match="Missing values: 'd' has 52"):
        model(gaps, missing="raise")


def test_each_arm_is_the_fit_of_its_rows_and_the_reference():
    res = model(DATA, "arm").fit()
    alone = model(DATA, "arm", subset=DATA.arm != "b").fit()
    assert res.levels == ["b", "c"]
    assert_allclose(res["c"].conf_int(), alone.conf_int(), atol=1e-9)
    own = res.predict(pd.DataFrame({"x": 0.5, "arm": ["a", "c"]}))
    assert_allclose(own, [0, alone.predict([0.5])[0]], atol=1e-9)
    numbered = model(DATA, DATA.arm.map({"a": 7, "b": 1, "c": 2}), reference=7).fit()
    assert_allclose(numbered[2].predict(POINTS), alone.predict(POINTS), atol=1e-9)


@pytest.mark.parametrize(
    ("treatment", "options", "message"),
    [
        (DATA.d * 0 + 3, {}, "is constant, at 3"),
        (WORDS, {"subset": DATA.d == 1}, "is constant, at 'treated'"),
        ("d", {"by": "d"}, "is constant where d is 0"),
        (DATA.x > 0.5, {}, "function of 'x'.*ClusterRD"),
        (DATA.x.between(0.3, 0.6), {}, "function of 'x'.*ClusterRD"),
        (np.sin(5 * DATA.x), {}, "function of 'x'"),
        ("x", {}, "function of 'x'"),
        ("y", {}, "is the outcome"),
        (DATA.g == 3, {}, "Only one cluster of 'g'"),
        (DATA.year == 3, {"groups": ["g", "year"]}, "Only one cluster of 'year'"),
        ("d", {"controls": "z + d"}, "also a control"),
        ("arm", {"controls": ["arm"]}, "also a control"),
        ("d", {"controls": 2 * DATA.d.to_numpy() + 1}, "control z1 can reproduce the treatment"),
        ("d", {"controls": "z + I(d * x)"}, r"control I\(d \* x\) can reproduce"),
        ("arm", {"controls": "C(arm)"}, "also a control"),
        ("whole", {"controls": "C(g)"}, "go in absorb="),
        ("arm", {"reference": "z"}, "Choose from 'a', 'b', 'c'"),
        (DATA.g.astype(str) + "th", {}, "text that is not a plain number"),
        ("g", {"reference": 0}, "30 labels, and the limit is 20"),
        (DATA.d.map({0: "0", 1: "1,5"}), {}, "decimal comma"),
        (DATA.dose.where(DATA.index > 0, np.inf), {}, "is infinite"),
        (["d", "dose"], {}, "names several columns"),
        ("doze", {}, "Did you mean 'dose'"),
        (None, {"reference": 0}, "Give effect_of= too"),
    ],
)
def test_refused_models(treatment, options, message):
    with pytest.raises(InputError, match=message):
        model(DATA, treatment, **options)


def test_refused_regressors():
    with pytest.raises(InputError, match="does not go in the formula"):
        ClusterKernelReg.from_formula("y ~ x + d", DATA, "g", effect_of="d")
    with pytest.raises(InputError, match="absorb part or all of the effect"):
        model(DATA.assign(x=DATA.fixed_x), "whole", absorb="g")
    few = DATA.assign(x=np.where(DATA.d, DATA.level + 1, DATA.year % 4))
    with pytest.raises(InputError, match="in the rows with d = 1, which have 2"):
        model(few).fit()


@pytest.mark.parametrize("options", [{"cov_type": "lambda"}, {"bw": "cr-rot"}])
def test_the_papers_formulas_are_refused(options):
    with pytest.raises(InputError, match="not allow for effect_of="):
        model(DATA).fit(**options)
