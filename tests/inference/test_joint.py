"""Bands, the bootstrap, contrasts and tests."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from clusternp import ClusterKernelReg
from clusternp.estimators.regression import averages
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from clusternp.inference import bootstrap, critical
from clusternp.simulation import clustered_design, monte_carlo
from tests import brute_force
from tests.samples import survey, tolerate_thin_data

DATA = survey()
X, Y, G, W = (DATA[name].to_numpy() for name in "xygw")


@pytest.fixture(scope="module")
def res():
    return ClusterKernelReg(Y, X, G).fit(0.4, cov_type="jackknife")


@pytest.mark.parametrize("webb", [False, True])
@pytest.mark.parametrize("cov_type", ["cr1", "cr2", "jackknife"])
def test_the_bootstrap_equals_refitting(res, cov_type, webb):
    point, codes = 0.2, res.model._sample.cluster
    ours = res.get_prediction([point])._evaluation.resampler(cov_type)
    statistics = ours.statistics(3, webb, np.random.default_rng(1))[0]
    values = (
        np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * [1, 1, 1, -1, -1, -1] if webb else np.array([-1, 1])
    )
    multipliers = values[
        np.random.default_rng(1).integers(len(values), size=(40, 3), dtype=np.int8)
    ]

    def line(weights):
        root = np.sqrt(brute_force.weights_at(X, point, 0.4) * weights)
        return np.polyval(np.polyfit(X, Y, 1, w=root), X)

    errors = sum((codes == code) * (Y - line(codes != code)) for code in range(40))
    for statistic, v in zip(statistics, multipliers.T, strict=True):
        redrawn = (
            ClusterKernelReg(line(1) + v[codes] * errors, X, G)
            .fit(0.4)
            .get_prediction([point], cov_type)
        )
        assert_allclose(statistic, np.abs(redrawn.predicted - res.predict([point])) / redrawn.se)


def test_the_multiplier_band_has_its_closed_form_limits():
    df, rng = np.full(20, 7.0), np.random.default_rng(0)
    independent = critical.multiplier_band(
        critical.largest_normal(np.eye(20), 200_000, rng), df, 0.05
    )
    identical = critical.multiplier_band(
        critical.largest_normal(np.ones((20, 20)), 200_000, rng), df, 0.05
    )
    assert_allclose(independent, stats.t.isf((1 - 0.95 ** (1 / 20)) / 2, 7), rtol=0.01)
    assert_allclose(identical, stats.t.isf(0.025, 7), rtol=0.01)


def test_the_bootstrap_band_holds_its_share_of_the_draws():
    df = np.array([3.0, 10.0, 80.0])
    draws = np.abs(np.random.default_rng(0).standard_t(df[:, None], (3, 1999)))
    limits = critical.bootstrap_band(critical.largest_bootstrap(draws, df), df, 0.05)
    assert (draws <= limits[:, None] * (1 + 1e-12)).all(axis=0).sum() == 1900
    assert limits[0] > limits[1] > limits[2]


@pytest.mark.parametrize("deriv", [0, 1])
@pytest.mark.parametrize(
    ("cov_type", "method"), [("cr3", None), ("cr1", "multiplier"), ("lambda", None)]
)
def test_a_band_is_seeded_and_lies_between_pointwise_and_twice_that(res, cov_type, method, deriv):
    prediction = res.get_prediction(np.linspace(-1.5, 1.5, 30), cov_type, deriv)
    band = prediction.conf_band(rng=3, method=method)
    widening = np.ptp(band, axis=1) / np.ptp(prediction.conf_int(), axis=1)
    assert ((widening > 1.15) & (widening < 2)).all()
    assert_allclose(prediction.conf_band(rng=np.random.default_rng(3), method=method), band)
    assert_allclose(np.diag(prediction.cov()), prediction.se**2)


def test_bands_and_tests_do_not_depend_on_units_or_row_order(res):
    other = ClusterKernelReg(Y[::-1], 1e6 * X[::-1], -G[::-1]).fit(0.4e6, cov_type="jackknife")
    for method in ("bootstrap", "multiplier"):
        bands = [fit.get_prediction().conf_band(rng=0, method=method) for fit in (res, other)]
        assert_allclose(*bands, atol=1e-6)
    assert_allclose(res.test_linear(rng=0).statistic, other.test_linear(rng=0).statistic)
    assert_allclose(res.average_derivative().statistic, other.average_derivative().statistic)


def test_clusters_that_share_multipliers_give_a_similar_interval(monkeypatch):
    data = survey(clusters=600)
    prediction = ClusterKernelReg(data.y, data.x, data.g).fit(0.2).get_prediction([0, 1], "cr3")
    monkeypatch.setattr(bootstrap, "MAX_MULTIPLIERS", 256)
    widths = np.ptp(prediction.conf_int(method="bootstrap", rng=0, draws=9999), axis=1)
    assert_allclose(widths, np.ptp(prediction.conf_int(), axis=1), rtol=0.05)


@pytest.mark.parametrize("cov_type", ["cr3", "lambda"])
def test_an_undefined_point_spoils_only_itself(res, cov_type):
    with pytest.warns(UndefinedEstimateWarning):
        prediction = res.get_prediction([0, 99, 1], cov_type)
    clean = res.get_prediction([0, 1], cov_type)
    assert_allclose(prediction.conf_band(rng=0)[::2], clean.conf_band(rng=0))
    assert_allclose(prediction.cov()[::2, ::2], clean.cov())
    assert np.isnan(prediction.conf_band(rng=0)[1]).all() and np.isnan(prediction.cov()[1]).all()
    assert_allclose(
        prediction.t_test([[1, 0, -1], [1, -1, 0]]).se, [clean.t_test([1, -1]).se[0], np.nan]
    )


@pytest.mark.parametrize("cov_type", ["cr3", "lambda"])
def test_contrasts_follow_from_the_covariance(res, cov_type):
    prediction, weights = res.get_prediction([-0.5, 0, 0.7], cov_type), np.array([1, -2, 1])
    test = prediction.t_test(weights, value=0.1)
    se = np.sqrt(weights @ prediction.cov() @ weights)
    statistic = (weights @ prediction.predicted - 0.1) / se
    assert_allclose([test.se[0], test.statistic[0]], [se, statistic])
    assert_allclose(test.pvalue, 2 * stats.t.sf(abs(statistic), test.df))
    assert_allclose(prediction.t_test(np.eye(3)).conf_int(), prediction.conf_int())
    difference = res.test_difference([0, 0.7], -0.5, cov_type=cov_type)
    assert_allclose(difference.conf_int(), prediction.t_test([[-1, 1, 0], [-1, 0, 1]]).conf_int())
    assert "m(0.7) - m(-0.5)" in repr(difference)


def test_a_difference_between_large_values_keeps_its_row_label():
    res = ClusterKernelReg(Y, 20_000 * X, G).fit(10_000)
    frame = res.test_difference(20_000, 12_346).summary_frame()
    assert frame.index.tolist() == ["m(20000) - m(12350)"]


def test_the_average_derivative_of_a_global_line_is_least_squares():
    found = (
        ClusterKernelReg(Y, X, G, weights=W, kernel="uniform")
        .fit(99)
        .average_derivative(cov_type="cr1")
    )
    wls = sm.WLS(Y, sm.add_constant(X), W).fit(cov_type="cluster", cov_kwds={"groups": G})
    assert_allclose([found.estimate[0], found.se[0]], [wls.params[1], wls.bse[1]])


def test_the_average_derivative_equals_brute_force(res, monkeypatch):
    rows = np.flatnonzero((res.grid[0] <= X) & (res.grid[-1] >= X))
    slopes = np.array([brute_force.fit(X, Y, X[i], 0.4, deriv=1) for i in rows])
    scores = np.mean(
        [brute_force.jackknife_differences(X, Y, G, X[i], 0.4, deriv=1) for i in rows], 0
    )
    scores += np.bincount(G[rows], slopes - slopes.mean()) / len(rows)
    found = res.average_derivative()
    assert_allclose([found.estimate[0], found.se[0]], [slopes.mean(), np.linalg.norm(scores)])
    monkeypatch.setattr(averages, "_FEWEST_POINTS", 100)
    sampled = res.average_derivative().se
    assert_allclose(sampled, found.se, rtol=0.02)
    assert abs(sampled / found.se - 1) > 1e-8, "the subsample was not used"
    assert_allclose(res.average_derivative(approximate=False).se, np.linalg.norm(scores))


def test_shape_tests_tell_flat_linear_and_curved_apart():
    noise = Y - np.sin(2 * X)

    def pvalues(y, x=X):
        fit = ClusterKernelReg(y, x, G).fit(0.5)
        return fit.test_flat(rng=0).pvalue, fit.test_linear(rng=0).pvalue

    assert max(pvalues(Y)) < 0.01
    assert pvalues(noise + X)[0] < 0.01
    assert pvalues(noise + X)[1] == pvalues(noise)[1]
    assert pvalues(3 + 0 * X) == (1, 1) and pvalues(2 * X)[1] == 1
    assert pvalues(noise + X * (DATA.z - 2), DATA[["x", "z"]])[1] < 0.01


@tolerate_thin_data
def test_shape_tests_keep_their_size():
    design = clustered_design(
        np.zeros_like, sizes=[4, 20] * 20, rho_e=0.5, points=0, window=(-2, 2)
    )

    def replicate(rng):
        fit = ClusterKernelReg(*design.draw(rng)).fit(1)
        yield {
            name: getattr(fit, name)(draws=99, rng=rng).pvalue
            for name in ("test_flat", "test_linear")
        }

    pvalues = monte_carlo(replicate, 300, n_jobs=1)
    for name in ("test_flat", "test_linear"):
        assert stats.binomtest(int((pvalues[name] <= 0.1).sum()), 300, 0.1).pvalue > 0.001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.get_prediction(deriv=2), "Raise degree"),
        (lambda res: res.get_prediction([0], "lambda").conf_int(method="bootstrap"), "jackknife"),
        (lambda res: res.get_prediction([0, 1]).t_test([1]), "give 2 finite weights"),
        (lambda res: res.get_prediction([0]).conf_band(draws=5), "draws=5"),
        (lambda res: res.get_prediction([0]).conf_band(rng="a"), "rng="),
        (lambda res: res.test_difference([0, 1], [0, 1, 2]), "Match them"),
        (lambda res: res.average_derivative(cov_type="iid"), "jackknife"),
        (
            lambda res: res.get_prediction(np.zeros(5001), "cr1").conf_int(method="bootstrap"),
            "5000",
        ),
        (lambda res: res.get_prediction(np.zeros(5001), "cr1").cov(), "5000"),
    ],
)
def test_misuse_is_explained(res, call, message):
    with pytest.raises(InputError, match=message):
        call(res)


@pytest.mark.parametrize("codes", [(0, 1), (5, 2)])
def test_a_binary_outcomes_band_leans_towards_one_half(codes):
    data = survey(clusters=150)
    chance, draw = 1 / (1 + np.exp(-1.5 * data.x)), np.random.default_rng(0).random(len(data))
    y = np.where(draw < chance, codes[1], codes[0]).astype(float)
    points, sides = [-1.2, 1.2], []
    # A third value, however slight, makes it an ordinary outcome.
    for outcome in (y, y + 1e-9 * (data.index == 0)):
        res = ClusterKernelReg(outcome, data.x, data.g).fit(0.4, cov_type="jackknife")
        found = res.get_prediction(points)
        sides.append(np.abs(found.conf_band(rng=0) - found.predicted[:, None]))
    leaning, even = sides
    assert_allclose(even[:, 0], even[:, 1])
    p, step = (found.predicted - min(codes)) / np.ptp(codes), np.ptp(codes)
    lean = 0.4 * even[:, 0] / step * (1 - 2 * p) / (2 * p * (1 - p))
    assert_allclose(leaning[:, 1] - leaning[:, 0], 2 * lean * even[:, 0], rtol=1e-5)
    assert (np.sign(lean) == np.sign(0.5 - p)).all() and (np.abs(lean) > 0.03).all()
    paper = ClusterKernelReg(y, data.x, data.g).fit(0.4).get_prediction(points)
    assert_allclose(paper.conf_band(rng=0).mean(axis=1), paper.predicted)


def test_a_band_is_never_inside_the_pointwise_interval(res, monkeypatch):
    monkeypatch.setattr(critical, "bootstrap_band", lambda statistics, df, alpha: 0 * df)
    prediction = res.get_prediction([0, 1], "jackknife")
    assert_allclose(prediction.conf_band(0.1, rng=0), prediction.conf_int(0.1))


def test_the_covariance_of_many_small_clusters_is_summed_in_blocks(monkeypatch):
    data = survey(clusters=60)
    res = ClusterKernelReg(data.y, data.x, data.index).fit(0.15, cov_type="jackknife")
    whole = res.get_prediction(np.linspace(-1, 1, 20)).cov()
    monkeypatch.setattr("clusternp.inference.blocks.SCORES_AT_ONCE", 500)
    np.testing.assert_allclose(res.get_prediction(np.linspace(-1, 1, 20)).cov(), whole, atol=1e-16)
