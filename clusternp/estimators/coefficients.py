"""The controls' coefficients, with their jackknife covariance."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence import of_groupings
from clusternp.dependence.base import jackknife_factor
from clusternp.engine.products import inner_products
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.step import FirstStep

# After near-collinear controls are re-expressed, each coefficient is a mix of the new ones. It has
# no standard error if more than this share of its error comes from one that has none.
_MATTERS = 1e-3
# This relative error is added to every coefficient's standard error, to stand for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The controls that were kept. `covariance` is NaN for one that rests on a single cluster.

    So is the `estimate` of one that separates the outcome.
    """

    names: tuple[str, ...]
    estimate: Floats
    covariance: Floats
    df: float

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def estimates_of(step: FirstStep | None) -> tuple[tuple[str, ...], Floats]:
    """Return the names and the coefficients alone, which need no deletions."""
    if step is None:
        return (), np.empty(0)
    kept = tuple(compress(step.names, step.kept))
    # A control may have lost its column along with the rows that it predicted.
    names = (*kept, *(name for name in step.undefined if name not in kept))
    estimate = np.pad(step.coefficients[step.kept], (0, len(names) - len(kept)))
    return names, np.where([name in step.undefined for name in names], np.nan, estimate)


def _fragile(step: FirstStep, deletions: Deletions) -> Bools:
    """Mark the user's coefficients that some deletion leaves undefined."""
    design = step.solved_design
    fragile = deletions.fragile[design.controls]
    if step.basis is None:
        return fragile
    spread = np.linalg.norm(design.whitener[design.controls], axis=1)
    parts = np.abs(step.basis) * spread
    return np.asarray(parts @ fragile > _MATTERS * parts.sum(axis=1))


def _covariance(step: FirstStep, chosen: Ints) -> Floats:
    design, ways = step.solved_design, []
    for deletions in step.deletions:
        moves = step.in_users_terms(deletions.moves_of(design.controls))
        moves = np.where(_fragile(step, deletions), np.nan, moves)[:, chosen]
        ways.append(inner_products(moves, moves) * jackknife_factor(len(moves)) ** 2)
    covariance = of_groupings(len(ways)).covariance(ways)
    # In an exact fit a coefficient of zero and its error are both rounding, and t must stay small.
    spread = step.in_users_terms(design.whitener[design.controls].T)[:, chosen]
    return covariance + _ROUNDING**2 * len(step.y) * step.outcome_variance * (spread.T @ spread)


def coefficients_of(step: FirstStep | None) -> Coefficients:
    """Return the coefficients with their covariance."""
    names, estimate = estimates_of(step)
    if step is None or not names:
        return Coefficients(names, estimate, np.empty((0, 0)), np.nan)
    fewest = min(way.count for way in step.all_ways)
    covariance = np.full((len(names), len(names)), np.nan)
    if (defined := ~np.isnan(estimate)).any():
        kept = np.flatnonzero(step.kept)
        covariance[np.ix_(defined, defined)] = _covariance(step, kept[defined[: len(kept)]])
    return Coefficients(names, estimate, covariance, fewest - 1.0)
