"""The first step of a quantile: the smoothed check loss, on a spline, the controls and effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from clusternp._typing import Floats
from clusternp.first_step.glm.maximum import Iterate
from clusternp.first_step.glm.step import GLMStep
from clusternp.losses.quantile import REACH, STEADYING, Quantile, steadied, within_cells

# The loss is smoothed anew from the residuals this many times, after least squares has started.
_ROUNDS, _MOST_STEPS = 3, 200
# A round ends once a step moves the index by under this share of the smoothing, as a root mean
# square. Earlier rounds only find the smoothing, so they need less.
_SETTLED, _ROUGHLY = 1e-5, 3e-2
# The sparsity is found in up to this many ranges of x, each with this many times a window's rows.
_MOST_RANGES, _ROWS_IN_RANGE = 10, 5


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileStep(GLMStep):
    """`part`, `residuals` and `deletions` are on the scale of the spread outcome."""

    loss: Quantile

    def under(self, loss: Quantile) -> "QuantileStep":
        """Return the step of another quantile, which has the same columns."""
        other = replace(self, loss=loss)
        vars(other).update(_design_and_roles=self._design_and_roles, order=self.order)
        return other

    def _shape(self, residuals: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """Return the rows' shape, as for a window with one column's rows, and their sparsity."""
        n, sparsity = len(residuals), np.empty(len(residuals))
        count = int(np.clip(n // (_ROWS_IN_RANGE * self.loss.fewest_rows), 1, _MOST_RANGES))
        for rows in np.array_split(self.order, count):
            probes = rows[:: len(rows) // 5000 + 1]
            spread = within_cells(residuals[probes], cells[probes])
            sparsity[rows] = self.loss.sparsity(spread, self.weight[probes])
        sparsity = sparsity.clip(min=1e-9 * self.loss.unit(self.y))
        # Each row enters four of a cubic spline's columns.
        rows_each = 4 * n / np.mean(self.weight**2) / max(self.design.kept.sum(), 4)
        return self.loss.shape(self.loss.reach(sparsity, rows_each), cells), sparsity

    def _step(self, y: Floats, last: Iterate, shape: Floats) -> Iterate:
        """Take a Newton step, as far as the loss keeps falling."""
        scores, curvature = self.loss.derivatives(y, last.index, shape)
        weight = self.design.weight * curvature
        design = self.design.reweighted(weight / weight.mean())
        step, left = design.regress(scores / curvature)
        change, share = scores / curvature - left, 1.0
        pull = self.design.weight * change

        def falls_by(share: float) -> float:
            return float(pull @ self.loss.derivatives(y, last.index + share * change, shape)[0])

        if (at_first := pull @ scores) > 0 and falls_by(1.0) < -at_first / 10:
            share = scipy.optimize.brentq(falls_by, 0, 1, rtol=0.1)
        coefficients, index = last.coefficients + share * step, last.index + share * change
        return Iterate(design, coefficients, step, index, change, left)

    @cached_property
    def _maximum(self) -> Iterate:
        y, cells = self.loss.outcome(self.y), self.loss.ties.cells(self.y)
        trimmed = self.loss.trimmed(y)
        coefficients, left = self.design.regress(trimmed)
        found = Iterate(self.design, coefficients, coefficients, trimmed - left, left, left)
        for tolerance in [_ROUGHLY] * (_ROUNDS - 1) + [_SETTLED]:
            shape, sparsity = self._shape(y - found.index, cells)
            for _ in range(_MOST_STEPS):
                found = self._step(y, found, shape.T)
                moved = np.mean(found.design.weight * (found.change / shape[:, REACH]) ** 2)
                if settled := bool(moved <= tolerance**2):
                    break
        # The deletions take their weights and residuals from the last step.
        found = self._step(y, found, steadied(shape, sparsity, STEADYING).T)
        return replace(found, converged=settled)
