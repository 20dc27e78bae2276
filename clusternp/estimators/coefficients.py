"""The controls' coefficients, with their jackknife covariance."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.engine.products import inner_products
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.step import FirstStep
from clusternp.inference import multiway

# After near-collinear controls are re-expressed, each coefficient is a mix of the new ones. It has
# no standard error if more than this share of its error comes from one that has none.
_MATTERS = 1e-3
# This relative error is added to every coefficient's standard error, to stand for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The controls that were kept. `covariance` is NaN for one that rests on a single cluster."""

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
    return tuple(compress(step.names, step.kept)), step.coefficients[step.kept]


def _fragile(step: FirstStep, deletions: Deletions) -> Bools:
    """Mark the user's coefficients that some deletion leaves undefined."""
    design = step.design
    fragile = deletions.fragile[design.controls]
    if step.basis is None:
        return fragile
    spread = np.linalg.norm(design.whitener[design.controls], axis=1)
    parts = np.abs(step.basis) * spread
    return np.asarray(parts @ fragile > _MATTERS * parts.sum(axis=1))


def coefficients_of(step: FirstStep | None) -> Coefficients:
    """Return the coefficients with their covariance."""
    names, estimate = estimates_of(step)
    if step is None or not names:
        return Coefficients(names, estimate, np.empty((0, 0)), np.nan)
    design, ways = step.design, []
    for deletions in step.deletions:
        moves = step.in_users_terms(deletions.moves_of(design.controls))
        moves = np.where(_fragile(step, deletions), np.nan, moves)[:, step.kept]
        ways.append(inner_products(moves, moves) * (len(moves) - 1) / len(moves))
    covariance = multiway.covariance(*ways) if len(ways) > 1 else ways[0]
    # In an exact fit a coefficient of zero and its error are both rounding, and t must stay small.
    spread = step.in_users_terms(design.whitener[design.controls].T)[:, step.kept]
    covariance += _ROUNDING**2 * len(step.y) * step.y.var() * (spread.T @ spread)
    fewest = min(way.count for way in (*step.ways, *step.value_ways))
    return Coefficients(names, estimate, covariance, fewest - 1.0)
