"""The jackknife that deletes each cluster from the first step and from the local fit alike.

With M, H_g and U_g as in `sandwich`, deleting cluster g moves the local coefficients by
``(M - H_g)^-1 (X'WA move_g - U_g)``, where U_g also holds the move of the cluster's own outcomes.
Every cluster therefore has a score at every point, whether or not it lies in the window.
"""

import numpy as np

from clusternp._typing import Floats
from clusternp.dependence.block import PRESENT
from clusternp.engine.clusters.cells import Cells
from clusternp.engine.clusters.cross import cross_moments
from clusternp.engine.moments.neighbours import row_ranges
from clusternp.engine.solve import solve
from clusternp.first_step.deletions import Deletions
from clusternp.inference.sandwich import Loadings, Windowed


def window_sums(windowed: Windowed, deletions: Deletions) -> list[Floats]:
    """Return X'WA in the form that `Deletions.prepared` takes, with a column per point and term."""
    design, where = deletions.design, (windowed.rows, windowed.points, windowed.kernel, windowed.bw)
    in_levels, in_columns = cross_moments(
        *where,
        windowed.fits,
        origin=np.asarray(deletions.rows),
        dummies=design.swept.dummies,
        columns=design.columns,
        width=design.curve.start,
    )
    return deletions.swept_sums(in_levels, in_columns)


def _clusters_near(windowed: Windowed) -> slice:
    """Return a range that holds every cluster in a window. It is short if clusters are small."""
    rows = windowed.rows
    ranges = row_ranges(rows, windowed.points, windowed.kernel, windowed.bw)
    near = rows.cluster[ranges.min() : ranges.max()]
    return slice(int(near.min()), int(near.max()) + 1) if len(near) else slice(0, 0)


def moves(
    windowed: Windowed, deletions: Deletions, sums: list[Floats], sizes: Floats | None
) -> tuple[Loadings, Floats]:
    """Return the weights' summary, and how each deletion moves each estimate.

    The moves are (clusters, points). `sums` is from `window_sums`, and any `sizes` are filled in as
    those of a `Block`.
    """
    fits, prepared = windowed.fits, deletions.prepared(sums)
    points, terms = fits.selector.shape
    # A cluster outside a window leaves M as it is, so its move is the selector times X'WA move_g.
    by_term = (each.reshape(-1, points, terms) for each in prepared)
    found = deletions.changes([np.einsum("pk,apk->ap", fits.selector, each) for each in by_term])
    near = _clusters_near(windowed)
    moved_sums = deletions.changes(prepared, near).reshape(-1, terms)

    def reduce(cells: Cells) -> Loadings:
        # A cluster inside it takes its own moments away too, so the system is solved again.
        point = cells.spread(np.arange(cells.part.start, cells.part.stop))
        place = (cells.cluster - near.start) * np.int64(points) + point
        right = moved_sums.take(place, axis=0) - cells.sums[:, -terms:]
        coefficients = solve(cells.others(fits.basis), fits.basis, right)
        found[cells.cluster, point] = np.einsum("ck,ck->c", coefficients, fits.pick[point])
        if sizes is not None:
            sizes[point, cells.cluster] = np.maximum(cells.sums[:, 1], PRESENT)
        return Loadings.of(cells)

    summary = Loadings.concatenated(windowed.map_cells(reduce, True, deletions.own))
    # A constant that is added to every outcome moves the first coefficient alone.
    found += deletions.level[:, None] * fits.pick[:, 0]
    return summary, found
