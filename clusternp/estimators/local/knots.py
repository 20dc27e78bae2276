"""Local polynomials at very many points, interpolated between fits at knots.

Under a loss that is not quadratic, each exact fit visits its whole window.
"""

from collections.abc import Callable

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.basis import Basis
from clusternp.engine.mesh import Mesh, even_knots
from clusternp.engine.newton import minimise
from clusternp.engine.progress import task
from clusternp.engine.refinement import knots_at, refined
from clusternp.engine.rows import Rows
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
# The first mesh of several regressors has this many knots in a half-width, and the second this many
# times more, which gives three checks along each side of a box.
_MESH_PER_HALF_WIDTH, _FIRST_DIVISION = 2, 4
# Errors along each regressor add up, so a mesh is allowed this share of the tolerance.
_MESH_SHARE = 0.6
# Where there is no standard error, or a tiny one, this share of the loss's unit is allowed.
_LEAST_TOLERANCE = 1e-6


def _readings(basis: Basis) -> list[Floats | None]:
    """Return the mixes of the polynomials that are checked: each arm, and each effect."""
    if not basis.further:
        return [None]
    unit = np.eye(1 + basis.further)
    return [mix[None] for mix in (*unit, *(unit[0] + unit[1:]))]


def _tolerances(probes: LocalFits) -> Floats:
    """Return the error that is allowed in each of the `_readings`, as (readings, probes)."""
    share = _TOLERANCE if probes.mix is None else _TOLERANCE_FOR_EFFECTS
    found = []
    for mix in _readings(probes.basis):
        pick = np.repeat(probes.basis.pick(0, 0, mix), len(probes.points), axis=0)
        read = probes.with_polynomials(probes.solved.reading(pick))
        found.append(read.loadings(LINEARISED).variance)
    return share * np.sqrt(found)


def _least_tolerance(rows: Rows) -> float:
    return _LEAST_TOLERANCE * rows.loss.unit(rows.y)


def _picks(basis: Basis, deriv: int, wrt: int) -> Floats:
    """Return the weights on the coefficients that are checked, as (powers, readings, terms)."""
    mixes = _readings(basis)
    return np.array([[basis.pick(wrt, k, mix)[0] for mix in mixes] for k in range(deriv + 1)])


def along_one(fits_at: Callable[[Floats], LocalFits], points: Floats, deriv: int) -> Floats:
    """Return the polynomials at sorted, distinct points, with zeros above the power `deriv`."""
    every = fits_at(points)
    rows, kernel, basis = every.rows, every.kernel, every.basis
    x, bw = points[:, 0], np.broadcast_to(every.bw, points.shape)[:, 0]
    low, high = rows.window(x, kernel.reach * bw)
    spacing = np.minimum(kernel.spread * bw / _PER_HALF_WIDTH, np.ptp(x) / _FEWEST_KNOTS)
    knots = knots_at(x, spacing, [high > low])
    probes = fits_at(points[knots][::_PER_HALF_WIDTH])
    # Each point takes the smaller tolerance of the probes beside it.
    allowed = np.pad(_tolerances(probes), [(0, 0), (1, 1)], constant_values=np.nan)
    beside = np.fmax(np.fmin(allowed[:, :-1], allowed[:, 1:]), _least_tolerance(rows))
    picks = _picks(basis, deriv, 0)
    needed = np.flatnonzero(picks.any(axis=(0, 1)))
    # Each row holds a knot and its polynomial, from which the next knots' fits start.
    so_far = [np.c_[probes.points, probes.solved.coefficients]]

    def exact(at: Ints) -> Floats:
        known = np.vstack(so_far)
        places, *columns = known[np.argsort(known[:, 0])].T
        guess = np.column_stack([np.interp(x[at], places, each) for each in columns])
        own = minimise(rows, points[at], kernel, bw[at, None], basis, True, guess)[0]
        so_far.append(np.c_[x[at], own])
        return np.vstack([own.T[needed], beside[:, np.searchsorted(probes.points[:, 0], x[at])]])

    def on_line(left: Floats, right: Floats, line: Floats, found: Floats) -> Bools:
        errors = np.tensordot(picks[..., needed], (line - found)[: len(needed)], axes=1)
        undefined = np.isnan(left[0]) & np.isnan(right[0]) & np.isnan(found[0])
        return np.asarray((np.abs(errors) <= found[len(needed) :]).all(axis=(0, 1)) | undefined)

    coefficients = np.zeros((len(x), basis.terms))
    coefficients[:, needed] = refined(x, knots, exact, on_line, "Smoothing")[0][: len(needed)].T
    return coefficients


def on_meshes(
    fits_at: Callable[[Floats], LocalFits], points: Floats, deriv: int, wrt: int
) -> Floats:
    """Return the polynomials at points of several regressors.

    Each box of a coarse mesh is divided again, until that moves none of its points by more than
    their tolerance. Smaller regions would pass by chance.
    """
    every = fits_at(points)
    rows, kernel, bw, basis = every.rows, every.kernel, every.bw, every.basis
    widest = np.ptp(points, axis=0) * _FIRST_DIVISION / _FEWEST_KNOTS
    spacing = np.minimum(kernel.spread * bw / _MESH_PER_HALF_WIDTH, widest)
    mesh = Mesh.between(points, even_knots(points, spacing))
    probes, picks = fits_at(mesh.points), _picks(basis, deriv, wrt)
    allowed = np.fmax(mesh.shares @ (_MESH_SHARE * _tolerances(probes).T), _least_tolerance(rows))
    found, doubted = mesh.shares @ probes.solved.coefficients, np.flatnonzero(mesh.interpolates)
    region, spacing = mesh.box, spacing / _FIRST_DIVISION
    with task("Smoothing", len(doubted)) as bar:
        while len(doubted):
            x, before = points[doubted], found[doubted]
            mesh = Mesh.between(x, even_knots(x, spacing))
            guess = mesh.shares.T @ before / mesh.shares.sum(axis=0)[:, None]
            exact = minimise(rows, mesh.points, kernel, bw, basis, True, guess)[0]
            found[doubted] = after = mesh.shares @ exact
            moves = np.abs(np.einsum("kma,pa->kpm", picks, after - before))
            undefined = np.isnan(before[:, 0]) & (mesh.shares @ ~np.isnan(exact[:, 0]) == 0)
            settled = (moves <= allowed[doubted]).all(axis=(0, 2)) | undefined
            in_doubt = mesh.interpolates & np.isin(region[doubted], region[doubted[~settled]])
            doubted, spacing = doubted[in_doubt], spacing / 2
            bar.advance(len(x) - len(doubted))
    return np.asarray(found)
