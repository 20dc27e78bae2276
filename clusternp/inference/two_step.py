"""The jackknife that deletes each cluster from the first step and from the local fit alike.

With M, H_g and U_g as in `sandwich`, deleting cluster g moves the local coefficients by
``(M - H_g)^-1 (X'WA move_g - U_g)``, where U_g also holds the move of the cluster's own outcomes.
Every cluster therefore has a score at every point, whether or not it lies in the window.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.engine.clusters.cells import Cells, PointFits, map_fit_cells
from clusternp.engine.clusters.cross import cross_moments
from clusternp.engine.rows import Rows
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.effects import sparse_from_rows
from clusternp.inference.sandwich import Loadings, weight_summary
from clusternp.inference.scores import Scores, cell_matrix
from clusternp.kernels import Kernel


def jackknife(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    deletions: Deletions,
    moves_with_level: bool,
) -> tuple[Loadings, Scores]:
    """Return the variance and the scores, whose memory is points by clusters."""
    basis, count = fits.basis, rows.n_clusters
    sums = cross_moments(rows, points, kernel, bw, basis.terms, deletions.columns)
    moved_sums = deletions.changes(sums)
    changes = moved_sums.combined(fits.selector)

    def reduce(cells: Cells) -> tuple[tuple[Any, ...], sparse.csr_array]:
        point = cells.spread(np.arange(cells.part.start, cells.part.stop))
        # Clusters are numbered along x, so the small ones in a window form a short run.
        first, last = cells.cluster.min(initial=count - 1), cells.cluster.max(initial=0)
        near = moved_sums.of(slice(first, max(first, last) + 1), cells.part)
        right = near[cells.cluster - first, point - cells.part.start]
        moved = cells.solve_others(basis, right - cells.sums[:, -basis.terms :])
        changes[point, cells.cluster] = np.einsum("ck,ck->c", moved, fits.pick[point])
        return weight_summary(cells), cell_matrix(cells, cells.sums[:, 1], count)

    shifted = replace(rows, y=rows.y + deletions.own)
    parts = map_fit_cells(reduce, shifted, points, kernel, bw, fits, True)
    summaries = zip(*(part[0] for part in parts), strict=True)
    n_obs, n_clusters, squares, pairs, df = map(np.concatenate, summaries)
    if moves_with_level:
        changes += deletions.level
    changes *= -np.sqrt((count - 1) / count)
    changes[n_obs == 0] = 0.0
    variance = np.where(n_clusters > 1, np.einsum("pg,pg->p", changes, changes), np.nan)
    sizes = sparse.csr_array(sparse.vstack([part[1] for part in parts]))
    summary = Loadings(
        n_obs, n_clusters, squares, pairs, df, variance, np.full(len(points), np.nan)
    )
    clusters = np.tile(np.arange(count, dtype=np.int32), (len(points), 1))
    return summary, Scores.stack([(sparse_from_rows(changes, clusters, count), sizes)])
