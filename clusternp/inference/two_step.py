"""The jackknife that deletes each cluster from the first step and from the local fit alike.

With M, H_g and U_g as in `sandwich`, deleting cluster g moves the local coefficients by
``(M - H_g)^-1 (X'WA move_g - U_g)``, where U_g also holds the move of the cluster's own outcomes.
Every cluster therefore has a score at every point, whether or not it lies in the window.
"""

from collections.abc import Callable

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.dependence.block import PRESENT
from clusternp.engine.clusters.cells import Cells
from clusternp.engine.clusters.cross import cross_moments
from clusternp.engine.moments.windows import row_ranges
from clusternp.engine.solve import solve
from clusternp.first_step.deletions import Deletions
from clusternp.inference.sandwich import Loadings, Windowed


def window_sums(windowed: Windowed, deletions: Deletions, linearised: bool) -> list[Floats]:
    """Return X'WA in the form that `Deletions.prepared` takes, with a column per point and term.

    If `linearised`, the selector has combined each point's terms.
    """
    design, where = deletions.design, (windowed.rows, windowed.points, windowed.kernel, windowed.bw)
    in_levels, in_columns = cross_moments(
        *where,
        windowed.fits,
        origin=np.asarray(deletions.rows),
        dummies=design.swept.dummies,
        columns=design.columns,
        width=design.curve.start,
        selected=linearised,
    )
    return deletions.swept_sums(in_levels, in_columns)


def _clusters_near(windowed: Windowed) -> slice:
    """Return a range that holds every cluster in a window. It is short if clusters are small."""
    rows = windowed.rows
    ranges = row_ranges(rows, windowed.points, windowed.kernel, windowed.bw)
    near = rows.cluster[ranges.min() : ranges.max()]
    return slice(int(near.min()), int(near.max()) + 1) if len(near) else slice(0, 0)


def _deleter(
    windowed: Windowed, deletions: Deletions, prepared: list[Floats]
) -> Callable[[Cells, Ints], Floats]:
    """Return how deleting each cell moves its point's estimate, as it takes its moments away."""
    fits, near = windowed.fits, _clusters_near(windowed)
    points, terms = fits.selector.shape
    moved_sums = deletions.changes(prepared, near).reshape(-1, terms)

    def delete(cells: Cells, point: Ints) -> Floats:
        place = (cells.cluster - near.start) * np.int64(points) + point
        right = moved_sums.take(place, axis=0) - cells.sums[:, -terms:]
        coefficients = solve(cells.others(fits.basis), fits.basis, right)
        return np.einsum("ck,ck->c", coefficients, cells.spread(fits.pick[cells.part]))

    return delete


def moves(
    windowed: Windowed,
    deletions: Deletions,
    sums: list[Floats],
    sizes: Floats | None,
    linearised: bool,
) -> tuple[Loadings, Floats]:
    """Return the weights' summary, and how each deletion moves each estimate.

    The moves are (clusters, points). `sums` is from `window_sums`, and any `sizes` are filled in as
    those of a `Block`. If `linearised`, no deletion changes M.
    """
    fits, prepared = windowed.fits, deletions.prepared(sums)
    points, terms = fits.selector.shape
    delete = None if linearised else _deleter(windowed, deletions, prepared)
    if not linearised:
        by_term = [each.reshape(-1, points, terms) for each in prepared]
        prepared = [np.einsum("pk,apk->ap", fits.selector, each) for each in by_term]
    # A cluster outside a window leaves M as it is, so its move is the selector times X'WA move_g.
    found = deletions.changes(prepared)

    def reduce(cells: Cells) -> Loadings:
        point = cells.spread(np.arange(cells.part.start, cells.part.stop))
        place = cells.cluster * np.int64(points) + point
        own = found.take(place) - cells.linear_scores if delete is None else delete(cells, point)
        found.put(place, own)
        if sizes is not None:
            sizes.put(point * len(found) + cells.cluster, np.maximum(cells.squares, PRESENT))
        return Loadings.of(cells)

    summary = Loadings.concatenated(windowed.map_cells(reduce, not linearised, deletions.own))
    # A constant that is added to every outcome moves the first coefficient alone.
    found += deletions.level[:, None] * fits.pick[:, 0]
    return summary, found
