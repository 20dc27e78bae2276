"""Inputs that give a result, with one warning or note."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import (
    InputError,
    UndefinedEstimateWarning,
    UnreliableIntervalWarning,
)
from tests.data.routes import by_arrays, by_formula, every_route, line
from tests.samples import survey, tolerate_thin_data

regression_routes = pytest.mark.parametrize("route", [by_formula, by_arrays])


@regression_routes
@pytest.mark.parametrize("method", ["predict", "get_prediction"])
def test_a_point_outside_the_data(route, method):
    with pytest.warns(UndefinedEstimateWarning, match="1 of 3 points.*Widen") as caught:
        found = getattr(route(line()).fit(2), method)([5, 100, 6])
    assert_allclose(getattr(found, "predicted", found), [11, np.nan, 13])
    assert len(caught) == 1


@every_route
def test_a_missing_point_keeps_its_row(route):
    res, new = route(line()).fit(2), pd.DataFrame({"x": [1, np.nan, 3]}, index=[0, 0, 0])
    with pytest.warns(UndefinedEstimateWarning, match="missing") as caught:
        found, table = res.predict(new), res.get_prediction(new).summary_frame()
    expected = res.predict([1, 3]) if "density" in route.__name__ else [3, 7]
    assert_allclose([found, table["mean"]], [np.insert(np.array(expected, float), 1, np.nan)] * 2)
    assert found.index.tolist() == table.index.tolist() == [0, 0, 0] and len(caught) == 2


@regression_routes
def test_a_local_line_needs_two_distinct_values(route):
    res = route(line().assign(x=[0] * 6 + [5] * 6)).fit(0.4)
    with pytest.warns(UndefinedEstimateWarning, match="distinct"):
        assert np.isnan(res.predict([0]))


@every_route
@pytest.mark.filterwarnings("ignore::clusternp.exceptions.BandwidthWarning")
@pytest.mark.parametrize("shape", ["clumps", "outlier", "ties"])
def test_the_search_finishes_on_awkward_regressors(route, shape):
    data = survey()
    data["x"] = {
        "clumps": data.x / 10 + 10 * (data.index % 3),
        "outlier": data.x.where(data.index > 0, 1e7),
        "ties": data.x.round(),
    }[shape]
    res = route(data).fit("cr-cv")
    assert np.isfinite(res.predict([data.x.median()])).all() and res.bw[0] < 30
    assert "Bandwidth used" in str(res.summary())


@every_route
@pytest.mark.parametrize(
    ("data", "at", "message"),
    [
        (line(1), 5, "only 4 clusters"),
        (survey().assign(g=lambda d: d.g.clip(lower=15)), 0, "One cluster holds"),
        (survey().assign(x=lambda d: d.x + 20 * (d.g < 5)), 20, "Thin data"),
    ],
)
def test_few_clusters_are_flagged(route, data, at, message):
    res = route(data).fit(2, at=[at])
    with pytest.warns(UnreliableIntervalWarning, match=message) as caught:
        assert np.isfinite(res.conf_int()).all(axis=None)
    assert len(caught) == 1 and any(message in note for note in res.notes)


@pytest.mark.parametrize("cov_type", ["cr1", "cr2", "cr3"])
def test_a_point_reached_by_one_cluster_has_no_sandwich_error(cov_type):
    res = by_formula(survey().assign(x=lambda d: d.x + 20 * (d.g == 0))).fit(1)
    with pytest.warns(UndefinedEstimateWarning, match="standard error is NaN"):
        prediction = res.get_prediction([20], cov_type)
    assert np.isfinite(prediction.predicted) and np.isnan(prediction.se)


@every_route
def test_singletons(route):
    model = route(survey().assign(g=lambda d: d.index))
    assert model.fit("cr-cv").bw == model.fit("cv").bw
    if isinstance(model, ClusterKernelReg):
        for cov_term in ("normal", "independent", "kernel"):
            table = model.fit(0.4, cov_term=cov_term).summary_frame()
            assert (table.lambda_se == table.cr_se).all()


@every_route
@pytest.mark.parametrize(("paired", "noted"), [(0, True), (20, True), (200, False)])
def test_clusters_of_one_row_get_a_note(route, paired, noted):
    data = survey().assign(g=lambda d: np.where(d.index < paired, d.index // 2, d.index))
    note = f"{len(data) - paired} of the {data.g.nunique()} clusters in 'g' are one row"
    assert (note in " ".join(route(data).fit(0.5).notes)) == noted


@tolerate_thin_data
@regression_routes
@pytest.mark.parametrize("bw", ["cr-cv", "cv", "cr-rot", "rot", 2])
@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_fit(route, bw, slope):
    res = route(line().assign(y=lambda d: slope * d.x + 0.1)).fit(bw, cov_type="cr3")
    table = res.summary_frame()
    assert_allclose(table["mean"], slope * table.x + 0.1, atol=1e-12)
    assert_allclose(table[["mean_se", "iid_se", "lambda_se"]], 0, atol=1e-12)
    for cov_type in ("cr3", "lambda"):
        assert_allclose(
            np.ptp(res.get_prediction(cov_type=cov_type).conf_band(rng=0), axis=1), 0, atol=1e-9
        )
    assert "nan" not in str(res.summary())


@every_route
def test_spacing_does_not_split_a_cluster_and_blank_text_is_missing(route):
    model = route(line().assign(g=["North ", "South", "North", " "] * 3))
    assert (model.nobs, sorted(set(model.groups))) == (9, ["North", "South"])


@every_route
def test_ids_that_differ_in_case_are_refused_and_both_remedies_work(route):
    data = line().assign(g=["North", "north", "South", None] * 3)
    with pytest.raises(InputError, match=r"'North' and 'north'.*str.lower\(\).*method='dense'"):
        route(data)
    assert route(data.assign(g=data.g.str.lower())).n_groups == 2
    assert route(data.assign(g=data.g.rank(method="dense"))).n_groups == 3


@pytest.mark.parametrize("role", ["by", "absorb", "controls"])
def test_untidy_labels_give_the_results_of_tidy_ones(role):
    data = survey()
    untidy = data.assign(arm=data.arm.where(data.w > 1, " " + data.arm + "\u00a0"))
    one, other = (
        ClusterKernelReg.from_formula("y ~ x", each, "g", **{role: "arm"}).fit(1.0)
        for each in (data, untidy)
    )
    near = data.x.abs() < 1
    assert str(one.summary()) == str(other.summary())
    assert_allclose(other.predict(untidy[near]), one.predict(data[near]))


@tolerate_thin_data
def test_only_cluster_level_regressors():
    model = by_formula(survey().assign(x=lambda d: d.z))
    res = model.fit(0.5)
    assert_allclose(res.conf_int(), model.fit(0.5, form="exact").conf_int())
    assert any("outside the paper's theory" in note for note in res.notes)


def test_an_interval_of_no_width_is_flagged():
    res = by_formula(survey().assign(y=lambda d: (d.x > 1) & (d.w > 2))).fit(0.2, cov_type="cr3")
    with pytest.warns(UnreliableIntervalWarning, match="1 of 2 points.*no width"):
        assert res.get_prediction([-0.5, 1.2]).se[0] < 1e-12


@tolerate_thin_data
def test_two_rows_leave_no_row_between_the_default_quantiles():
    assert by_formula(line()[:2]).fit(2).test_linear(rng=0).pvalue == 1


@pytest.mark.parametrize(
    "pair",
    [
        ("Bogot\u00e1", "Bogota\u0301"),
        ("A12", "\uff21\uff11\uff12"),
        ("Cote d'Ivoire", "Cote d\u2019Ivoire"),
        ('"North"', "\u201cNorth\u201d"),
        ("Guinea-Bissau", "Guinea\u2013Bissau"),
        ("Peru", "\ufeffPeru\u200b"),
        (77, "77"),
    ],
)
def test_ids_that_print_alike_are_one_cluster(pair):
    data = survey()
    groups = data.g.astype(object).replace(dict(enumerate(pair)))
    found, merged = (ClusterKernelReg(data.y, data.x, g).fit(0.5) for g in (groups, data.g.clip(1)))
    assert found.n_groups == 39
    assert_allclose(found.get_prediction([0]).se, merged.get_prediction([0]).se)


def test_ids_with_different_accents_are_different():
    data = survey()
    groups = data.g.astype(str).replace({"0": "Mal\u00e9", "1": "Male"})
    assert ClusterKernelReg(data.y, data.x, groups).fit(0.5).n_groups == 40
