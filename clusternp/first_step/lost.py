"""Deletions that leave some combination of the first step's coefficients undefined.

A subtraction cannot tell little information from none, as in the spline's far tail. So the sums
here run over the rows that remain. A direction is a column of coefficients with variance one.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from clusternp._typing import Bools, Floats, Ints
from clusternp.first_step.design import RANK_TOLERANCE, Design, independent

# The other clusters hold none of a direction's information if their share is below this.
_NOTHING = 1e-22
# Losing a direction leaves a coefficient, or the curve, undefined if it accounts for more than this
# share of its variance. Smaller shares are rounding error.
_MATTERS = 1e-6
# Deleted rows keep this tiny share of their weight, so that a level with no other rows still has a
# mean.
_TRACE = 1e-30


def _without(design: Design, rows: Ints) -> tuple[Design, Floats]:
    """Return the design whose swept effects are fitted without some rows, and the weights left."""
    weight, faint = design.weight.copy(), design.weight.copy()
    weight[rows] = 0
    if not (weight @ design.swept.dummies)[design.swept.dummies[rows].indices].any():
        return design, weight
    faint[rows] *= _TRACE
    return replace(design, swept=replace(design.swept, weight=faint)), weight


def refit(design: Design, rows: Ints, residuals: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients' move without some rows, and the directions that are lost."""
    rest, weight = _without(design, rows)
    if rest is not design:
        # Python 3.11 locks a cached property for all objects, while this runs on a pool's thread.
        vars(rest).update(_means_and_gram=rest.sweep())
    gram = rest.cross_products(np.flatnonzero(weight))
    residuals = residuals - rest.swept.fitted(residuals)
    # SciPy sorts a matrix in place before it takes powers, while other threads are reading it.
    squares = weight @ design.columns.copy().power(2)
    floors = RANK_TOLERANCE * squares + _NOTHING * np.diag(design.gram)
    kept, lower = independent(gram, np.where(design.kept, floors, np.inf))
    lost = np.flatnonzero(design.kept & ~kept)
    right = np.column_stack([(weight * residuals) @ design.columns, -gram[:, lost]])
    found = np.zeros_like(right)
    if kept.any():
        found[kept] = linalg.cho_solve((lower, True), right[kept])
    nulls = found[:, 1:] + np.eye(len(kept))[:, lost]
    return found[:, 0], nulls / np.sqrt(np.einsum("ak,ak->k", nulls, design.gram @ nulls))


def _own_dummies(design: Design, rows: Ints) -> int:
    """Count the independent dummy columns that have no other rows, as a period's own has not."""
    counts = np.bincount(design.columns[rows].indices, minlength=len(design.kept))
    own = np.flatnonzero((counts == design.rows_in_column)[: design.controls.start])
    floors = RANK_TOLERANCE * np.diag(design.raw_gram)[own]
    return int(independent(design.gram[np.ix_(own, own)], floors)[0].sum())


def others_hold_any(design: Design, rows: Ints, directions: Floats) -> bool:
    """Whether the rows that remain have any information on one of these directions."""
    if directions.shape[1] <= _own_dummies(design, rows):
        return False
    rest, weight = _without(design, rows)
    each = (design.columns @ direction for direction in directions.T)
    return any(weight @ (values - rest.swept.fitted(values)) ** 2 > _NOTHING for values in each)


def undefined(design: Design, directions: Floats) -> Bools:
    """Mark the coefficients that are lost with these directions."""
    return np.asarray((directions**2).sum(axis=1) > _MATTERS * design.variances)


def moves_the_curve(design: Design, rows: Ints, directions: Floats) -> bool:
    """Whether any of these directions changes the curve's shape in the rows that remain."""
    curve, weight = directions[design.curve], design.weight[rows]
    mean = design.sums[design.curve] @ curve / design.weight.sum()
    own = design.columns[rows][:, design.curve] @ curve - mean
    total = np.einsum("ak,ak->k", curve, design.curve_spread @ curve)
    rest = total - weight @ own**2 - (weight @ own) ** 2 / (design.weight.sum() - weight.sum())
    return bool((rest > _MATTERS * np.maximum(total, 1)).any())
