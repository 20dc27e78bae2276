"""The side of each row: ``treated``, the rows on the cutoff, and floating-point error."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp.exceptions import InputError
from tests.cutoff.designs import model
from tests.samples import REFERENCE

RULES = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


def whole_numbers(low=10, high=50, n=4000):
    rng = np.random.default_rng(0)
    k, noise = rng.integers(low, high + 1, n), rng.normal(size=(2, n))
    columns = {"k": k, "g": np.arange(n) // 40, "e": noise[0] / 10, "z": 5 + noise[1]}
    return pd.DataFrame(columns | {"u": rng.random(n)})


def assigned(treated):
    data = whole_numbers().assign(x=lambda d: d.k, d=lambda d: RULES[treated](d.k, 30) * 1.0)
    return data.assign(y=data.x / 10 + 2 * data.d + data.e)


@pytest.mark.parametrize("treated", RULES)
@pytest.mark.parametrize("options", [{}, {"controls": "z", "absorb": "g"}, {"treatment": "d"}])
def test_the_effect_is_treated_less_untreated(treated, options):
    data = assigned(treated)
    res = model(data, cutoff=30, treated=treated, **options).fit()
    assert abs(res.effect - 2) < 0.06 and f"x {treated} 30" in str(res.summary())
    assert pickle.loads(pickle.dumps(res)).effect == res.effect
    assert_allclose(res.test_balance("I(d + e / 10)").table.estimate, 1, atol=0.01)
    near = data[(data.x - 30).abs() < res.half_width]
    assert res.counts.loc["rows", "right" if ">" in treated else "left"] == near.d.sum()


@pytest.mark.parametrize(("treated", "mirrored"), [("<=", ">="), ("<", ">")])
@pytest.mark.parametrize("deriv", [0, 1])
def test_a_treated_left_side_mirrors_a_treated_right_one(treated, mirrored, deriv):
    data = assigned(treated)
    res = model(data, cutoff=30, treated=treated, deriv=deriv).fit(9)
    other = model(data.assign(x=-data.x), cutoff=-30, treated=mirrored, deriv=deriv).fit(9)
    assert_allclose([res.effect * (-1) ** deriv, res.se], [other.effect, other.se])
    placebos = res.placebo_cutoffs(20, half_width=8), other.placebo_cutoffs(-20, half_width=8)
    assert_allclose(placebos[0].table.estimate * (-1) ** deriv, placebos[1].table.estimate)


def test_the_figure_draws_the_rows_at_the_cutoff_with_their_side():
    ax = model(assigned("<="), cutoff=30, treated="<=").fit().plot_fit().axes[0]
    assert_allclose(dict(ax.collections[0].get_offsets().tolist())[30], 5, atol=0.05)
    assert_allclose(ax.lines[-1].get_ydata(), [5, 3], atol=0.06)


def test_a_control_times_the_treated_side_is_centred():
    data = assigned("<=").assign(y=lambda d: d.y + d.d * (d.z - 5), both=lambda d: d.d * d.z)
    for controls in "z + z:I(x <= 30)", "z + both":
        assert abs(model(data, cutoff=30, treated="<=", controls=controls).fit().effect - 2) < 0.08


@pytest.mark.parametrize(("true", "given"), [("<=", ">="), (">", ">="), (">=", ">"), ("<", "<=")])
@pytest.mark.parametrize("exceptions", [0, 0.1])
def test_a_treatment_shows_that_the_rows_at_the_cutoff_are_misplaced(true, given, exceptions):
    data = assigned(true).assign(d=lambda d: d.d.mask(d.u < exceptions, 1 - d.d))
    with pytest.raises(InputError, match=f"belong to the other side.*Give treated='{true}'"):
        model(data, cutoff=30, treated=given, treatment="d")
    for remedy in {"treated": true}, {"treated": given, "donut": 0.5}:
        assert model(data, cutoff=30, treatment="d", **remedy).nobs > 3800


def test_one_exception_at_the_cutoff_is_no_evidence():
    data = assigned(">=").assign(d=lambda d: d.d.mask(d.u < 0.15, 1 - d.d))
    data = data.assign(x=data.x.mask(data.index == 0, 29.5), d=data.d.mask(data.index == 0, 0))
    assert model(data, cutoff=29.5, treatment="d").nobs == len(data)


def test_another_comparison_is_refused():
    with pytest.raises(InputError, match="treated='=='"):
        model(assigned(">="), cutoff=30, treated="==")


GRADES = whole_numbers(5, 40).assign(
    gpa=lambda d: (d.k / 10).astype("float32"),
    wide=lambda d: d.gpa.astype(float),
    product=lambda d: d.k.astype("float32") * np.float32(0.1),
    centred=lambda d: (d.wide - 2.3).astype("float32"),
    year=lambda d: (1985 + d.k / 10).astype("float32").astype(float) - 1987.3,
    total=lambda d: d.k * 0.1,
    average=lambda d: d.gpa.where(d.k == 23, d.gpa + 0.08 * (d.u - 0.5)).astype("float32"),
    stata=lambda d: (d.average.astype(float) - 2.3).astype("float32"),
)


@pytest.mark.parametrize("treated", [">=", ">"])
@pytest.mark.parametrize(
    ("term", "cutoff"),
    [
        ("gpa", 2.3),
        ("I(gpa - 2.3)", 0),
        ("I(2 * gpa - 4.6)", 0),
        ("I(gpa * 10)", 23),
        ("I((gpa - 2.3) / gpa.std())", 0),
        ("np.log(gpa / 2.3)", 0),
        ("np.log(gpa)", np.log(2.3)),
        ("I(gpa**2)", 5.29),
        ("I(wide - 2.3)", 0),
        ("product", 2.3),
        ("I(product - 2.3)", 0),
        ("centred", 0),
        ("year", 0),
        ("I(total - 2.3)", 0),
        ("average", 2.3),
        ("I(average - 2.3)", 0),
        ("stata", 0),
    ],
)
def test_floating_point_error_moves_no_row_across(term, cutoff, treated):
    right = RULES[treated](GRADES.k, 23)
    data = GRADES.assign(y=2 * right + GRADES.e)
    res = model(data, formula=f"y ~ {term}", cutoff=cutoff, treated=treated).fit()
    assert abs(res.effect - 2) < 0.06
    assert f"{(~right).sum()} | {right.sum()}" in str(res.summary())


def test_the_summary_says_that_it_moved_rows():
    notes = model(GRADES, formula="e ~ centred").fit().notes
    assert f"{(GRADES.k == 23).sum()} rows miss the cutoff by 4.8e-08" in " ".join(notes)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("x", "cutoff"),
    [
        (GRADES.k, 23.0001),
        (GRADES.k, 23 + 1e-9),
        (GRADES.k / 2, 11.5 + 1e-9),
        (GRADES.k / 10, 2.30001),
        ((GRADES.k - 23.0).replace(0, -0.000005), 0),
        (((GRADES.k - 23) / 10).replace(0, -0.000005), 0),
    ],
)
def test_a_cutoff_or_a_value_that_was_moved_on_purpose_stays(x, cutoff, dtype):
    data = GRADES.assign(x=x.astype(dtype), y=2 * (GRADES.k > 23) + GRADES.e)
    assert abs(model(data, cutoff=cutoff).fit().effect - 2) < 0.06


def test_an_older_file_keeps_its_sides_and_its_interval():
    res = clusternp.load(REFERENCE / "version6_rare_cutoff.cnp")
    for each in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(each.conf_int(), [-0.36639405808946246, 0.14767581121515472])
