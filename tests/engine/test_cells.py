"""Per-cluster sums around points, against the scan and against sums taken one cell at a time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.engine import pooled, sizes
from clusternp.engine.basis import monomials
from clusternp.engine.clusters.cell_loops import LOADINGS
from clusternp.engine.clusters.cells import PointFits, map_fit_cells
from clusternp.engine.moments.neighbours import neighbour_moments
from clusternp.engine.newton import fit_points
from clusternp.engine.pooled import point_moments, weight_and_total
from clusternp.engine.runtime import slices_by_cost
from clusternp.engine.solve import solve
from clusternp.kernels import KERNELS
from tests.engine.awkward import awkward_rows

# The last point is out of every kernel's reach.
POINTS = np.array([[0.3], [-1.0], [0.0], [2.2], [1e3]])


@pytest.mark.parametrize("name", ["epanechnikov", "gaussian", "triangular"])
@pytest.mark.parametrize("shape", ["plain", "ties", "gaps"])
def test_pooled_cells_and_totals_hold_the_moments_of_the_scan(name, shape):
    bw = np.linspace(0.1, 0.5, len(POINTS))[:, None]
    setting = awkward_rows(shape, 400, 1, 5), POINTS, KERNELS[name], bw, monomials(1, 1)
    expected = neighbour_moments(*setting)
    assert_allclose(point_moments(*setting), expected, rtol=1e-12, atol=1e-12)
    assert_allclose(weight_and_total(*setting[:-1]), expected[:, [0, 3]].T, rtol=1e-12, atol=1e-12)


def test_many_visits_go_to_the_scan_with_the_same_totals(monkeypatch):
    where = awkward_rows("plain", 400, 1, 5), POINTS, KERNELS["epanechnikov"], np.array([0.3])
    expected = weight_and_total(*where)
    monkeypatch.setattr(pooled, "_WORTH_COMPILING", 0)
    monkeypatch.delattr(pooled, "map_sums")
    assert_allclose(weight_and_total(*where), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("bw", [0.02, 0.4])
@pytest.mark.parametrize("shape", ["plain", "ties", "cluster-level"])
def test_deleting_a_cell_solves_the_sum_of_the_others(shape, bw):
    basis, pick = monomials(1, 1), np.tile([1.0, 0.5], (len(POINTS), 1))
    where = awkward_rows(shape, 400, 1, 5), POINTS, KERNELS["epanechnikov"], np.array([bw])
    (cells,) = map_fit_cells(lambda each: each, *where, fit_points(*where, basis, pick), True)
    moments, point = cells.sums[:, LOADINGS:], cells.spread(np.arange(len(POINTS)))
    fellows = (point[:, None] == point) & ~np.eye(len(point), dtype=bool)
    others = np.array([moments[chosen].sum(axis=0) for chosen in fellows])
    assert_allclose(cells.others(basis), others, atol=1e-12)
    for right in None, cells.spread(pick):
        expected = solve(others, basis, right)
        assert_allclose(solve(cells.others(basis), basis, right), expected, rtol=1e-7, atol=1e-10)


def test_a_cluster_with_nearly_all_the_weight_leaves_the_others_digits():
    rows, basis = awkward_rows("plain", 400, 1, 5), monomials(1, 1)
    heavy = replace(rows, weight=np.where(rows.cluster == 0, 1e14, 1.0))
    where = POINTS[:1], KERNELS["epanechnikov"], np.array([0.4])
    zeros = np.zeros((1, 2))
    fits = PointFits(basis, zeros, zeros, zeros, zeros)
    (cells,) = map_fit_cells(lambda each: each, heavy, *where, fits, True)
    rest = heavy.take(np.flatnonzero(rows.cluster != 0))
    expected = neighbour_moments(rest, *where, basis)
    assert_allclose(cells.others(basis)[cells.cluster == 0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "d", "degree", "further"),
    [
        ("epanechnikov", 1, 2, 1),
        ("epanechnikov", 2, 2, 0),
        ("gaussian", 1, 1, 0),
        ("triangular", 1, 1, 0),
        ("biweight", 3, 1, 0),
    ],
)
def test_fixed_loop_bounds_give_the_same_sums(name, d, degree, further, monkeypatch):
    rng, basis, found = np.random.default_rng(0), monomials(d, degree, further), []
    rows = replace(awkward_rows("ties", 400, d, 5), further=rng.random((400, further)))
    where = rows, rows.x[::40].copy(), KERNELS[name], np.full(d, 0.4)
    fits = PointFits(basis, None, *rng.normal(size=(3, 10, basis.terms)))
    for fewest in 0, np.inf:
        monkeypatch.setattr(sizes, "_MANY_ROWS", fewest)
        (cells,) = map_fit_cells(lambda each: each.sums, *where, fits, True)
        found.append((cells, neighbour_moments(*where, basis, rows.cluster[::40].copy())))
    for fixed, general in zip(*found, strict=True):
        assert_allclose(fixed, general, rtol=1e-11, atol=1e-11)


def test_batches_stay_small_where_a_few_points_have_all_the_rows():
    costs = np.r_[np.zeros(500, dtype=int), np.full(20, 30), 1000, np.zeros(9, dtype=int)]
    parts = slices_by_cost(costs, 100)
    assert np.r_[tuple(parts)].tolist() == list(range(len(costs)))
    assert max(costs[part][1:].sum() for part in parts) < 100
    assert len(parts) == 8
