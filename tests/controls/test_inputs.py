"""Controls and effects, however they are given, go through the same rows as everything else."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse

from clusternp import ClusterKernelReg
from clusternp.exceptions import DataWarning, InputError
from tests.samples import panel

DATA = panel(units=30).eval("state = g // 3").eval("high = w > 1.5")
POINTS = [-1.0, 0.0, 1.0]


def model(data=DATA, controls="z + kind", absorb=("g", "t"), formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(
        formula, data, "g", controls=controls, absorb=absorb, **options
    )


def numbers(built):
    res = built.fit(0.8)
    found = res.get_prediction(POINTS)
    return np.r_[found.predicted, found.se, res.nobs]


EXPECTED = numbers(model())
DUMMIES = np.column_stack([DATA.z, DATA.kind == "b", DATA.kind == "c"])
BACKWARDS = DATA[::-1]


@pytest.mark.parametrize(
    "build",
    [
        lambda: model(controls=["z", "kind"], absorb="g + t"),
        lambda: model(controls=["I(1e9 + z * 1e3)", "C(kind, Sum)"], absorb=["C(t)", "g"]),
        lambda: model(controls="~ 0 + C(kind, levels=['c', 'a', 'b']) + I(z * 1e-8)"),
        lambda: model(controls="z + kind + C(t)", absorb="g"),
        lambda: model(controls="z + kind + C(g) + C(t)", absorb=None),
        lambda: model(controls="DATA.z + C(BACKWARDS.kind)"),
        lambda: model(controls=BACKWARDS[["z", "kind"]], absorb=[BACKWARDS.g, DATA.t.to_numpy()]),
        lambda: model(controls=DATA.columns[2:4], absorb=np.array(["g", "t"])),
        lambda: model(controls=["z", DATA.kind], absorb=["g", DATA.t]),
        lambda: model(controls=sparse.csr_array(DUMMIES)),
        lambda: model(controls=DUMMIES, absorb=DATA[["g", "t"]].to_numpy()),
        lambda: model(controls="np.column_stack([z, kind == 'b', kind == 'c'])"),
        lambda: model(DATA.sample(frac=1, random_state=0).set_index(["g", "t"])),
        lambda: model(DATA.convert_dtypes(dtype_backend="pyarrow")),
        lambda: model(DATA.assign(z=DATA.z.map(repr), t=pd.to_datetime(DATA.t, unit="D"))),
        lambda: model(DATA.astype({"kind": pd.CategoricalDtype(list("zcba")), "z": object})),
        lambda: model(pl.from_pandas(DATA)),
        lambda: model(
            DATA.rename(columns={"z": "my z", "t": "a+b"}), ["my z", "C(kind)"], ["g", "a+b"]
        ),
        lambda: ClusterKernelReg(
            DATA.y, DATA.x, DATA.g, controls=BACKWARDS[["kind", "z"]], absorb=DATA[["g", "t"]]
        ),
        lambda: ClusterKernelReg(
            DATA.y, DATA.x, DATA.g, controls=DUMMIES.tolist(), absorb=[list(DATA.g), list(DATA.t)]
        ),
    ],
)
def test_every_spelling_gives_the_same_curve(build):
    assert_allclose(numbers(build()), EXPECTED, rtol=1e-8)


def test_shifts_and_scales_of_x_and_y_carry_through():
    moved = model(DATA.eval("x = 1e6 + 1e3 * x").eval("y = y + 1e8")).fit(800)
    found = moved.get_prediction(1e6 + 1e3 * np.array(POINTS))
    assert_allclose(np.r_[found.predicted - 1e8, found.se], EXPECTED[:-1], atol=1e-6)


@pytest.mark.parametrize("absorb", ["state:t", "state^t", ["g", "state : t"]])
def test_an_effect_for_each_combination(absorb):
    by_hand = ["cell", "g"] if isinstance(absorb, list) else "cell"
    data = DATA.eval("cell = 100 * state + t")
    assert_allclose(numbers(model(absorb=absorb)), numbers(model(data, absorb=by_hand)))


@pytest.mark.parametrize(
    "controls",
    [
        "z * kind + high",
        "z:kind + np.log(w)",
        "(z + w + high)**2",
        "C(kind, Treatment('b')):high + I(z > 0)",
        "bs(w, df=4) + center(z)",
        "pd.cut(w, [0, 1, 2, 3]) + kind.str.upper()",
        "C(state // 2) / z",
    ],
)
def test_columns_names_and_coefficients_are_those_of_statsmodels(controls):
    # With a dummy for each value of x, the first step is an ordinary regression.
    data = DATA.assign(x=DATA.x.round().clip(-2, 2))
    ours = model(data, controls, "t", weights="w").fit(1.0).params
    theirs = smf.wls(f"y ~ C(x) + C(t) + {controls}", data, weights=data.w).fit().params
    theirs = theirs[~theirs.index.str.match(r"Intercept|C\([xt]\)")]
    pd.testing.assert_series_equal(ours.sort_index(), theirs.sort_index(), rtol=1e-8)


@pytest.mark.parametrize(
    "controls",
    [
        "z + kind",
        ["z", "kind"],
        "I(z > 0) + C(kind):center(z)",
        "cr(z, df=4, constraints='center') + kind",
    ],
)
def test_missing_rows_subsets_and_weights_stay_in_step(controls):
    position = pd.Series(np.arange(len(DATA)))
    data = DATA.assign(
        z=DATA.z.mask(position % 11 == 0),
        kind=DATA.kind.mask(position % 13 == 0).mask(position % 17 == 0, "unused"),
        t=DATA.t.mask(position % 19 == 0),
        y=DATA.y.mask(position % 17 == 0),
        w=DATA.w.mask(position % 23 == 0, 0),
    ).set_axis(position % 7)
    options = {"formula": "y ~ center(x)", "weights": "w"}
    found = model(data, controls, subset=(data.g != 4).to_numpy(), **options)
    by_hand = model(data.dropna().query("g != 4 and w > 0"), controls, **options)
    assert_allclose(numbers(found), numbers(by_hand), rtol=1e-9)
    pd.testing.assert_series_equal(found.fit(1).params, by_hand.fit(1).params)
    with pytest.raises(InputError, match=r"Missing values:.*'t' has \d+.*kind\)?' has \d+"):
        model(data, controls, missing="raise")


def test_a_lagged_control_drops_the_first_row_of_each_unit():
    lagged = DATA.assign(lag=DATA.groupby("g").z.shift())
    assert_allclose(numbers(model(controls="z.groupby(g).shift()")), numbers(model(lagged, "lag")))


def test_the_callers_frame_may_change_afterwards():
    data = DATA.copy()
    built = model(data, data[["z", "kind"]])
    data.loc[:, ["z", "y", "t"]] = 0
    assert_allclose(numbers(built), EXPECTED)


def test_nothing_to_adjust_for_is_the_plain_fit():
    assert model(controls=[], absorb=[]).fit(0.8).cov_type == "lambda"
    assert model(controls="1", absorb="").fit(0.8).params.empty


def test_codes_with_a_leading_zero_are_categories():
    data = DATA.assign(unit=DATA.g.map("{:02d}".format))
    assert_allclose(numbers(model(data, "z + kind + unit", "t")), EXPECTED, rtol=1e-8)


def test_a_few_labels_among_numbers_are_categories():
    data = DATA.assign(children=np.array(["0", "1", "2", "3+"])[DATA.t % 4])
    assert model(data, "children", "g").fit(0.8).params.index[-1] == "children[T.3+]"


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ("z + kind + I(2 * z + 1)", r"collinear with the effects.*: I\(2 \* z \+ 1\)\."),
        ("z + kind + state + I(t**2)", r"collinear.*: state, I\(t \*\* 2\)\."),
        ("z + kind + I(0 * z + 0.1)", "constant or collinear"),
        ("z + kind + I(z < 99)", r"constant or collinear.*: I\(z < 99\)"),
    ],
)
def test_a_control_that_adds_nothing_is_dropped_with_a_warning(controls, message):
    with pytest.warns(DataWarning, match=message) as caught:
        built = model(controls=controls)
    assert len(caught) == 1 and str(caught[0].message) in built.fit(0.8).notes
    assert_allclose(numbers(built), EXPECTED, rtol=1e-9)
    assert len(built.fit(0.8).params) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "np.log(z + 1)"}, "undefined in .* rows whose data are complete"),
    ],
)
def test_doubtful_controls_get_a_warning(options, message):
    with pytest.warns(DataWarning, match=message):
        model(**options)


@pytest.mark.parametrize("role", ["controls", "absorb"])
def test_labels_that_differ_in_case_are_refused(role):
    with pytest.raises(InputError, match="differ only in case"):
        model(**{"controls": None, role: DATA.kind.mask(DATA.high, "A")})
