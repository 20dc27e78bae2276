"""The corrected density kernel against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.engine.density import DensityKernel, Lattice
from clusternp.engine.rows import Rows
from clusternp.kernels import KERNELS
from tests import brute_force


def rows_of(x):
    rng, x = np.random.default_rng(1), brute_force.columns(x)
    x, cluster = x[np.argsort(x[:, 0])], rng.integers(9, size=len(x)).astype(np.int32)
    return Rows(x, np.zeros(len(x)), rng.uniform(0.5, 1.5, len(x)), cluster, 9)


@pytest.mark.parametrize(
    ("name", "varying"),
    [(name, False) for name in brute_force.KERNEL_NAMES] + [("epanechnikov", True)],
)
@pytest.mark.parametrize("degree", [1, 2])
def test_left_out_totals_equal_brute_force(name, varying, degree):
    # The far clump needs sums around a centre of its own.
    x = np.random.default_rng(0).exponential(size=60)
    rows, bounds = rows_of(np.r_[x[:40], 1e6 - x[40:]]), np.array([[0, 1e6]])
    bw = 0.3 + 0.2 * np.sqrt(rows.x.clip(max=4)) if varying else np.array([0.4])
    found = DensityKernel(KERNELS[name], bounds, degree).totals(rows, rows.x, bw, rows.cluster)
    expected = [
        brute_force.density_weights(rows.x, point, h, name, bounds, degree)
        @ (rows.weight * (rows.cluster != own))
        for point, h, own in zip(rows.x, np.broadcast_to(bw, (60, 1)), rows.cluster, strict=True)
    ]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("degree", [1, 2])
def test_two_variables_in_a_corner(degree):
    rows, bw = rows_of(np.random.default_rng(0).random((80, 2))), np.array([0.2, 0.3])
    bounds, points = np.array([[0, 1], [0, np.inf]]), np.array([[0, 0], [0.5, 0.9], [0.9, 0.1]])
    smoother = DensityKernel(KERNELS["epanechnikov"], bounds, degree)
    each = [
        brute_force.density_weights(rows.x, p, bw, "epanechnikov", bounds, degree) for p in points
    ]
    assert_allclose(smoother.totals(rows, points, bw), np.array(each) @ rows.weight, rtol=1e-9)
    assert smoother.totals(rows, np.array([[0.5, -0.01]]), bw) == 0


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_flat_lattice_gives_a_flat_density(degree):
    # The values on the bounds stand for half a step, and 7 is a hole.
    rows = rows_of(np.r_[np.repeat([*range(1, 7), *range(8, 20)], 2), 0.0, 20.0])
    rows, points = (
        Rows(rows.x, rows.y, np.ones(38), rows.cluster, 9),
        np.linspace(0, 20, 57)[:, None],
    )
    setting = KERNELS["epanechnikov"], np.array([[0.0, 20]]), degree
    on_lattice, plain = DensityKernel(*setting, Lattice(3, 1, (7,))), DensityKernel(*setting)
    assert_allclose(on_lattice.totals(rows, points, np.array([1.2])), 2)
    assert np.ptp(plain.totals(rows, points[30:50], np.array([1.2]))) > 0.05
