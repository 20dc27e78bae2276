"""Fits and kernel totals at many points, by the fastest path that is exact."""

from math import factorial

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.basis import Basis, count_further, monomials
from clusternp.engine.moments.gauss import MOST_NODES, count_nodes, gauss_moments
from clusternp.engine.moments.neighbours import neighbour_moments, scan
from clusternp.engine.moments.plane import count_bands, plane_moments
from clusternp.engine.moments.sweep import sweep
from clusternp.engine.moments.windows import row_ranges
from clusternp.engine.rows import Rows, unique_rows
from clusternp.engine.runtime import even_slices
from clusternp.engine.solve import CANCELLATION_TOLERANCE, RANK_TOLERANCE, solve
from clusternp.kernels import Kernel

# In the sums over a plane, a row and a band cost about as much as this many direct visits to a row.
# The figures only choose between two exact paths, so a wrong one costs time and not accuracy.
_PLANE_ROW_COST, _BAND_COST = 60, 100_000
# At most this many moments are held at once, which is 64 MB.
_MOMENTS_AT_ONCE = 1 << 23
# Up to this many of a treatment's fits that the sweep doubts are quick to redo row by row.
_MOST_VISITED = 1000


def _at(bw: Floats, chosen: Ints) -> Floats:
    """Select the bandwidths of some points, if points have their own."""
    return bw[chosen] if bw.ndim > 1 else bw


def _plane_pays(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis) -> bool:
    """Whether `_plane_moments` applies, and is faster than visiting each point's neighbours."""
    # Higher powers lose too many digits, so their sums would all be done again.
    if rows.dimension != 2 or basis.degree > (3 if kernel.pieces else 2) or basis.further > 1:
        return False
    cost = _PLANE_ROW_COST * (len(rows) + len(points))
    if len(rows) * len(points) < cost:
        return False
    probes, others = points[:: len(points) // 16 + 1], rows.x[:: len(rows) // 512 + 1]
    near = [np.abs(probes[:, q, None] - others[:, q]) < kernel.reach * bw[q] for q in range(2)]
    visits = np.mean(near[0] & near[1]) * len(rows) * len(points)
    if not kernel.pieces:
        return bool(
            visits > cost and count_nodes(rows, points, bw * kernel.unit) < min(visits, MOST_NODES)
        )
    bands = _BAND_COST * count_bands(points, kernel, bw, basis)
    return bool(visits > (cost + bands) * len(kernel.pieces) ** 2)


def _plane_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the moments of two regressors in near-linear time, and their error scale."""
    if basis.further:
        return _with_further_column(rows, points, kernel, bw, basis)
    if kernel.pieces:
        return plane_moments(rows, points, kernel, bw, basis)
    return gauss_moments(rows, points, bw * kernel.unit, basis)


def _with_further_column(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Take each moment from a plain basis, whose weights hold that power of the column."""
    plain = monomials(2, basis.degree)
    found = np.array([_plane_moments(each, points, kernel, bw, plain) for each in rows.by_power])
    same = (basis.powers[:, None, :2] == plain.powers).all(axis=2).argmax(axis=1)
    # The moments of y follow those of the monomials, in the order of the terms.
    place = np.r_[same, len(plain.powers) + same[: basis.terms]]
    power = np.r_[basis.powers[:, 2], basis.powers[: basis.terms, 2]]
    moments, scale = found[power, :, :, place].transpose(1, 2, 0)
    return np.ascontiguousarray(moments), np.ascontiguousarray(scale)


def _all_moments(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis) -> Floats:
    moments, redo = np.empty((len(points), basis.width)), np.arange(len(points))
    if _plane_pays(rows, points, kernel, bw, basis):
        moments, scale = _plane_moments(rows, points, kernel, bw, basis)
        redo = np.flatnonzero(moments[:, 0] < CANCELLATION_TOLERANCE * scale[:, 0])
    if len(redo):
        distinct, rank = unique_rows(points[redo])
        where = points[redo[distinct]], kernel, _at(bw, redo[distinct])
        moments[redo] = neighbour_moments(rows, *where, basis)[rank]
    return moments


def _own_moments(
    rows: Rows, points: Floats, owner: Ints, kernel: Kernel, bw: Floats, basis: Basis
) -> Floats:
    """Return each point's moments over its own cluster alone."""
    segments = rows.by_cluster
    sizes = np.diff(segments.starts)
    large = sizes > 20 * _PLANE_ROW_COST
    # A large cluster gets an empty range here, and a pass of its own below.
    visit = np.c_[np.arange(len(sizes)), ~large, np.ones((len(sizes), 2), dtype=np.int64)]
    visits = float(sizes.clip(max=20 * _PLANE_ROW_COST)[owner].mean())
    moments = scan(segments, points, visit.take(owner, axis=0), kernel, bw, basis, visits)
    for code in np.flatnonzero(large):
        mine = np.flatnonzero(owner == code)
        if len(mine):
            members = segments.rows.take(slice(*segments.starts[code : code + 2]))
            moments[mine] = _all_moments(members, points[mine], kernel, _at(bw, mine), basis)
    return moments


def _fit_directly(
    rows: Rows, points: Floats, left_out: Ints | None, kernel: Kernel, bw: Floats, basis: Basis
) -> Floats:
    """Return coefficients from sums in which nothing was subtracted."""
    distinct, rank = unique_rows(points if left_out is None else np.c_[points, left_out])
    skip = None if left_out is None else left_out[distinct]
    moments = neighbour_moments(rows, points[distinct], kernel, _at(bw, distinct), basis, skip)
    return solve(moments, basis)[rank]


def _fit_by_moments(
    rows: Rows,
    points: Floats,
    left_out: Ints | None,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    on_plane: bool = True,
) -> Floats:
    """Return coefficients, using slower sums wherever a subtraction lost too many digits."""
    if on_plane and _plane_pays(rows, points, kernel, bw, basis):
        moments, scale = _plane_moments(rows, points, kernel, bw, basis)
        if left_out is not None:
            moments -= _own_moments(rows, points, left_out, kernel, bw, basis)
        fits = solve(moments, basis, scale=scale, tolerance=CANCELLATION_TOLERANCE)
        redo = np.flatnonzero(np.isnan(fits[:, 0]))
        if len(redo):
            owner = None if left_out is None else left_out[redo]
            fits[redo] = _fit_by_moments(rows, points[redo], owner, kernel, bw, basis, False)
        return fits

    distinct, rank = unique_rows(points)
    if left_out is None or 2 * len(distinct) > len(points):
        return _fit_directly(rows, points, left_out, kernel, bw, basis)
    # Tied points share one pass over their window.
    totals = neighbour_moments(rows, points[distinct], kernel, _at(bw, distinct), basis)
    defined = np.flatnonzero(~np.isnan(solve(totals, basis)[rank, 0]))
    fits = np.full((len(points), basis.terms), np.nan)
    if len(defined):
        total = totals[rank[defined]]
        where = points[defined], left_out[defined], kernel, _at(bw, defined)
        own = _own_moments(rows, *where, basis)
        fits[defined] = solve(total - own, basis, scale=total, tolerance=CANCELLATION_TOLERANCE)
        redo = defined[np.isnan(fits[defined, 0])]
        if len(redo):
            where = points[redo], left_out[redo], kernel, _at(bw, redo)
            fits[redo] = _fit_directly(rows, *where, basis)
    return fits


def _lacks_arm(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, degree: int) -> Bools:
    """Mark the windows with too few rows away from a further column's least or greatest value."""
    assert rows.further is not None
    away = np.c_[rows.further > rows.further.min(axis=0), rows.further < rows.further.max(axis=0)]
    totals = np.pad(away.cumsum(axis=0), ((1, 0), (0, 0)))
    low, high = row_ranges(rows, points, kernel, bw).T
    return np.asarray((totals[high] - totals[low] <= degree).any(axis=1))


def derivative_scale(kernel: Kernel, bw: Floats, deriv: int, wrt: int) -> Floats:
    """Return the factor that turns a local coefficient into a derivative."""
    return factorial(deriv) / (kernel.unit * bw[..., wrt]) ** deriv


def local_fit(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    degree: int,
    left_out: Ints | None = None,
    deriv: int = 0,
    wrt: int = 0,
    out: Floats | None = None,
    mix: Floats | None = None,
) -> Floats:
    """Fit at `points`, sorted by their first column, each without its cluster in `left_out`.

    With one regressor `bw` may be (points, 1), a bandwidth for each point; tied points must share
    theirs. Undefined fits are NaN. Reusing `out` spares a large sample fresh memory. With `mix`,
    the fit has the rows' further columns, and is read as `Basis.pick` says.
    """
    basis = monomials(rows.dimension, degree, count_further(mix))
    if not len(points):
        return np.empty(0)
    if rows.dimension == 1:
        fits = sweep(rows, points.reshape(-1), left_out, kernel, bw, degree, deriv, out, mix)
        pending = np.flatnonzero(np.isinf(fits))
        if mix is not None and len(pending) > _MOST_VISITED:
            # A treatment's fits are singular, or nearly so, wherever an arm is scarce. Visiting all
            # those windows would take quadratic time, and gain few digits.
            at, own_bw = points.take(pending, axis=0), _at(bw, pending)
            owner = None if left_out is None else left_out[pending]
            reading = degree, deriv, None, mix if len(mix) == 1 else mix[pending]
            again = sweep(rows, at.reshape(-1), owner, kernel, own_bw, *reading, RANK_TOLERANCE)
            fits[pending] = np.where(_lacks_arm(rows, at, kernel, own_bw, degree), np.nan, again)
            pending = pending[np.isinf(fits[pending])]
    else:
        fits, pending = np.empty(len(points)) if out is None else out, np.arange(len(points))
    for part in even_slices(len(pending), _MOMENTS_AT_ONCE / basis.width) if len(pending) else ():
        chosen = pending[part]
        owner = None if left_out is None else left_out[chosen]
        at = points.take(chosen, axis=0)
        coefficients = _fit_by_moments(rows, at, owner, kernel, _at(bw, chosen), basis)
        pick = basis.pick(wrt, deriv, mix if mix is None or len(mix) == 1 else mix[chosen])
        fits[chosen] = np.einsum("pk,pk->p", coefficients, pick)
        fits[chosen] *= derivative_scale(kernel, _at(bw, chosen), deriv, wrt)
    return fits


def kernel_total(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, left_out: Ints | None = None
) -> Floats:
    """Sum the weighted kernel shape around `points`, sorted by their first column."""
    if not len(points):
        return np.empty(0)
    if rows.dimension == 1:
        return sweep(rows, points.reshape(-1), left_out, kernel, bw, None)
    basis = monomials(rows.dimension, 0)
    totals = _all_moments(rows, points, kernel, bw, basis)[:, 0]
    if left_out is not None:
        totals = totals - _own_moments(rows, points, left_out, kernel, bw, basis)[:, 0]
    return totals
