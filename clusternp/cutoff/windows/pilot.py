"""The global polynomial on each side of a cutoff, which gives the curvature and the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from clusternp._typing import Floats
from clusternp.cutoff.data.sides import Sides
from clusternp.engine.global_fits.quartic import DEGREE, Quartic
from clusternp.engine.rows import Rows

# The noise is measured in this share of the rows, those nearest the cutoff. A larger share would
# bring in the variance far from it, and a smaller one would make the window erratic.
_NEAREST = 0.3
# A derivative that moves the fit by less than this share of the outcome's size is rounding error.
_ROUNDING = 1e-9


def _largest(polynomial: Polynomial, low: float, high: float) -> float:
    """Return the largest absolute value on an interval."""
    turns = polynomial.deriv().trim().roots().real.clip(low, high)
    return float(np.abs(polynomial(np.r_[low, high, turns])).max())


@dataclass(frozen=True, eq=False)
class SidePilot:
    """The largest absolute derivative of order ``deriv + 2``, and each row's residual."""

    curvature: float
    residuals: Floats

    @classmethod
    def of(cls, sides: Sides, y: Floats) -> "SidePilot":
        """Fit a quartic on each side, or for a kink a quintic. Fewer values lower the degree."""
        degree, order, y = DEGREE + sides.deriv, sides.deriv + 2, y - y[sides.split]
        rounding = _ROUNDING * np.abs(y).max()
        if sides.adjusted:
            y = y - sides.regression(degree, sides.farthest, sides.weight).solve(y)[2]
        curvatures, residuals = [0.0], np.empty(len(y))
        for half, distances in zip(sides.halves, sides.distances, strict=True):
            unit, codes = float(distances[-1]), sides.ways[0].codes[half]
            u = sides.x[half] / unit
            rows = Rows(u[:, None], y[half], sides.weight[half], codes, sides.ways[0].count)
            polynomial = Quartic(rows, np.ones(1), degree).polynomial()
            residuals[half] = rows.y - np.polynomial.polynomial.polyval(u, polynomial.coef)
            largest = _largest(polynomial.deriv(order), u[0], u[-1])
            if largest > rounding:
                curvatures.append(largest / unit**order)
        return cls(max(curvatures), residuals)


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors' variance near the cutoff, and their covariance inside each way's clusters."""

    variance: float
    covariances: list[float]

    @classmethod
    def of(cls, sides: Sides, residuals: Floats, least: float) -> "Noise":
        """Average over the rows nearest the cutoff, and over all within the distance `least`."""
        distances = np.abs(sides.x)
        nearest = int(_NEAREST * (len(sides) - 1))
        near = distances <= max(np.partition(distances, nearest)[nearest], least)
        weight, residuals = sides.weight[near], residuals[near]
        variance, covariances = float(np.average(residuals**2, weights=weight)), []
        for way in sides.clusterings:
            codes = way.codes[near]
            products, pairs = (
                np.sum(np.bincount(codes, each) ** 2 - np.bincount(codes, each**2))
                for each in (weight * residuals, weight)
            )
            covariances.append(float(np.clip(products / pairs, 0, variance)) if pairs > 0 else 0.0)
        return cls(variance, covariances)
