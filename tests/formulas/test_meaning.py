"""What a term means: on types, on missing values and on new data."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, datasets
from clusternp.exceptions import DataWarning, InputError, UndefinedEstimateWarning
from tests.samples import survey

BASE = survey().iloc[:120]
DATA = BASE.assign(
    k=20 + BASE.index % 90,
    code=np.where(BASE.index % 2, "01", "02"),
    works=BASE.index % 3 > 0,
    wage=(5 + BASE.x).where(BASE.index % 3 > 0),
    day=pd.date_range("2020", periods=120, freq="9D").where(BASE.index % 3 > 0),
    job=pd.Series(np.where(BASE.x > 0, "farm", "shop")).where(BASE.index % 3 > 0),
)
GAPMINDER = datasets.load_gapminder()
RATES = pd.Series({"01": 0.5, "02": 2.0})


def high(wage):
    return np.where(wage > 5, 1.0, 0.0)


def log_or_zero(wage):
    return np.log1p(wage.fillna(0))


def model_of(formula, data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **options)


def outcome(term, data=DATA):
    model = model_of(f"{term} ~ x", data)
    return pd.Series(model.endog, model.groups.index)


def assert_outcome(term, expected, data=DATA):
    found, expected = outcome(term, data), pd.Series(expected, data.index).dropna()
    assert found.index.equals(expected.index)
    assert_allclose(found, expected.astype(float), rtol=1e-12)


@pytest.mark.parametrize(
    ("term", "kind", "expected"),
    [
        ("I(k**2)", "int8", DATA.k**2),
        ("I(30 - k)", "uint8", 30 - DATA.k),
        ("np.log(k)", "int8", np.log(DATA.k)),
        ("np.log(k)", "float32", np.log(DATA.k)),
        ("I(k**12)", "int64", DATA.k**12.0),
        ("I(k**-1)", "int64", 1 / DATA.k),
        ("I(k & 1)", "int64", DATA.k % 2),
        ("I((k + 2**62) % 2)", "int64", DATA.k % 2),
        ("k.astype(str).str.len()", "int64", 2 + (DATA.k > 99)),
        ("np.log(k)", str, np.log(DATA.k)),
        ("I(k * 2)", str, DATA.k * 2),
        ("I(k + k.shift(1))", str, DATA.k + DATA.k.shift(1)),
        ("I(k == 25)", str, DATA.k == 25),
        ("k.str[0]", str, DATA.k.astype(str).str[0].astype(int)),
        ('I(code == "01")', str, DATA.index % 2),
        ('np.where(code == "01", k, 0)', str, DATA.k * (DATA.index % 2)),
        ('np.where(code == "01", np.log(k), 0)', str, np.log(DATA.k) * (DATA.index % 2)),
        ("code.map(RATES)", int, DATA.code.map(RATES)),
    ],
)
def test_a_term_sees_the_columns_types(term, kind, expected):
    assert_outcome(term, np.asarray(expected), DATA.astype({"k": kind}))


def test_long_integers_and_mixed_columns():
    data = DATA.assign(big=DATA.k + 2**60, mixed=[k if k % 2 else str(k) for k in DATA.k])
    assert_outcome("I(big * 100)", 100.0 * data.big, data)
    assert_outcome("I(big % 2)", DATA.k % 2, data)
    assert_outcome("mixed.isin([24, 25])", DATA.k.isin([24, 25]), data)


def test_float32_equals_the_number_that_it_prints_as():
    data = DATA.assign(k=(DATA.k / 10).astype("float32"))
    assert_outcome("I(k == 2.1)", DATA.k == 21, data)
    res = model_of("y ~ I(x + (k > 2.2))", data).fit(1)
    assert_allclose(res.predict({"x": [0.0], "k": [2.33]}), res.predict([1]))


def test_a_doubtful_type_is_reported():
    with pytest.raises(InputError, match="treats them as text.*pd.to_numeric"):
        assert_outcome("k.rank()", DATA.k.astype(str).rank(), DATA.astype({"k": str}))
    with pytest.warns(DataWarning, match="'k' as integers, which can overflow"):
        assert_outcome("np.log(k**12)", 12 * np.log(DATA.k))
    with pytest.raises(InputError, match=r"'other'.*'\.'.*na_values"):
        outcome("I(k + other)", DATA.astype({"k": str}).assign(other=["."] + ["1"] * 119))
    with pytest.raises(InputError, match="cannot be computed.*shfit"):
        outcome("x.groupby(job).shfit()")


def test_a_term_sees_the_index():
    data = DATA.set_index(["g", "k"]).sample(frac=1, random_state=0)
    assert_outcome("x.groupby(level='g').shift()", data.x.groupby(level="g").shift(), data)


@pytest.mark.parametrize("kind", [float, "Float64", "double[pyarrow]", object])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.where(works, wage, 0)", DATA.wage.fillna(0)),
        ("wage.where(works, 0)", DATA.wage.fillna(0)),
        ("np.where(pd.isna(wage), 0, wage > 5)", DATA.wage > 5),
        ("I(works & (wage > 5))", DATA.wage > 5),
        ("I(wage.fillna(0) > 5)", DATA.wage > 5),
        ("I((wage > 5).fillna(False))", DATA.wage > 5),
        ("wage.notna()", DATA.works),
        ("wage.groupby(g).transform('count')", DATA.works.groupby(DATA.g).transform("sum")),
        ("np.fmax(np.array(wage, float), 4)", DATA.wage.fillna(4).clip(4)),
        ("log_or_zero(wage)", np.log1p(DATA.wage.fillna(0))),
        ("wage.groupby(g).transform('median')", DATA.wage.groupby(DATA.g).transform("median")),
    ],
)
def test_a_term_that_fills_its_gaps_keeps_every_row(term, expected, kind):
    assert_outcome(term, expected, DATA.astype({"wage": kind}))


@pytest.mark.parametrize(
    "term",
    [
        "I(wage > 5)",
        "I(wage > -99)",
        "I(DATA.wage > 5)",
        "wage.gt(5)",
        "wage.between(4, 5)",
        "wage.round().isin([5])",
        "np.digitize(wage, [4, 5])",
        "np.where(wage > 5, 1, 2)",
        "np.where(wage, 1, 2.5)",
        "wage.where(wage > 5, 0)",
        "np.select([wage > 5, wage > 4], [2.0, 1.0])",
        "I((wage > 5) * x.ffill())",
        "I((wage > 5).astype(int) == 1)",
        "high(wage)",
        "wage.apply(lambda w: 1.0 if w > 5 else 0.0)",
        "np.array([float(w > 5) for w in wage])",
        'I(job == "farm")',
        'job.str.startswith("f")',
        'job.astype("category").cat.codes',
        'day.between("2000", "2021")',
        "day.dt.is_leap_year",
    ],
)
def test_a_guess_at_a_missing_value_drops_the_row(term):
    assert outcome(term).index.equals(DATA.index[DATA.works])


def test_gaps_that_a_term_makes_are_followed_too():
    lead = DATA.x.groupby(DATA.g).shift(-1)
    assert_outcome("I(x.groupby(g).shift(-1) > 0)", (lead > 0).where(lead.notna()))
    assert_outcome("I((wage > 5).shift(1))", (DATA.wage > 5).where(DATA.works).shift(1))
    with pytest.warns(DataWarning, match=f"undefined in {(DATA.x < 0).sum()} rows"):
        assert_outcome("I(np.log(x) > 0)", (DATA.x > 1).where(DATA.x > 0))
    with pytest.raises(InputError, match="enters the rows that are kept"):
        outcome("I((wage > 5).groupby(g).transform('mean'))")


def test_a_point_is_missing_where_its_row_would_be_dropped():
    res = model_of("y ~ I(x + high(wage) + np.where(works, 0, 1))").fit(1)
    new = {"x": [0.0, 0, 0], "wage": [6, np.nan, 4], "works": [True, True, None]}
    with pytest.warns(UndefinedEstimateWarning, match="2 of 3 points.*missing"):
        assert_allclose(res.predict(new), [*res.predict([1]), np.nan, np.nan])


@pytest.mark.parametrize("order", [["country", "year"], ["year"], ["lifeExp"]])
def test_years_since_the_first_are_not_counted_from_the_new_data(order):
    data = GAPMINDER.sort_values(order)
    formula = "lifeExp ~ I(year - year.min())"
    res = ClusterKernelReg.from_formula(formula, data, groups="country").fit("cr-cv")
    with pytest.raises(InputError, match="depends on the other rows"):
        res.predict({"year": [1997, 2007]})
    assert_allclose(res.predict({"year": [1952, 1997, 2007]})[1:], [64.99, 67.01], atol=0.005)


@pytest.mark.filterwarnings("ignore:The estimate is NaN at 1 of 120")
@pytest.mark.parametrize("term", ["x.shift(1)", "x.cummax()", "I(x - x.mean())", "x.rank()"])
def test_a_term_that_looks_at_other_rows_takes_the_whole_frame_only(term):
    data = DATA.assign(y=DATA.y.where(DATA.index != 7)).set_axis(DATA.index % 50)
    res = model_of(f"I(y + 0 * x.shift(1)) ~ {term}", data).fit(120)
    kept = (np.arange(120) > 0) & data.y.notna()
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(each.predict(data)[kept.to_numpy()], res.fittedvalues)
        for part in (data[10:12], data[::-1][1:]):
            with pytest.raises(InputError, match="depends on the other rows"):
                each.predict(part)


def test_a_guess_shows_at_a_single_new_point():
    res = model_of("y ~ I(x + wage.round().map(lambda w: int(w == 5)))").fit(1)
    with pytest.warns(UndefinedEstimateWarning, match="missing"):
        assert res.predict({"x": 0.0, "wage": np.nan}).isna().all()


def test_a_term_that_only_fills_gaps_takes_points_without_any():
    res = model_of("y ~ np.log(wage.ffill())", DATA[1:]).fit(1)
    assert_allclose(res.predict({"wage": [4, 5]}), res.predict(np.log([4, 5])))
    with pytest.raises(InputError, match="depends on the other rows"):
        res.predict({"wage": [4, np.nan]})


def test_new_data_take_the_types_of_the_fit():
    data = DATA.assign(level=pd.Categorical(DATA.k % 3, [2, 0, 1], ordered=True))
    res = model_of('y ~ I(level.cat.codes + (code == "01") + k**2 / 1e4)', data[data.level > 2])
    res = pickle.loads(pickle.dumps(res.fit(1)))
    new = {"level": [1], "code": ["01"], "k": np.array([100], "int8")}
    assert_allclose(res.predict(new), res.predict([4]))
    with pytest.raises(InputError, match="'code'.*must be text"):
        res.predict(new | {"code": [1]})


@pytest.mark.parametrize(
    "term",
    ["center(x)", "standardize(x, ddof=1)", "center(np.exp(x))", "bs(x, df=3).iloc[:, 2]"],
)
def test_what_a_transform_learnt_is_kept(term):
    res = model_of(f"y ~ {term}").fit(3)
    model = pickle.loads(pickle.dumps(res.model))
    for each in (res, pickle.loads(pickle.dumps(res)), copy.deepcopy(res), model.fit(3)):
        assert_allclose(each.predict(DATA[5:7]), res.fittedvalues[5:7])


def test_center_learns_from_the_values_that_it_is_given():
    lag = DATA.x.shift(1)
    assert_outcome("center(x.shift(1))", lag - lag.mean())
    assert_outcome("standardize(x, ddof=1)", (DATA.x - DATA.x.mean()) / DATA.x.std())


def test_a_longer_vector_is_cut_only_where_the_term_needs_its_rows():
    everyone, part = DATA.z, DATA[60:]
    by_cluster = pd.Series(np.arange(200.0) ** 2)  # noqa: F841
    for term, expected in [
        ("I(x - everyone)", part.x - part.z),
        ("I(x - everyone.mean())", part.x - everyone.mean()),
        ("g.map(by_cluster)", part.g**2),
    ]:
        for data, subset in [(part, None), (DATA, part.index)]:
            model = ClusterKernelReg.from_formula(f"y ~ {term}", data, "g", subset=subset)
            assert_allclose(model.exog[:, 0], expected)
        res = model.fit(50)
        assert_allclose(res.predict(part[:2].assign(everyone=part.z)), res.fittedvalues[:2])
    assert_allclose(
        model_of("y ~ I(x * code.map(RATES))", DATA.to_dict("list")).exog[1], DATA.x[1] / 2
    )
