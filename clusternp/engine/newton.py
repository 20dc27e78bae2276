"""Local fits under any loss, by damped Newton steps.

A Newton step is the local regression whose row weights include the loss's second derivative at the
current fit, so its moments come from the same loop as any other fit's. The steps of a plain curve
start on bins, which leaves two or three passes over the rows. Changes in the index are measured in
the loss's `unit`.
"""

from dataclasses import replace

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.engine.basis import Basis, count_further, monomials
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.pooled import point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.kernels import Kernel
from clusternp.losses import SQUARES
from clusternp.losses.base import Loss

# A fit that is still moving after this many passes has no optimum, as under separation.
_MOST_PASSES = 100
# A fit has converged once a step is below `Loss.settled` over the window's information. Separated
# rows have no information, so no coefficient may move by this many times more either.
_DRIFTING = 1e4
# A rough fit ends with a step of the first size instead, and the error that is left is about its
# square. No coefficient may move by the second, while under separation some move by about one.
_ROUGHLY_SETTLED, _ROUGH_DRIFT = 3e-3, 0.03
# In the first passes a step is taken even if the loss rises again at its end, by up to this share
# of the rate at which it fell. Otherwise half of all good steps would be halved.
_OVERSHOOT, _LENIENT_PASSES = 0.25, 10
# A first trial is cut to this length plus the size of the fit so far, which saves halving it often.
_LONGEST = 8.0
# An estimate this far from the window's mean index, weighted by information, is a factor of 1e10
# from it. Only a window that is all but separated gives one, so it counts as undefined too.
_FARTHEST = 23.0
# Steps are measured across this many half-widths, or to the window's edge if that is nearer.
_GAUSSIAN_SPAN = 1.5
# Bins are used if they number less than the rows over this.
_WORTHWHILE = 3


def _has_settled(moments: Floats, step: Floats, unit: Floats, loss: Loss, roughly: bool) -> Bools:
    gain = np.einsum("pk,pk->p", moments[:, -step.shape[1] :], step)
    small = gain <= (unit * (_ROUGHLY_SETTLED if roughly else loss.settled)) ** 2 * moments[:, 0]
    drift = max(loss.settled * _DRIFTING, _ROUGH_DRIFT if roughly else 0)
    return np.asarray(small & (np.abs(step).max(1) < unit * drift))


def _units(rows: Rows, points: Floats) -> Floats:
    """Return the loss's unit at each point."""
    if rows.shape is None or not len(rows):
        return np.full(len(points), rows.loss.unit(rows.y))
    return rows.shape[np.searchsorted(rows.lead, points[:, 0]).clip(max=len(rows) - 1), 0]


def _descend(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    start: Floats,
    roughly: bool,
) -> tuple[Floats, Floats]:
    """Return the coefficients that minimise the loss and their moments, or NaN."""
    span = min(kernel.reach, _GAUSSIAN_SPAN * kernel.spread) / kernel.unit
    largest_terms = span ** basis.powers[: basis.terms, : basis.dimension].sum(axis=1)
    units, descent = _units(rows, points), np.zeros(len(points))
    accepted, step = start.copy(), np.zeros_like(start)
    found, at_minimum = np.full(start.shape, np.nan), np.full((len(points), basis.width), np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for count in range(_MOST_PASSES):
        if not len(active):
            break
        trial, own_bw = accepted[active] + step[active], bw[active] if bw.ndim > 1 else bw
        moments = point_moments(rows, points[active], kernel, own_bw, basis, trial)
        # The loss is convex, so it has fallen along a step at whose end it still falls.
        gradient, unit = moments[:, -basis.terms :], units[active]
        allowed = _OVERSHOOT * descent[active] if count < _LENIENT_PASSES else 0
        falling = np.einsum("pk,pk->p", gradient, step[active]) >= -allowed
        taken = falling | (np.abs(step[active]) @ largest_terms <= unit * rows.loss.safe_step)
        newton = solve(moments, basis)
        done = taken & _has_settled(moments, newton, unit, rows.loss, roughly)
        found[active[done]], at_minimum[active[done]] = (trial + newton)[done], moments[done]

        longest = unit * _LONGEST + np.abs(trial) @ largest_terms
        newton *= (longest / np.maximum(np.abs(newton) @ largest_terms, longest))[:, None]
        accepted[active[taken]] = trial[taken]
        step[active] = np.where(taken[:, None], newton, step[active] / 2)
        descent[active] = np.where(
            taken, np.einsum("pk,pk->p", gradient, newton), descent[active] / 2
        )
        active = active[~done & np.isfinite(step[active]).all(axis=1)]
    return found, at_minimum


def _plain_start(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis) -> Floats:
    """Return the polynomials of the rows' own start, or else a constant."""
    if rows.start is not None:
        guesses = replace(rows, y=rows.start, loss=SQUARES, offset=None)
        return solve(point_moments(guesses, points, kernel, bw, basis), basis)
    flat = np.zeros((len(points), basis.terms))
    flat[:, 0] = rows.loss.constant(rows.y, rows.weight, rows.offset) if len(rows) else np.nan
    return flat


def _on_bins(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, roughly: bool
) -> Floats:
    """Return the fits to the rows' bins, or NaN if those would save nothing."""
    where = points, kernel, bw, basis
    if rows.start is None and rows.dimension <= 2 and not basis.further:
        flat = _plain_start(rows, *where)
        # The constant is not finite if the outcome is always at a limit, or an offset is unknown.
        if np.isfinite(flat).all() and _WORTHWHILE * len(rows.binned) < len(rows):
            return _descend(rows.binned, *where, flat, roughly)[0]
    return np.full((len(points), basis.terms), np.nan)


def minimise(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    roughly: bool = False,
    guess: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the local polynomials of the index, and the moments of their last step.

    Both are NaN where the loss has no minimum, or all but none. Fitting `roughly` saves a pass, and
    so does a good `guess` at the polynomials.
    """
    where = rows, points, kernel, bw, basis
    guess = _on_bins(*where, roughly) if guess is None else guess
    found, moments = _descend(*where, guess, roughly)
    # A guess can be poor, as when bins are too coarse for a window, so its failure decides nothing.
    if len(failed := np.flatnonzero(np.isnan(found[:, 0]))):
        again = rows, points[failed], kernel, bw[failed] if bw.ndim > 1 else bw, basis
        found[failed], moments[failed] = _descend(*again, _plain_start(*again), roughly)
    if not rows.loss.has_link:
        return found, moments
    levels = found[:, :: basis.terms // (1 + basis.further)].copy()
    levels[:, 0] -= np.einsum("pk,pk->p", found, moments[:, : basis.terms]) / moments[:, 0]
    sound = (np.abs(levels) < _FARTHEST).all(axis=1, keepdims=True)
    return np.where(sound, found, np.nan), np.where(sound, moments, np.nan)


def fit_points(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, pick: Floats
) -> PointFits:
    """Fit the local polynomial at points in any order."""
    if rows.loss.quadratic:
        moments = point_moments(rows, points, kernel, bw, basis)
        coefficients = solve(moments, basis)
    else:
        coefficients, moments = minimise(rows, points, kernel, bw, basis)
    return PointFits(basis, moments, coefficients, solve(moments, basis, pick), pick)


def rough_index(rows: Rows, knots: Floats, kernel: Kernel, bw: Floats, degree: int) -> Floats:
    """Return each row's index without its offset, from lines between fits at `knots`.

    With several regressors, it is the polynomial of the one knot.
    """
    basis = monomials(rows.dimension, degree, count_further(rows.own_mix))
    fits = minimise(rows, knots, kernel, bw, basis)[0]
    if not (defined := ~np.isnan(fits[:, 0])).any():
        level = rows.loss.constant(rows.y, rows.weight, rows.offset)
        return np.full(len(rows), level if np.isfinite(level) else 0.0)
    if rows.dimension > 1:
        u = (rows.x - knots[0]) / (kernel.unit * bw)
        variables = u if rows.further is None else np.c_[u, rows.further]
        terms = (np.prod(variables**powers, axis=1) for powers in basis.powers[: basis.terms])
        return np.sum([each * term for each, term in zip(fits[0], terms, strict=True)], axis=0)
    levels = [np.interp(rows.lead, knots[defined, 0], c) for c in fits[defined, :: degree + 1].T]
    return levels[0] if rows.own_mix is None else np.einsum("kn,nk->n", levels, rows.own_mix)
