"""Local likelihood in one regressor, by damped Newton steps.

A Newton step is the local regression whose row weights include the variance function at the
current fit, so its moments come from the same loop as any other fit's. The steps start on bins,
which leaves two or three passes over the rows.
"""

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.engine.basis import Basis
from clusternp.engine.clusters.cells import PointFits, point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.kernels import Kernel

# A fit that is still moving after this many passes has no maximum, as under separation.
_MOST_PASSES = 100
# A fit has converged once a step moves the index by under `_SETTLED`, as a root mean square over
# the window's information. That step is still taken, and leaves about its square as the error.
# Separated rows have no information, so no coefficient may move by `_DRIFTING` either.
_SETTLED, _DRIFTING = 1e-7, 1e-3
# A Newton step that moves no index by more than `_SAFE` always raises the likelihood. A first trial
# is cut to `_LONGEST` plus the size of the fit so far, which saves halving it many times.
_SAFE, _LONGEST = 1.5, 8.0
# An estimate this far from the window's mean index, weighted by information, is a factor of 1e10
# from it. Only a window that is all but separated gives one, so it counts as undefined too.
_FARTHEST = 23.0
# Steps are measured across this many half-widths, or to the window's edge if that is nearer.
_GAUSSIAN_SPAN = 1.5
# Bins number about this many times the root of the rows, half of them of equal width and half of
# equal counts. More would slow the steps on them, and fewer would need another pass over the rows.
_BINS_PER_ROOT = 8
# Offsets within a step of this size share a bin. Bins are used if they save `_WORTHWHILE` times
# the rows.
_OFFSET_STEP, _WORTHWHILE = 0.25, 3


def _binned(rows: Rows) -> Rows:
    """Merge neighbouring rows with similar offsets. Tied values always share a bin."""
    x, count = rows.lead, int(_BINS_PER_ROOT * np.sqrt(len(rows)) / 2)
    edges = np.r_[np.linspace(x[0], x[-1], count), x[np.arange(count) * len(x) // count]]
    starts = np.unique(np.searchsorted(x, edges))
    code = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(x)))
    if rows.offset is not None:
        steps = ((rows.offset - rows.offset.min()) / _OFFSET_STEP).clip(max=400).astype(int)
        code = code * (steps.max() + 1) + steps
    mass = np.bincount(code, rows.weight)
    used = np.flatnonzero(mass)

    def mean(values: Floats) -> Floats:
        return np.bincount(code, rows.weight * values)[used] / mass[used]

    places, offset = x[0] + mean(x - x[0]), None if rows.offset is None else mean(rows.offset)
    cluster = np.zeros(len(used), dtype=np.int32)
    bins = Rows(places[:, None], mean(rows.y), mass[used], cluster, 1, None, rows.link, offset)
    return bins.take(np.argsort(places, kind="stable"))


def _has_settled(moments: Floats, step: Floats) -> Bools:
    gain = np.einsum("pk,pk->p", moments[:, -step.shape[1] :], step)
    return np.asarray((gain <= _SETTLED**2 * moments[:, 0]) & (np.abs(step).max(1) < _DRIFTING))


def _climb(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, start: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients that maximise the likelihood and their moments, or NaN."""
    span = min(kernel.reach, _GAUSSIAN_SPAN * kernel.spread) / kernel.unit
    largest_terms = span ** np.arange(basis.terms)
    accepted, step = start.copy(), np.zeros_like(start)
    found, at_maximum = np.full(start.shape, np.nan), np.full((len(points), basis.width), np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MOST_PASSES):
        if not len(active):
            break
        trial, own_bw = accepted[active] + step[active], bw[active] if bw.ndim > 1 else bw
        moments = point_moments(rows, points[active], kernel, own_bw, basis, trial)
        # The likelihood is concave, so it has risen along a step at whose end it still rises.
        rising = np.einsum("pk,pk->p", moments[:, -basis.terms :], step[active]) >= 0
        taken = rising | (np.abs(step[active]) @ largest_terms <= _SAFE)
        newton = solve(moments, basis)
        done = taken & _has_settled(moments, newton)
        found[active[done]], at_maximum[active[done]] = (trial + newton)[done], moments[done]

        longest = _LONGEST + np.abs(trial) @ largest_terms
        newton *= (longest / np.maximum(np.abs(newton) @ largest_terms, longest))[:, None]
        accepted[active[taken]] = trial[taken]
        step[active] = np.where(taken[:, None], newton, step[active] / 2)
        active = active[~done & np.isfinite(step[active]).all(axis=1)]
    return found, at_maximum


def maximise(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the local polynomials on the link's scale, and the moments of their last step.

    Both are NaN where the likelihood has no maximum, or all but none.
    """
    assert rows.link is not None
    flat = np.zeros((len(points), basis.terms))
    flat[:, 0] = rows.link.constant(rows.y, rows.weight, rows.offset) if len(rows) else np.nan
    start = flat
    # The constant is not finite if the outcome is always at a limit, or the offsets are unknown.
    if np.isfinite(flat).all() and _WORTHWHILE * len(bins := _binned(rows)) < len(rows):
        start = _climb(bins, points, kernel, bw, basis, flat)[0]
    found, moments = _climb(rows, points, kernel, bw, basis, start)
    # Bins can be too coarse for a narrow window, so their failure decides nothing.
    if start is not flat and (failed := np.isnan(found[:, :1])).any():
        again = _climb(rows, points, kernel, bw, basis, np.where(failed, flat, np.nan))
        found, moments = np.where(failed, again[0], found), np.where(failed, again[1], moments)
    informed = np.einsum("pk,pk->p", found, moments[:, : basis.terms]) / moments[:, 0]
    sound = (np.abs(found[:, 0] - informed) < _FARTHEST)[:, None]
    return np.where(sound, found, np.nan), np.where(sound, moments, np.nan)


def likelihood_fits(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, pick: Floats
) -> PointFits:
    """Fit at points in any order, as `fit_points` does by least squares."""
    coefficients, moments = maximise(rows, points, kernel, bw, basis)
    return PointFits(basis, moments, coefficients, solve(moments, basis, pick), pick)
