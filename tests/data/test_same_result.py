"""Untidy inputs that must give the clean data's result."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import DataWarning
from tests.data.routes import by_arrays, by_formula, every_route, line, numbers
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
D = line(noise=1)

DISGUISES = {
    "shuffled": D.sample(frac=1, random_state=0),
    "duplicate index": D.set_axis([0, 1] * 6),
    "text index": D.set_axis(list("abcdefghijkl")),
    "multi-level index": D.set_index([D.g.rename("a"), D.x.rename("b")]),
    **{
        str(kind): D.astype(kind)
        for kind in (int, "uint8", "float32", "Int64", "Float64", object, str)
    },
    **{kind: D.astype(kind) for kind in ("int64[pyarrow]", "double[pyarrow]", "string[pyarrow]")},
    "decimals": D.map(Decimal),
    "padded text": D.map(lambda value: f" {value} "),
    "lists": D.to_dict("list"),
    "records": D.to_records(index=False),
    "polars": pl.DataFrame(D.to_dict("list")),
    "arrow": pa.table(D.to_dict("list")),
    "text ids": D.assign(g=D.g.map("village {}".format)),
    "unused levels": D.assign(g=pd.Categorical(D.g, categories=range(-3, 9))),
    "float ids": D.assign(g=D.g / 10),
    "huge ids": D.assign(g=D.g + 2**62),
    "date ids": D.assign(g=pd.to_datetime(D.g, unit="D")),
    "object date ids": D.assign(g=[datetime.date(2020, 1, 1 + g) for g in D.g]),
    "unused column missing": D.assign(other=np.nan),
}


@every_route
@pytest.mark.parametrize("name", DISGUISES)
def test_disguised_data(route, name):
    assert_allclose(numbers(route(DISGUISES[name])), numbers(route(D)), rtol=1e-10)


@pytest.mark.parametrize("route", [by_formula, by_arrays])
@pytest.mark.parametrize("name", ["shuffled", "duplicate index", "text index", "multi-level index"])
def test_fitted_values_carry_the_kept_labels(route, name):
    data = DISGUISES[name].assign(y=lambda d: (2 * d.x + 1).where(d.x != 4))
    res, kept = route(data).fit(2), data.dropna()
    pd.testing.assert_series_equal(res.fittedvalues, kept.y, check_names=False)
    assert res.resid.index.equals(kept.index) and res.resid_leave_cluster_out.index.equals(
        kept.index
    )
    assert res.model.groups.tolist() == kept.g.tolist()


def test_a_boolean_outcome():
    binary = D.assign(y=D.y > 9)
    assert_allclose(numbers(by_formula(binary)), numbers(by_arrays(binary.astype(float))))


@every_route
@pytest.mark.parametrize("groups", [D[["g"]], D.g[::-1], D.g.to_numpy()[:, None], D.g.tolist()])
def test_groups_given_as_values(route, groups):
    assert_allclose(numbers(route(D, groups=groups)), numbers(route(D)))


@every_route
def test_a_shuffled_frame_of_groups_is_aligned_too(route):
    shuffled = D[["g"]].sample(frac=1, random_state=1)
    assert_allclose(numbers(route(D, groups=shuffled)), numbers(route(D)))


def test_names_with_spaces_and_accents():
    data = D.set_axis(["années d'école", "âge", "numéro du village"], axis=1)
    model = ClusterKernelReg.from_formula('Q("années d\'école") ~ âge', data, "numéro du village")
    assert_allclose(numbers(model), numbers(by_formula(D)))
    assert model.endog_names == "années d'école"


@every_route
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT, " "])
@pytest.mark.parametrize("column", ["x", "g", "w"])
def test_missing_rows_go_together(route, gap, column):
    data = D.assign(w=1 + D.x / 10).astype({column: object})
    data.loc[3, column] = gap
    model = route(data, weights="w")
    assert_allclose(numbers(model), numbers(route(data.drop(3), weights="w")))
    assert "Rows dropped,1\n" in model.fit(2).summary().as_csv()
    with pytest.raises(ValueError, match=f"'{column}' has 1"):
        route(data, weights="w", missing="raise")


def test_masked_entries_are_missing():
    masked = ClusterKernelReg(np.ma.masked_where(D.x == 3, D.y), D.x.to_numpy(), D.g.to_numpy())
    assert_allclose(numbers(masked), numbers(by_arrays(D.drop(3))))


@every_route
def test_missing_rows_can_remove_a_cluster(route):
    assert route(D.assign(x=D.x.where(D.g != 2))).n_groups == 3


@pytest.mark.parametrize(
    "subset", [D.x > 1, (D.x > 1)[::-1], (D.x > 1).tolist(), D.index[2:], "keep"]
)
def test_subset_keeps_groups_in_step(subset):
    assert_allclose(
        numbers(by_formula(D.assign(keep=D.x > 1), subset=subset)), numbers(by_formula(D[2:]))
    )


@pytest.mark.parametrize("column", ["x", "y"])
def test_lags_are_taken_before_rows_are_dropped(column):
    data = D.assign(**{column: D[column].where(D.x != 4)})
    lagged = ClusterKernelReg.from_formula("y ~ x.shift(1)", data, groups="g")
    assert_allclose(numbers(lagged), numbers(by_formula(data.assign(x=data.x.shift(1)).dropna())))


@pytest.mark.parametrize("column", ["x", "y", "g"])
def test_center_learns_from_the_kept_rows(column):
    data, kept = D.assign(**{column: D[column].where(D.x != 1)}), D.drop(1)
    res = ClusterKernelReg.from_formula("y ~ center(x)", data, groups="g").fit(2)
    assert_allclose(res.model.exog[:, 0], kept.x - kept.x.mean())
    assert_allclose(res.predict({"x": [3, 8]}), by_formula(kept).fit(2).predict([3, 8]))


def test_a_comparison_does_not_turn_missing_into_false():
    data = D.assign(y=D.y.where(D.x != 3))
    assert ClusterKernelReg.from_formula("I(y > 9) ~ x", data, groups="g").nobs == 11


def test_a_term_that_loses_rows_warns():
    with pytest.warns(DataWarning, match="undefined in 2 rows"):
        assert ClusterKDE.from_formula("~ np.sqrt(x - 2)", D, groups="g").nobs == 10


def test_names_are_looked_up_where_the_call_stands():
    y, x, village, factor = D.y, D.x.to_numpy() / 4, D.g[::-1], 4  # noqa: F841
    model = ClusterKernelReg.from_formula("y ~ I(factor * x)", groups="village")
    assert_allclose(numbers(model), numbers(by_formula(D)))
    assert_allclose(
        numbers(ClusterKernelReg.from_formula("D.y ~ D['x']", groups=D.g)), numbers(model)
    )


@every_route
@pytest.mark.parametrize("bw", [3, [3], np.array(3.0), {"x": 3}, pd.Series({"x": 3})])
def test_ways_to_give_a_bandwidth(route, bw):
    assert route(D).fit(bw).bw.tolist() == [3]


@every_route
def test_letter_case_and_the_papers_spellings(route):
    res = route(D, kernel="Epanechnikov").fit("CR_CV")
    assert (res.model.kernel, res.bandwidth.method) == ("epanechnikov", "cr-cv")
    assert route(D, kernel="quartic").kernel == "biweight"
    spelt = ["CI", "CI_CR", "CI_λ", "CR3", "cluster"]
    found = [by_formula(D).fit(2, cov_type=name).cov_type for name in spelt]
    assert found == ["iid", "cr", "lambda", "jackknife", "cr1"]


@every_route
@pytest.mark.parametrize("arrays", [False, True])
def test_the_callers_data_and_ours_stay_apart(route, arrays):
    data = {name: D[name].to_numpy().copy() for name in D} if arrays else D.copy()
    model = route(data)
    res = model.fit(2)
    pd.testing.assert_frame_equal(pd.DataFrame(data), D)
    if arrays:
        for column in data.values():
            column[:] = 0
    else:
        data.loc[:, :] = 0
    assert_allclose(numbers(model), numbers(route(D)))
    assert_allclose(res.predict({"x": [3]}), route(D).fit(2).predict([3]))


def test_a_terms_variables_are_copied_too():
    data = {name: D[name].to_numpy().copy() for name in D}
    res = ClusterKernelReg.from_formula("y ~ I(2 * x)", data, groups="g").fit(4)
    data["x"][:] = 0
    assert_allclose(res.predict({"x": [3]}), res.predict([6]))


def test_ways_to_give_points():
    data = D.assign(z=D.x**2 % 7)
    res = ClusterKernelReg.from_formula("y ~ np.log1p(x) + z", data, groups="g").fit(
        {"z": 9, "x": 2}
    )
    expected = res.predict([[np.log(4), 2]])
    assert res.bw.tolist() == [2, 9]
    for new in (
        {"z": 2, "x": 3},
        {"z": 2, "x": [3]},
        pd.Series({"z": 2, "x": 3}),
        pl.DataFrame({"x": [3], "z": [2]}),
        pd.DataFrame({"z": [2], "np.log1p(x)": [np.log(4)]}),
        [np.log(4), 2],
    ):
        assert_allclose(res.predict(new), expected)


ORDER = ["low", "unused", "high"]
ARMS = D.assign(arm=pd.Categorical(["high", "low"] * 6, ORDER, ordered=True), g=D.index // 3)


@pytest.mark.parametrize(
    "data",
    [
        ARMS,
        pa.table(ARMS),
        pl.DataFrame(ARMS.to_dict("list"), schema_overrides={"arm": pl.Enum(ORDER)}),
    ],
    ids=["pandas", "arrow", "polars"],
)
def test_an_ordered_category_keeps_its_order(data):
    res = by_formula(data, by="arm").fit(3)
    assert res.levels == ["low", "high"] and res["low"].model.exog[0] == 1


def test_a_column_named_by_a_number():
    model = by_formula(D.rename(columns={"g": 2020}), groups=2020)
    assert_allclose(numbers(model), numbers(by_formula(D)))


def test_ids_keep_their_digits_and_their_gaps():
    ids = [None, *(2**62 + g for g in D.g[1:])]
    arrow_nan = pd.arrays.ArrowExtensionArray(pa.array([np.nan, *D.g[1:].astype(float)]))
    for groups in (pl.Series(ids), pa.array(ids), [np.nan, *ids[1:]], pd.Series(arrow_nan)):
        assert_allclose(numbers(by_formula(D, groups=groups)), numbers(by_formula(D[1:])))
