"""Local regressions with columns beyond the polynomial, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.engine.basis import monomials
from clusternp.engine.moments.sweep import sweep
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.estimators.local.fits import LocalFits
from clusternp.kernels import KERNELS
from tests import brute_force

KERNEL = KERNELS["epanechnikov"]


def rows_with(columns, n=240):
    rng = np.random.default_rng(columns)
    x, cluster = np.sort(rng.uniform(size=n).round(2)), rng.integers(12, size=n).astype(np.int32)
    further = np.c_[cluster % 2, rng.uniform(-1, 1, n)][:, :columns].copy()
    return Rows(x[:, None], rng.normal(size=n), rng.uniform(0.5, 1.5, n), cluster, 12, further)


def left_out_by_brute_force(rows, bw, degree, name="epanechnikov"):
    found = []
    for i, mix in enumerate(rows.own_mix):
        options = {"degree": degree, "name": name, "d": rows.further, "mix": mix}
        weights = rows.weight * (rows.cluster != rows.cluster[i])
        found.append(brute_force.fit(rows.x, rows.y, rows.x[i], bw[i], weights=weights, **options))
    return found


def test_the_terms_are_the_polynomial_and_the_same_times_each_column():
    basis = monomials(1, 1, 2)
    expected = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1], [1, 0, 1]]
    assert basis.powers[: basis.terms].tolist() == expected
    terms = basis.powers[: basis.terms]
    assert np.array_equal(basis.powers[basis.gram], terms[:, None] + terms)


@pytest.mark.parametrize(
    ("columns", "degree", "name"),
    [(1, 1, "epanechnikov"), (1, 2, "epanechnikov"), (2, 0, "gaussian")],
)
def test_the_sweep_predicts_each_row_without_its_cluster(columns, degree, name):
    rows = rows_with(columns)
    bw = 0.15 + 0.1 * rows.x
    found = sweep(rows, rows.lead, rows.cluster, KERNELS[name], bw, degree, mix=rows.own_mix)
    sound = np.isfinite(found)
    assert sound.mean() > 0.95
    expected = np.array(left_out_by_brute_force(rows, bw, degree, name))
    assert_allclose(found[sound], expected[sound], atol=1e-9)


def test_a_fit_is_undefined_exactly_where_a_column_does_not_vary():
    rows = rows_with(1)
    rows = replace(rows, further=np.where(rows.x > 0.6, 1.0, rows.further))
    bw = np.full((len(rows), 1), 0.05)
    found = local_fit(rows, rows.x, KERNEL, bw, 1, rows.cluster, mix=rows.own_mix)
    assert np.isnan(found[rows.lead > 0.75]).all()
    assert np.isfinite(found[rows.lead < 0.5]).all()
    assert_allclose(found, left_out_by_brute_force(rows, bw, 1), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("mix", "deriv"), [([0.0, 1.0], 0), ([1.0, -0.5], 0), ([0.0, 2.0], 1)])
def test_estimates_and_the_jackknife_of_any_mix(mix, deriv):
    rows, points, bw = rows_with(1), np.array([[0.0], [0.4], [0.9]]), np.full((3, 1), 0.2)
    fits = LocalFits(rows, 3.0, points, KERNEL, bw, 2, deriv, mix=np.array([mix]))
    options = {"degree": 2, "deriv": deriv, "weights": rows.weight, "d": rows.further, "mix": mix}
    expected = [brute_force.fit(rows.x, rows.y + 3, p, 0.2, **options) for p in points]
    assert_allclose(fits.estimate(), expected, atol=1e-9)
    swept = local_fit(rows, points, KERNEL, bw, 2, deriv=deriv, mix=np.array([mix]))
    assert_allclose(swept + 3 * mix[0], expected, atol=1e-9)
    data = rows.x, rows.y, rows.cluster
    moves = [brute_force.jackknife_differences(*data, p, 0.2, **options) for p in points]
    assert_allclose(
        np.abs(fits.scores("jackknife").ways[0].whole().scores), np.abs(moves), atol=1e-9
    )
