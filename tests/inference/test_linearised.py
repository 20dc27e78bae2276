"""The jackknife's linear part, which averages, figures and tests use among very many clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKernelReg
from clusternp.data.points import Points
from clusternp.estimators.local import fits
from clusternp.inference import blocks
from clusternp.inference.sandwich import LINEARISED

# The last point has no estimate.
POINTS = Points(np.array([[-0.6], [0.0], [0.5], [9.0]]))
KINDS = {
    "mean": ("y ~ x", {}),
    "two ways": ("y ~ x", {"groups": ["g", "pair"]}),
    "controls and effects": ("y ~ x", {"controls": "z", "absorb": "year"}),
    "strata": ("y ~ x", {"strata": np.arange(9000) // 900}),
    "treatment": ("y ~ x", {"effect_of": "d"}),
    "logit, a control": ("took ~ x", {"family": "binomial", "controls": "z"}),
    "quantile": ("y ~ x", {"quantile": 0.6}),
}


def make_data(n=9000):
    rng, g = np.random.default_rng(0), np.arange(n) // 3
    z, e = 0.5 * rng.normal(size=(2, n // 3))[:, g] + rng.normal(size=(2, n))
    x, d = rng.uniform(-1, 1, n), rng.integers(0, 2, n)
    y = np.sin(2 * x) + z / 2 + d * x + e
    columns = {"g": g, "pair": rng.permutation(n) // 2, "year": np.arange(n) % 7}
    return pd.DataFrame(columns | {"x": x, "z": z, "d": d, "y": y, "took": y > 0})


def fit(kind, data=None):
    formula, options = KINDS[kind]
    given = {"data": make_data() if data is None else data, "groups": "g"} | options
    return ClusterKernelReg.from_formula(formula, **given).fit(0.25, bias="robust")


def covariance(res, cov_type):
    return res._fitted.evaluate(POINTS).scores(cov_type).covariance()[:3, :3]


@pytest.mark.parametrize("kind", KINDS)
def test_light_clusters_give_the_jackknife_to_one_percent(kind, monkeypatch):
    res = fit(kind)
    found, exact = covariance(res, LINEARISED), covariance(res, "jackknife")
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert 0 < np.abs((found - exact) / scale).max() < 0.02
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 4000)
    assert_allclose(covariance(res, LINEARISED) / scale, found / scale, atol=1e-9)


@pytest.mark.parametrize("kind", ["mean", "controls and effects"])
def test_one_heavy_cluster_brings_back_the_jackknife(kind):
    data = make_data()
    res = fit(kind, data.assign(g=data.g.clip(upper=2400)))
    assert_array_equal(covariance(res, LINEARISED), covariance(res, "jackknife"))


@pytest.mark.parametrize("kind", ["controls and effects", "treatment", "logit, a control"])
def test_averages_and_tests_of_shape_hardly_move(kind, monkeypatch):
    def figures():
        tests = res.test_linear(draws=19, rng=0), res.test_monotone(draws=19, rng=0)
        return [res.average_derivative().se[0], *(each.statistic for each in tests)]

    res = fit(kind)
    monkeypatch.setattr(fits, "CLUSTERS_PER_TERM", 30)
    found = figures()
    monkeypatch.setattr(fits, "CLUSTERS_PER_TERM", np.inf)
    exact = figures()
    assert found != exact
    assert_allclose(found, exact, rtol=0.02)


@pytest.mark.parametrize("relative_to", [None, 0.1])
@pytest.mark.parametrize("kind", ["mean", "treatment"])
def test_a_bootstrap_band_moves_by_under_a_twentieth_of_an_error(kind, relative_to, monkeypatch):
    res, found = fit(kind), []
    for fewest in 100, np.inf:
        monkeypatch.setattr(fits, "CLUSTERS_PER_TERM", fewest)
        prediction = res.get_prediction(
            np.linspace(-0.5, 0.5, 12), "jackknife", relative_to=relative_to
        )
        found.append(np.asarray(prediction.conf_band(rng=0)) / prediction.se[:, None])
    assert 0 < np.abs(found[0] - found[1]).max() < 0.05


def test_a_band_linearises_only_where_clusters_are_light(monkeypatch):
    res, found, points = fit("mean"), [], np.array([-0.5, 0.0, 1.3])
    assert res._fitted.evaluate(Points(points[:, None])).counts()[2][2] < 300
    for fewest in 100, np.inf:
        monkeypatch.setattr(fits, "CLUSTERS_PER_TERM", fewest)
        at = res._fitted.evaluate(Points(points[:, None]))
        at.se("jackknife")
        found.append(at.resampler(LINEARISED).statistics(99, False, np.random.default_rng(0)))
    assert_allclose(found[0][2], found[1][2])
    assert 0 < np.abs(found[0] - found[1]).max() < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_each_window_has_linear_scores_only_if_its_own_clusters_are_light(kind, monkeypatch):
    # A treatment has twice the terms, and a quantile rests on the rows near its curve.
    monkeypatch.setattr(fits, "CLUSTERS_PER_TERM", 50 if kind in ("treatment", "quantile") else 100)
    fitted, points = fit(kind)._fitted, Points(np.array([[-0.5], [0.0], [1.3], [9.0]]))
    at, exact = fitted.evaluate(points), fitted.evaluate(points).se("jackknife")
    found = at.se(LINEARISED)
    assert (found[:2] != exact[:2]).all()
    assert_allclose(found[:2], exact[:2], rtol=0.01)
    assert_allclose(found[2:], exact[2:], rtol=1e-9)
    assert_allclose(at.scores(LINEARISED).variance()[:3], found[:3] ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_part_of_an_evaluation_is_the_evaluation_at_those_points(kind):
    fitted = fit(kind)._fitted
    found, expected = fitted.evaluate(POINTS).part(slice(1, 3)), fitted.evaluate(POINTS)
    assert_allclose(found.estimate, expected.estimate[1:3])
    assert_allclose(found.se("jackknife"), expected.se("jackknife")[1:3])
    assert_allclose(found.at(POINTS).estimate, expected.estimate)


@pytest.mark.parametrize("kind", ["mean", "controls and effects", "logit, a control", "quantile"])
def test_a_figure_draws_the_jackknife_to_a_twentieth_of_an_error(kind):
    def limits(**options):
        axes = res.plot_fit(at=x, data="none", cov_type="jackknife", **options).axes[0]
        assert any("jackknife" in text.get_text() for text in axes.get_legend().get_texts())
        corners = axes.collections[0].get_paths()[0].vertices
        return np.array([np.sort(corners[corners[:, 0] == each, 1])[[0, -1]] for each in x])

    res, x = fit(kind), np.linspace(-0.6, 0.6, 12)
    exact, prediction = limits(approximate=False, level=True), res.get_prediction(x, "jackknife")
    assert_allclose(exact, prediction.conf_int())
    assert 0 < np.abs((limits(level=True) - exact) / prediction.se[:, None]).max() < 0.05
