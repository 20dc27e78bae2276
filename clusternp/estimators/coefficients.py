"""The controls' coefficients, with their jackknife covariance."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.block import Block
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.step import FirstStep
from clusternp.inference.blocks import Way
from clusternp.inference.scores import Scores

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
    df: Floats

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


def _scores(step: FirstStep, chosen: Ints) -> Scores:
    """Return the scores of some coefficients, in which each cluster has the size of its weight."""
    ways = []
    for clusters, deletions in zip(step.all_ways, step.deletions, strict=True):
        moves = step.in_users_terms(deletions.moves_of(step.solved_design.controls))
        moves = np.where(_fragile(step, deletions), np.nan, moves)[:, chosen]
        sizes = np.bincount(clusters.codes, step.weight, clusters.count)
        scores = moves.T * clusters.dependence.factor(len(moves))
        ways.append(
            Way.stored(Block(scores, np.broadcast_to(sizes, scores.shape)), clusters.dependence)
        )
    return Scores(ways)


def _covariance(step: FirstStep, scores: Scores, chosen: Ints) -> Floats:
    design = step.solved_design
    # In an exact fit a coefficient of zero and its error are both rounding, and t must stay small.
    spread = step.in_users_terms(design.whitener[design.controls].T)[:, chosen]
    rounding = _ROUNDING**2 * len(step.y) * step.outcome_variance * (spread.T @ spread)
    return scores.covariance() + rounding


def coefficients_of(step: FirstStep | None) -> Coefficients:
    """Return the coefficients with their covariance."""
    names, estimate = estimates_of(step)
    if step is None or not names:
        return Coefficients(names, estimate, np.empty((0, 0)), np.empty(0))
    covariance, df = np.full((len(names), len(names)), np.nan), np.full(len(names), np.nan)
    if (defined := ~np.isnan(estimate)).any():
        kept = np.flatnonzero(step.kept)
        scores = _scores(step, chosen := kept[defined[: len(kept)]])
        covariance[np.ix_(defined, defined)] = _covariance(step, scores, chosen)
        df[defined] = scores.nominal_df()
    return Coefficients(names, estimate, covariance, df)
