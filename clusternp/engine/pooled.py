"""Sums over the whole windows of a few points, whatever their clusters."""

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.basis import Basis, monomials
from clusternp.engine.clusters.cell_loops import LOADINGS
from clusternp.engine.clusters.cells import Cells, PointFits, map_fit_cells, map_sums
from clusternp.engine.moments.neighbours import neighbour_moments
from clusternp.engine.moments.windows import mean_visits
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel

# The scan is several times quicker than the loops for cells, but a small sample needs those anyway.
# So the scan is compiled only once a call visits this many rows.
_WORTH_COMPILING = 1 << 19


def _scan_pays(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> bool:
    return len(points) * mean_visits(rows, points, kernel, bw) > _WORTH_COMPILING


def _totals(cells: Cells) -> Floats:
    return cells.total(cells.sums)


def point_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, fit: Floats | None = None
) -> Floats:
    """Return the moments around points in any order; with a `fit`, of its residuals."""
    where = rows, points, kernel, bw
    if _scan_pays(*where):
        return neighbour_moments(*where, basis, fit=fit)
    zeros = np.zeros((len(points), basis.terms))
    unfitted = PointFits(basis, zeros, zeros if fit is None else fit, zeros, zeros)
    parts = map_fit_cells(_totals, *where, unfitted, True, pooled=True)
    return np.concatenate(parts)[:, LOADINGS:].copy()


def weight_and_total(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats
) -> tuple[Floats, Floats]:
    """Return the sums of K w and of K w y around each point."""
    where = rows, points, kernel, bw
    if _scan_pays(*where):
        sums = neighbour_moments(*where, monomials(rows.dimension, 0))
    else:
        values = np.c_[np.ones(len(rows)), rows.y]
        sums = np.concatenate(map_sums(_totals, *where, values, pooled=True))
    return sums[:, 0], sums[:, 1]
