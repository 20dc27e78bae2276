"""The engine's local likelihood against statsmodels, and where it has no maximum."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, factorial

from clusternp.engine import newton, pooled, sizes
from clusternp.engine.basis import monomials
from clusternp.engine.moments.neighbours import neighbour_moments
from clusternp.engine.rows import Rows
from clusternp.kernels import KERNELS
from clusternp.losses import LOG, LOGIT

KERNEL, QUADRATIC = KERNELS["epanechnikov"], monomials(1, 2)


def rows_of(x, y, link, offset=None):
    ones = np.ones(len(x))
    return Rows(x[:, None], 1.0 * y, ones, np.zeros(len(x), np.int32), 1, None, link, offset)


def maximise(rows, points, half_width):
    where = np.array(points)[:, None], KERNEL, np.array([half_width / KERNEL.unit])
    return newton.minimise(rows, *where, QUADRATIC)[0]


@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("offsets", [0.0, 1.0])
@pytest.mark.parametrize("link", [LOGIT, LOG])
def test_the_maximum_is_statsmodels_from_bins_or_rows(link, offsets, n):
    rng = np.random.default_rng(0)
    x, offset = np.sort(rng.normal(size=n)), offsets * rng.normal(size=n)
    mean = link.mean(2 * np.sin(x) - 1 + offset)
    y = rng.random(n) < mean if link is LOGIT else rng.poisson(mean)
    found = maximise(rows_of(x, y, link, offset if offsets else None), [-1, 0.2, 1.5], 1.4)
    family = sm.families.Binomial() if link is LOGIT else sm.families.Poisson()
    for point, own in zip([-1, 0.2, 1.5], found, strict=True):
        near = np.abs(u := (x - point) / 1.4) < 1
        given = {"offset": offset[near], "var_weights": 1 - u[near] ** 2}
        model = sm.GLM(1.0 * y[near], np.vander(u[near], 3, True), family, **given)
        assert_allclose(own, model.fit(tol=1e-13, tol_criterion="params").params, atol=1e-10)


def test_a_large_sample_takes_few_passes_over_its_rows(monkeypatch):
    rng, lengths, moments = np.random.default_rng(0), [], newton.point_moments
    x = np.sort(rng.normal(size=100_000))
    monkeypatch.setattr(
        newton, "point_moments", lambda rows, *a: lengths.append(len(rows)) or moments(rows, *a)
    )
    found = maximise(rows_of(x, rng.random(len(x)) < expit(3 * x - 2), LOGIT), [-0.5, 0, 1], 1.0)
    assert_allclose(found[:, 0], [-3.5, -2, 1], atol=0.1)
    assert lengths.count(len(x)) <= 3 < len(lengths)


def test_a_mean_that_grows_by_seventeen_powers_of_ten_converges_from_a_constant():
    x = np.linspace(0, 10, 200)
    assert_allclose(
        maximise(rows_of(x, np.exp(4 * x), LOG), [0, 5, 10], 1.0)[:, 0], [0, 20, 40], atol=1e-9
    )


X = np.linspace(-1, 1, 201)
TIED = np.repeat([-0.5, 0.0, 0.5], 20)


@pytest.mark.parametrize(
    ("x", "y", "link"),
    [
        (X, X > 0.1, LOGIT),
        (X, np.abs(X) < 0.3, LOGIT),
        (X, X < 2, LOGIT),
        (X, X > 2, LOG),
        (X, np.arange(201) == 120, LOG),
        (TIED, (TIED == 0) * np.arange(60) % 2, LOGIT),
        (X, np.isin(np.arange(201), [190, 191, 193]), LOG),
        (X[:0], X[:0], LOG),
        (np.r_[X, 5, 6], np.r_[0 * X, 1, 1], LOG),
    ],
)
def test_separation_has_no_maximum(x, y, link):
    assert np.isnan(maximise(rows_of(x, y, link), [0.0], 1.0)).all()


@pytest.mark.parametrize("link", [LOGIT, LOG])
def test_the_means_series_follows_from_the_index(link):
    index = np.array([[0.3, -1.2, 0.7, 0.4]])
    u = 0.05 * np.linspace(-1, 1, 41)
    values = np.polynomial.polynomial.polyval(u, index[0])
    for found, exact in zip(link.series(index), (link.mean, link.slope), strict=True):
        expected = np.polynomial.Polynomial.fit(u, exact(values), 10)
        assert_allclose(found[0], [expected.deriv(k)(0) / factorial(k) for k in range(4)], 1e-6)


@pytest.mark.parametrize(("link", "d"), [(LOGIT, 1), (LOG, 2)])
def test_the_scan_takes_the_same_steps_as_the_cells(link, d, monkeypatch):
    rng, n = np.random.default_rng(0), 3000
    x, offset = rng.normal(size=(n, d)), rng.normal(size=n)
    x = x[np.argsort(x[:, 0])]
    # The outcome is always zero on the left, where the likelihood has no maximum.
    y = (rng.random(n) < 0.4) * (x[:, 0] > -1)
    rows, found = replace(rows_of(x[:, 0], y, link, offset), x=x), []
    where = x[::40].copy(), KERNEL, np.full(d, 0.3), monomials(d, 2)
    for least in 0, np.inf:
        monkeypatch.setattr(sizes, "_MANY_ROWS", least)
        monkeypatch.setattr(pooled, "_WORTH_COMPILING", least)
        found.append(newton.minimise(rows, *where)[0])
    assert 0 < np.isnan(found[1][:, 0]).mean() < 0.5
    assert_allclose(*found, rtol=1e-6, atol=1e-7)


def test_the_scan_keeps_the_digits_of_a_probability_near_one(monkeypatch):
    monkeypatch.setattr(sizes, "_MANY_ROWS", 0)
    rows, point = rows_of(np.linspace(-1, 1, 99), np.ones(99), LOGIT), np.zeros((1, 1))
    fit = np.array([[40.0, 0, 0]])
    moments = neighbour_moments(rows, point, KERNEL, np.ones(1), QUADRATIC, fit=fit)
    assert moments[0, -3] == pytest.approx(moments[0, 0], rel=1e-12, abs=0)


@pytest.mark.parametrize("guess", [0.3, 50.0, np.nan])
def test_a_guess_does_not_change_the_maximum(guess):
    rng = np.random.default_rng(0)
    rows = rows_of(np.sort(rng.normal(size=500)), rng.random(500) < 0.4, LOGIT)
    where = rows, np.array([[0.0], [0.5]]), KERNEL, np.array([0.5]), QUADRATIC
    found = newton.minimise(*where, guess=np.array([[0.0] * 3, [guess] * 3]))[0]
    assert_allclose(found, newton.minimise(*where)[0], atol=1e-9)
