"""Two-way clusters, against three one-way jackknives that delete and refit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.dependence.ways import joint_variance
from clusternp.exceptions import InputError, UnreliableIntervalWarning
from clusternp.inference.shape import LADDER_KERNEL, ladder
from tests import brute_force
from tests.samples import panel

# Two rows share most cells, so that the intersection is not the rows themselves.
DATA = panel(periods=24).eval("t = t // 2").eval("cell = 100 * g + t")
POINTS, WAYS = [-1.0, 0.2, 1.1], ["g", "t", "cell"]


def model(groups=("g", "t"), data=DATA, formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(formula, data, groups, **options)


def largest(first, second, both):
    return np.max([first + second - both, first, second], axis=0)


def deletions(way, data=DATA, weights=1.0):
    x, y, groups = (data[name].to_numpy() for name in ("x", "y", way))
    found = [brute_force.jackknife_differences(x, y, groups, p, 0.5, weights) for p in POINTS]
    return np.array(found)


@pytest.mark.parametrize("weights", [None, "w"])
def test_errors_contrasts_and_correlations_follow_the_rule(weights):
    each = [deletions(way, weights=DATA.w.to_numpy() if weights else 1.0) for way in WAYS]
    found = model(weights=weights).fit(0.5).get_prediction(POINTS)
    assert_allclose(found.se**2, largest(*((d**2).sum(axis=1) for d in each)), rtol=1e-9)
    for contrast in np.array([[1, 0, -1], [1, -2, 1]]):
        variance = largest(*(((contrast @ d) ** 2).sum() for d in each))
        assert_allclose(found.t_test(contrast).se ** 2, variance, rtol=1e-9)
    first, second, both = (d @ d.T for d in each)
    values, vectors = np.linalg.eigh(first + second - both)
    usual = vectors * values.clip(0) @ vectors.T
    scale = found.se / np.sqrt(np.diag(usual))
    assert_allclose(found.cov(), usual * np.outer(scale, scale), rtol=1e-8)


def test_the_smaller_degrees_of_freedom_apply_in_either_order():
    one_way = [model(way).fit(0.5).get_prediction(POINTS, "jackknife") for way in "gt"]
    found, swapped = (model(list(ways)).fit(0.5).get_prediction(POINTS) for ways in ("gt", "tg"))
    assert_allclose(found.df, np.minimum(one_way[0].df, one_way[1].df))
    assert_allclose(found.n_clusters, 12)
    assert_allclose(swapped.conf_int(), found.conf_int(), rtol=1e-10)


def test_the_rule_applies_to_differences_slopes_and_densities():
    def errors(groups):
        levels = model(groups, by="arm").fit(0.7, cov_type="jackknife")
        slope = model(groups).fit(0.7, cov_type="jackknife").average_derivative()
        density = ClusterKDE.from_formula("~ x", DATA, groups).fit(0.4).get_prediction(POINTS)
        difference = levels.difference("treated", "control", POINTS)
        return np.r_[difference.se, slope.se, density.se, density.t_test([1, -1, 0]).se] ** 2

    assert_allclose(errors(["g", "t"]), largest(*map(errors, WAYS)), rtol=1e-9)


def test_the_default_is_the_adaptive_fit_with_the_first_way_left_out():
    res = model().fit()
    assert (res.bandwidth.method, res.bias, res.cov_type) == ("adaptive", "robust", "jackknife")
    assert_allclose(res.bw, model("g").fit("adaptive").bw)
    assert "24 (g), 12 (t)" in str(res.summary()) and "jackknife, two-way" in str(res.summary())
    surface = model(formula="y ~ x + z").fit()
    assert (surface.bandwidth.method, surface.bias) == ("cr-cv", "robust")
    assert "CI_λ" not in str(model().fit("cr-cv").summary())


@pytest.mark.filterwarnings("ignore:Thin data")
def test_the_window_can_spare_a_cluster_of_either_way():
    res = model(formula="I(np.sin(t) + y / 99) ~ t").fit()
    assert np.isfinite(res.get_prediction().se).all()


def test_every_spelling_of_two_columns_and_a_saved_copy_agree():
    res = model().fit(0.5)
    spellings = DATA[["g", "t"]], DATA[["g", "t"]].to_numpy(), [DATA.g, DATA.t.astype(str)[::-1]]
    fits = [ClusterKernelReg(DATA.y, DATA.x, groups).fit(0.5) for groups in spellings]
    for other in (*fits, pickle.loads(pickle.dumps(res)), model(data=DATA[::-1]).fit(0.5)):
        assert_allclose(other.get_prediction(POINTS).se, res.get_prediction(POINTS).se, rtol=1e-10)


def test_the_second_way_is_cleaned_like_the_first():
    gapped = model(data=DATA.assign(t=DATA.t.where(DATA.x < 2)), subset=DATA.g > 1).fit(0.5)
    by_hand = model(data=DATA.query("x < 2 and g > 1")).fit(0.5)
    assert_allclose(gapped.get_prediction(POINTS).se, by_hand.get_prediction(POINTS).se)
    with pytest.raises(InputError, match="'t' has ids that differ only in case"):
        model(data=DATA.assign(t=np.where(DATA.t > 5, "a", "A")))
    with pytest.raises(InputError, match="'t' has only one cluster"):
        model(data=DATA.assign(t=1))
    with pytest.warns(UnreliableIntervalWarning, match="only 4 clusters in 't'"):
        model(data=DATA.assign(t=DATA.t % 4)).fit(0.5).get_prediction(POINTS)


def test_shape_tests_allow_for_shocks_to_a_period():
    rng = np.random.default_rng(0)
    data = panel(units=60, periods=20)
    data["x"] = data.t + rng.normal(size=len(data))
    data["y"] = 5 * data.x + rng.normal(size=20)[data.t] + 0.3 * rng.normal(size=len(data))
    assert model("g", data).fit(2.0).test_linear(rng=0).pvalue < 0.001
    both = model(data=data).fit(2.0)
    assert both.test_linear(rng=0).pvalue > 0.05 > both.test_flat(rng=0).pvalue


def test_the_test_of_a_plane_deletes_from_the_null_in_every_regressor():
    data = DATA.assign(z=3 + 5 * np.random.default_rng(0).normal(size=len(DATA)))
    res, x = model(data=data, formula="y ~ x + z").fit([1.0, 5.0]), data[["x", "z"]].to_numpy()
    window, plane = res.bandwidth.window, np.c_[np.ones(len(x)), x]
    candidates = x[((x >= window[:, 0]) & (x <= window[:, 1])).all(axis=1)]
    masses = np.vstack(
        [
            LADDER_KERNEL.shape((x - points[:, None]) / bw).prod(axis=2)
            for points, bw in ladder(candidates[np.lexsort(candidates.T[::-1])], np.ptp(window, 1))
        ]
    )
    y = data.y.to_numpy() - plane @ np.linalg.lstsq(plane, data.y, rcond=None)[0]

    def means(kept):
        again = plane @ np.linalg.lstsq(plane[kept], y[kept], rcond=None)[0]
        return masses @ (y * kept) / (masses @ kept) - masses @ again / masses.sum(axis=1)

    def variance(groups):
        moves = np.array([means(groups != g) for g in np.unique(groups)]) - full
        return np.sum(moves**2, axis=0) * (1 - 1 / len(moves))

    full = means(np.ones(len(x), dtype=bool))
    se = np.sqrt(largest(*(variance(data[way].to_numpy()) for way in WAYS)))
    # The local means' own factor counts only the clusters in their windows.
    assert res.test_linear(rng=0).statistic == pytest.approx(np.abs(full / se).max(), rel=0.02)


def test_what_holds_for_one_way_only_is_refused():
    res = model().fit(0.5)
    for call in (
        lambda: model().fit(cov_type="lambda"),
        lambda: res.get_prediction(cov_type="cr1"),
        lambda: res.plot_fit(cov_type=["jackknife", "iid"]),
        lambda: res.test_difference(0, 1, cov_type="cr"),
        lambda: res.get_prediction(POINTS).conf_band(method="bootstrap"),
        res.variance_decomposition,
    ):
        with pytest.raises(InputError, match="does not allow for two-way clusters"):
            call()
    found = res.get_prediction(POINTS)
    assert (np.ptp(found.conf_band(rng=0), axis=1) > np.ptp(found.conf_int(), axis=1)).all()


def test_three_ways_count_each_pair_of_rows_once():
    rng = np.random.default_rng(0)
    ids, scores = rng.integers(0, 4, (3, 60)), rng.normal(1, 1, 60)
    a, b, c = (each[:, None] == each for each in ids)
    parts = [scores @ same @ scores for same in (a, b, a & b, c, a & c, b & c, a & b & c)]
    assert joint_variance(parts) == pytest.approx(scores @ (a | b | c) @ scores)
    # A third way whose pairs disagree takes nothing away.
    assert joint_variance([3, 2, 1, 0, 1, 1, 0]) == 4
