import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, aimse, aimse_bandwidth
from clusternp.bandwidth.record import local_minima
from clusternp.bandwidth.search import Lattice, global_search
from clusternp.exceptions import BandwidthWarning, InputError
from clusternp.simulation import paper_design
from tests import brute_force
from tests.samples import survey, tolerate_thin_data


def model_of(data, formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **options)


@pytest.mark.parametrize("method", ["cv", "cr-cv"])
def test_weighted_criterion_equals_brute_force_with_an_undefined_row(method):
    data = survey()
    data.loc[0, "x"] = 5.5
    x, y, g, w = (data[name].to_numpy() for name in "xygw")
    errors = brute_force.residuals(x, y, 0.4, g if method == "cr-cv" else np.arange(len(y)), w)
    assert 0 < np.isnan(errors).mean() < 0.01
    errors = np.where(np.isnan(errors), brute_force.pilot(x, y, g, w)[0], errors)
    choice = model_of(data, weights="w").fit(method, bw_grid=[0.4], bw_window=(-9, 9)).bandwidth
    if np.abs(errors).max() > 5 * np.ptp(y):
        errors[0] = brute_force.pilot(x, y, None, w)[0][0]
    assert choice.criterion[0] == pytest.approx(np.average(errors**2, weights=w), rel=1e-9)


def test_weighted_rule_of_thumb_follows_its_formula():
    data = survey()
    x, y, g, w = (data[name].to_numpy() for name in "xygw")
    errors, curvature = brute_force.pilot(x, y, g, w)
    bias = np.average((np.abs(x) <= 1) * (curvature / x.var(ddof=1) / 2) ** 2, weights=w)
    expected = aimse_bandwidth(
        w.sum() ** 2 / (w**2).sum(), bias, 2 * np.average(errors**2, weights=w)
    )
    assert_allclose(
        model_of(data, weights="w").fit("cr-rot", bw_window=(-1, 1)).bandwidth.selected, expected
    )


@pytest.mark.parametrize("seed", range(4))
def test_search_finds_the_minimum_that_the_papers_range_misses(seed):
    design = paper_design(2)
    model = ClusterKernelReg(*design.draw(np.random.default_rng(seed)))
    found = model.fit("cr-cv", bw_window=design.window).bandwidth
    dense = model.fit(
        "cr-cv", bw_window=design.window, bw_grid=np.geomspace(0.01, 2, 600)
    ).bandwidth
    assert found.selected[0] < found.rule_of_thumb[0] / 3
    assert np.nanmin(found.criterion) <= np.nanmin(dense.criterion) * (1 + 1e-4)


@pytest.mark.parametrize("n", [100, 10**5, 10**7])
@pytest.mark.parametrize("best", [[0.3], [1e-5], [0.02, 0.7], [0.5, 0.004, 0.1]])
def test_search_reaches_one_percent_even_below_its_start(n, best):
    def criterion(bw):
        return float(np.sum((bw / best) ** 4 + 4 * (best / bw)))

    ones = np.ones(len(best))
    lattice = Lattice(criterion, top=ones, limit=ones / 1e9, noise=0)
    trace = lattice.trace(global_search(lattice, ones / 100, ones, n))
    assert_allclose(trace.grid[trace.best], best, rtol=0.01)


def test_each_regressor_gets_its_own_bandwidth():
    res = model_of(survey(clusters=100), "y ~ x + z").fit("cr-cv")
    assert res.model.cluster_level == ("z",)
    assert res.bandwidth.selected[1] > 3 * res.bandwidth.selected[0]


def test_undersmoothing_is_the_default_only_for_a_selected_bandwidth():
    model = model_of(survey())
    selected = model.fit("cr-cv")
    assert_allclose(selected.bw, selected.bandwidth.selected * model.nobs ** (1 / 5 - 2 / 7))
    assert model.fit(0.3).bw == 0.3
    for bias in ("robust", "ignore"):
        assert model.fit("cr-cv", bias=bias).bw == selected.bandwidth.selected


def test_a_minimum_on_the_edge_of_a_given_grid_warns():
    with pytest.warns(BandwidthWarning, match="edge of bw_grid") as caught:
        res = model_of(survey()).fit("cr-cv", bw_grid=[3, 1, 2])
    assert caught[0].filename == __file__
    assert res.bandwidth.at_edge and res.bandwidth.grid.tolist() == [3, 1, 2]


def test_no_feasible_candidate_is_an_error():
    with pytest.raises(InputError, match="no feasible bandwidth"):
        model_of(survey()).fit("cr-cv", bw_grid=[1e-4, 2e-4])


@pytest.mark.parametrize(("bw", "note"), [("cr-cv", "global line"), ("cr-rot", "capped")])
def test_a_line_gets_the_widest_bandwidth_and_a_note(bw, note):
    data = survey().assign(y=lambda d: 2 * d.x)
    res = model_of(data).fit(bw)
    assert res.bandwidth.selected[0] == pytest.approx(np.ptp(data.x) / np.sqrt(5))
    assert any(note in text for text in res.notes)


def test_a_far_outlier_barely_moves_the_bandwidth_or_the_jackknife():
    data = survey()
    clean = model_of(data).fit("cr-cv", cov_type="cr3")
    data.loc[data.x.idxmax(), "x"] = 1e9
    res = model_of(data).fit("cr-cv", cov_type="cr3")
    assert res.bw == pytest.approx(clean.bw, rel=0.03)
    assert res.get_prediction([0]).se == pytest.approx(clean.get_prediction([0]).se, rel=0.03)
    assert (
        0.5
        < res.get_prediction([0], "lambda").se[0] / clean.get_prediction([0], "lambda").se[0]
        < 2
    )


@tolerate_thin_data
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("bias", ["undersmooth", "robust"])
def test_tied_values_are_never_undersmoothed_into_nothing(degree, bias):
    data = survey(clusters=300).assign(x=lambda d: d.x.round().clip(-2, 2))
    table = model_of(data, degree=degree).fit("cr-cv", bias=bias).summary_frame()
    assert np.isfinite(table[["mean", "lambda_se"]]).all(axis=None)


def test_the_comparison_matches_each_selector():
    model = model_of(survey())
    table = model.fit(0.3).compare_bandwidths()
    assert list(table.index) == ["rot", "cr-rot", "cv", "cr-cv"]
    assert table.cr_cv_criterion.min() == table.cr_cv_criterion["cr-cv"]
    assert_allclose(table.undersmoothed, [model.fit(name).bw[0] for name in table.index])


@pytest.mark.parametrize("d", [1, 3])
def test_the_optimal_bandwidth_minimises_the_aimse(d):
    grid = np.geomspace(0.01, 3, 20_001)
    best = grid[aimse(grid, 500, 2.0, 0.7, d=d).argmin()]
    assert aimse_bandwidth(500, 2.0, 0.7, d=d) == pytest.approx(best, rel=3e-4)
    assert aimse(1.0, 10, 2.0, 5.0, kernel="uniform") == pytest.approx(2 + 0.5 / (2 * np.sqrt(3)))


def test_frames_of_bandwidths_and_windows_are_read_by_name():
    data = survey()
    model = model_of(data, "y ~ x + np.sqrt(z)")
    grid = pd.DataFrame({"z": [0.9], "x": [0.4]})
    for given in (grid, grid.T, pl.DataFrame(grid.to_dict("list"))):
        assert model.fit("cr-cv", bw_grid=given).bandwidth.selected.tolist() == [0.4, 0.9]
    with pytest.raises(InputError, match="No column of bw_grid names a regressor"):
        model.fit("cr-cv", bw_grid=grid.set_axis(["a", "b"], axis=1))
    with pytest.raises(InputError, match="'w' is not a regressor"):
        model.fit("cr-cv", bw_grid=grid.rename(columns={"z": "w"}))
    window = pd.DataFrame({"z": [0.5, 1.8], "x": [-1, 1]}, index=["low", "high"])
    for given in (window, window.T):
        assert model.fit(1, bw_window=given).bandwidth.window.tolist() == [[-1, 1], [0.5, 1.8]]


def test_a_local_minimum_beats_every_candidate_within_five_percent():
    grid = np.array([1, 1.01, 1.02, 1.03, 1.5, 2, 3])
    assert local_minima(grid, np.array([3.0, 4, 5, 2, 6, 1, np.nan])).tolist() == [2, 1.03]


def test_a_bandwidth_raised_across_ties_gets_a_note():
    data = survey(clusters=200).assign(x=lambda d: d.x.round(), y=lambda d: np.cos(3 * d.x))
    model = model_of(data)
    assert any("was raised" in note for note in model.fit("rot").bandwidth.notes)
    assert not model.fit(0.6).bandwidth.notes


def searched(criterion, n):
    ones = np.ones(1)
    lattice = Lattice(criterion, top=ones, limit=ones / 1e9, noise=0)
    return lattice.trace(global_search(lattice, ones / 1000, ones, n))


@pytest.mark.parametrize("seed", range(20))
def test_a_first_pass_in_double_steps_ends_where_the_full_one_does(seed):
    rng = np.random.default_rng(seed)
    best, ripples = 10 ** rng.uniform(-2.5, -0.3), 0.003 * rng.normal(size=1000)

    def criterion(bw):
        ripple = ripples[round(np.log(bw[0]) / np.log(1.01))]
        return 1 + 1e-3 * ((bw[0] / best) ** 4 + 4 * best / bw[0] + ripple)

    full, double = searched(criterion, 50_000), searched(criterion, 50_001)
    assert double.grid[double.best] == full.grid[full.best]
    assert len(double.grid) <= len(full.grid) - 5


def test_a_flat_criterion_is_filled_in_where_it_only_rises():
    def criterion(bw):
        steps = round(-np.log(bw[0]) / np.log(1.01))
        return 1 + 1e-7 * steps - 1e-4 * (steps == 315)

    trace = searched(criterion, 50_001)
    assert_allclose(trace.grid[trace.best], 1.01**-315)
