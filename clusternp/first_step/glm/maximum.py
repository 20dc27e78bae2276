"""The minimum of a loss over all the rows, by iteratively reweighted least squares."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.first_step.design import Design
from clusternp.losses.base import Loss

# A fit that is still moving after this many steps has failed. Usual ones take under ten.
_MOST_STEPS = 100
# The fit has converged once a step moves the index by under `_SETTLED`, as a weighted root mean
# square, and no row's by `_DRIFTING`. That step is still taken.
_SETTLED, _DRIFTING = 1e-7, 1e-3
# A step shows separation if it takes some rows `_ESCAPING` further towards their own limit, and
# moves no row in any other way by more than `_STILL`. A smaller value would wait until the escaping
# rows have too little weight to be solved for.
_ESCAPING, _STILL = 0.1, 1e-6
# No row's variance counts as less than this share of the mean, so that none vanishes.
_LEAST_VARIANCE = 1e-18


@dataclass(frozen=True, eq=False)
class Iterate:
    """The fit after a Newton step.

    Attributes
    ----------
    design : Design
        With the working weights of that step.
    coefficients, step : (columns,) ndarray
        The coefficients, and how that step moved them.
    index, change : (n,) ndarray
        The index without any offset, and how that step moved it.
    residuals : (n,) ndarray
        The working residuals.
    separated : (n,) ndarray or None
        The rows whose index has no finite maximum, if there are any.
    converged : bool
        Whether all other rows have reached theirs.
    """

    design: Design
    coefficients: Floats
    step: Floats
    index: Floats
    change: Floats
    residuals: Floats
    separated: Bools | None = None
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the `loss` of `y`. The weights of the `design` are the sampling weights."""

    design: Design
    loss: Loss
    y: Floats
    offset: Floats | None

    def _with_offset(self, index: Floats) -> Floats:
        return index if self.offset is None else index + self.offset

    def _value(self, index: Floats) -> float:
        return -float(self.design.weight @ self.loss.value(self.y, self._with_offset(index)))

    def _working(self, index: Floats) -> tuple[Design, Floats]:
        """Return the design with the working weights, and the working residuals."""
        residuals, variance = self.loss.derivatives(self.y, self._with_offset(index))
        variance = np.maximum(variance, _LEAST_VARIANCE * variance.mean() + np.finfo(float).tiny)
        weight = self.design.weight * variance
        return self.design.reweighted(weight / weight.mean()), residuals / variance

    def _first(self) -> Iterate:
        """Take a step from halfway between each outcome and a constant fit."""
        level = self.loss.constant(self.y, self.design.weight, self.offset)
        constant = self._with_offset(np.full(len(self.y), level))
        # Under a large offset the constant fit could round to a limit of the range.
        middle = self.loss.mean(self.loss.bounded(constant))
        start = self.loss.index((self.y + middle) / 2) - (constant - level)
        design, residuals = self._working(start)
        coefficients, left = design.regress(start + residuals)
        index = start + residuals - left
        return Iterate(design, coefficients, coefficients, index, index, left)

    def _escaping(self, change: Floats) -> Bools | None:
        """Mark the separated rows, if the likelihood rises for ever along this change."""
        at_limits = [self.y == limit for limit in self.loss.limits]
        outward = np.select(at_limits, [-change, change], -np.abs(change))
        if outward.min() < -_STILL or outward.max() < _ESCAPING:
            return None
        return outward > _DRIFTING

    def _next(self, last: Iterate) -> Iterate:
        design, residuals = self._working(last.index)
        step, left = design.regress(residuals)
        change = residuals - left
        in_units = change / self.loss.unit(self.y)
        separated, largest = self._escaping(in_units), np.abs(in_units).max()
        settled = np.mean(design.weight * in_units**2) <= _SETTLED**2 and largest < _DRIFTING
        share = 1.0
        safe = self.loss.safe_step
        if largest > safe and separated is None:
            before = self._value(last.index)
            while share * largest > safe and self._value(last.index + share * change) < before:
                share /= 2
        coefficients, index = last.coefficients + share * step, last.index + share * change
        converged = bool(settled) or separated is not None
        return Iterate(design, coefficients, step, index, change, left, separated, converged)

    def maximum(self) -> Iterate:
        """Return the last iterate; or the first, if they do not converge."""
        first = found = self._first()
        for _ in range(_MOST_STEPS):
            found = self._next(found)
            if found.converged or not np.isfinite(found.index).all():
                break
        controls = self.design.controls
        complete = np.array_equal(found.design.kept[controls], self.design.kept[controls])
        partly = found.separated is None or not found.separated.all()
        return found if found.converged and complete and partly else first
