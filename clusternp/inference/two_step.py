"""The jackknife that deletes each cluster from the first step and from the local fit alike.

With M, H_g and U_g as in `sandwich`, deleting cluster g moves the local coefficients by
``(M - H_g)^-1 (X'WA move_g - U_g)``, where U_g also holds the move of the cluster's own outcomes.
Every cluster therefore has a score at every point, whether or not it lies in the window.
"""

from typing import Any

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.engine.clusters.cells import Cells, PointFits, map_fit_cells
from clusternp.engine.clusters.cross import cross_moments
from clusternp.engine.moments.neighbours import row_ranges
from clusternp.engine.rows import Rows
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.effects import sparse_from_rows
from clusternp.inference.sandwich import Loadings, weight_summary
from clusternp.inference.scores import cell_matrix, ratio
from clusternp.kernels import Kernel


def _moved_sums(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, fits: PointFits, deletions: Deletions
) -> tuple[Floats, Floats, int]:
    """Return what each deletion does through the adjusted outcome alone.

    That is the change in each estimate, (clusters, points). Then, for the clusters that can be in a
    window, it is X'WA move_g, (clusters x points, terms). Last comes the first of those clusters.
    """
    shape, design = fits.selector.shape, deletions.design
    linear = np.asarray(deletions.rows), design.swept.dummies, design.columns, design.curve.start
    loadings = deletions.loadings(*cross_moments(rows, points, kernel, bw, fits, *linear))
    by_term = (each.reshape(-1, *shape) for each in loadings)
    changes = deletions.changes([np.einsum("pk,apk->ap", fits.selector, each) for each in by_term])
    # Clusters are numbered along x, so the small ones in a few windows form a short run.
    ranges = row_ranges(rows, points, kernel, bw)
    near = rows.cluster[ranges.min() : ranges.max()]
    run = slice(int(near.min()), int(near.max()) + 1) if len(near) else slice(0, 0)
    return changes, deletions.changes(loadings, run).reshape(-1, shape[1]), run.start


def jackknife(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    deletions: Deletions,
    keep_scores: bool,
    further: Floats | float,
) -> tuple[Loadings, tuple[sparse.csr_array, sparse.csr_array] | None]:
    """Return the variance, and any batch for `Scores.stack`; memory is points by clusters.

    `further` holds any changes in the estimates, (clusters, points), that bypass the local fit.
    """
    basis, count = fits.basis, rows.n_clusters
    changes, moved_sums, first = _moved_sums(rows, points, kernel, bw, fits, deletions)

    def reduce(cells: Cells) -> tuple[tuple[Any, ...], sparse.csr_array | None]:
        point = cells.spread(np.arange(cells.part.start, cells.part.stop))
        own = cells.sums[:, -basis.terms :]
        place = (cells.cluster - first) * np.int64(len(points)) + point
        moved = cells.solve_others(basis, moved_sums.take(place, axis=0) - own)
        changes[cells.cluster, point] = np.einsum("ck,ck->c", moved, fits.pick[point])
        sizes = cell_matrix(cells, cells.sums[:, 1], count) if keep_scores else None
        return weight_summary(cells), sizes

    parts = map_fit_cells(reduce, rows, points, kernel, bw, fits, True, moved=deletions.own)
    summaries = zip(*(part[0] for part in parts), strict=True)
    n_obs, n_clusters, squares, pairs, df = map(np.concatenate, summaries)
    # A constant that is added to every outcome moves the first coefficient alone.
    changes += deletions.level[:, None] * fits.pick[:, 0] + further
    changes *= -np.sqrt((count - 1) / count)
    changes[:, n_obs == 0] = 0.0
    variance = np.where(n_clusters > 1, np.einsum("gp,gp->p", changes, changes), np.nan)
    spread = np.full(len(points), np.nan)
    if not rows.loss.quadratic:
        shares = ratio(changes**2, variance)
        spread = ratio(np.array(3.0), np.einsum("gp,gp->p", shares, shares))
    summary = Loadings(n_obs, n_clusters, squares, pairs, df, variance, spread)
    if not keep_scores:
        return summary, None
    sizes = sparse.csr_array(sparse.vstack([part[1] for part in parts]))
    clusters = np.tile(np.arange(count, dtype=np.int32), (len(points), 1))
    return summary, (sparse_from_rows(changes.T, clusters, count), sizes)
