"""Local polynomials at very many points of one regressor, as lines between fits at knots.

Under a loss that is not quadratic, each exact fit visits its whole window.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.basis import Basis
from clusternp.engine.newton import minimise
from clusternp.engine.refinement import knots_at, refined
from clusternp.estimators.local.fits import LocalFits
from clusternp.inference.sandwich import LINEARISED

# The first knots number this many to a half-width, and `_FEWEST_KNOTS` however wide the window is.
_PER_HALF_WIDTH, _FEWEST_KNOTS = 4, 12
# A line between two knots is accepted if it misses the index, and its derivatives per half-width,
# by less than this share of a standard error at three more points. Those become knots too, which
# leaves errors under a twentieth, as ``benchmarks/speed/approximations.py`` measures.
_TOLERANCE = 0.1
# Where an arm is scarce, single rows put kinks in an effect, which three checks can miss.
_TOLERANCE_FOR_EFFECTS = 0.02
# Where there is no standard error, or a tiny one, this share of the loss's unit is allowed.
_LEAST_TOLERANCE = 1e-6


def _readings(basis: Basis) -> list[Floats | None]:
    """Return the mixes of the polynomials that are checked: each arm, and each effect."""
    if not basis.further:
        return [None]
    unit = np.eye(1 + basis.further)
    return [mix[None] for mix in (*unit, *(unit[0] + unit[1:]))]


def _tolerance(probes: LocalFits, x: Floats) -> Floats:
    """Return the error that is allowed at each x, from the smaller standard error beside it."""
    share = _TOLERANCE if probes.mix is None else _TOLERANCE_FOR_EFFECTS
    allowed = share * np.sqrt(probes.loadings(LINEARISED).variance)
    beside = np.fmin(np.r_[np.nan, allowed], np.r_[allowed, np.nan])
    least = _LEAST_TOLERANCE * probes.rows.loss.unit(probes.rows.y)
    return np.fmax(beside, least)[np.searchsorted(probes.points[:, 0], x)]


def between_knots(fits_at: Callable[[Floats], LocalFits], points: Floats, deriv: int) -> Floats:
    """Return the polynomials at sorted, distinct points, with zeros above the power `deriv`."""
    every = fits_at(points)
    rows, kernel, basis = every.rows, every.kernel, every.basis
    x, bw = points[:, 0], np.broadcast_to(every.bw, points.shape)[:, 0]
    low, high = rows.window(x, kernel.reach * bw)
    spacing = np.minimum(kernel.spread * bw / _PER_HALF_WIDTH, np.ptp(x) / _FEWEST_KNOTS)
    knots = knots_at(x, spacing, [high > low])
    probes, mixes = fits_at(points[knots][::_PER_HALF_WIDTH]), _readings(basis)
    tolerances = np.array([_tolerance(replace(probes, mix=mix), x) for mix in mixes])
    needed = np.flatnonzero(basis.powers[: basis.terms, 0] <= deriv)
    picks = np.array([[basis.pick(0, k, mix)[0] for mix in mixes] for k in range(deriv + 1)])

    # Each row holds a knot and its polynomial, from which the next knots' fits start.
    so_far = [np.c_[probes.points, probes.solved.coefficients]]

    def exact(at: Ints) -> Floats:
        known = np.vstack(so_far)
        places, *columns = known[np.argsort(known[:, 0])].T
        guess = np.column_stack([np.interp(x[at], places, each) for each in columns])
        own = minimise(rows, points[at], kernel, bw[at, None], basis, True, guess)[0]
        so_far.append(np.c_[x[at], own])
        return np.vstack([own.T[needed], tolerances[:, at]])

    def on_line(left: Floats, right: Floats, line: Floats, found: Floats) -> Bools:
        errors = np.tensordot(picks[..., needed], (line - found)[: len(needed)], axes=1)
        undefined = np.isnan(left[0]) & np.isnan(right[0]) & np.isnan(found[0])
        return np.asarray((np.abs(errors) <= found[len(needed) :]).all(axis=(0, 1)) | undefined)

    coefficients = np.zeros((len(x), basis.terms))
    coefficients[:, needed] = refined(x, knots, exact, on_line, "Smoothing")[0][: len(needed)].T
    return coefficients
