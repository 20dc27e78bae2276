"""The half-width that minimises the worst mean squared error of a jump."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Floats
from clusternp.cutoff.data.sides import JUMP, Sides, at_cutoff
from clusternp.cutoff.windows.floor import value_floor
from clusternp.cutoff.windows.pilot import Noise
from clusternp.engine.basis import monomials
from clusternp.engine.clusters.cells import Cells, map_fit_cells
from clusternp.engine.newton import fit_points
from clusternp.engine.rows import Rows

# The robust fit's window is this many times the local linear one's. A narrower window gives longer
# intervals, and a wider one loses coverage to bias; `benchmarks/coverage/cutoffs.py` measures both.
ROBUST_WIDENING = 2.5
# Candidates are this ratio apart before the best is refined. A larger ratio could step over a
# minimum when x is discrete, and a smaller one takes more passes over the rows.
_STEP = 1.25
# The search ends within this relative distance of the minimum.
_TOLERANCE = 1e-3


def _pairs(cells: Cells) -> tuple[float, float]:
    """Return the sums of the squared weights, and of their products inside clusters."""
    return float(cells.squares.sum()), float(np.sum(cells.mass**2 - cells.squares))


@dataclass(frozen=True, eq=False)
class Search:
    """The windows that some rows allow, for any outcome. None is narrower than `cluster_floor`."""

    sides: Sides
    cluster_floor: float

    def floor(self, degree: int) -> float:
        """Return the least half-width for a polynomial of this degree."""
        return max(value_floor(self.sides, degree), self.cluster_floor)

    def widened(self, half_width: float) -> float:
        """Return the robust fit's half-width, given the local linear one's."""
        return max(ROBUST_WIDENING * half_width, self.floor(self.sides.deriv + 2))

    def noise(self, residuals: Floats) -> Noise:
        """Measure the pilot's residuals near the cutoff."""
        return Noise.of(self.sides, residuals, self.floor(self.sides.deriv + 2))

    @cached_property
    def _worst_rows(self) -> list[Rows]:
        """The rows by each way, with the curve of unit curvature that biases the jump most."""
        sides, order = self.sides, self.sides.deriv + 2
        # The two sides' biases add up when the curve bends in opposite directions.
        y = np.sign(sides.x) * (sides.x / sides.farthest) ** order / factorial(order)
        return [sides.rows(y, way) for way in range(len(sides.clusterings))]

    def _errors(self, half_width: float, curvature: float, noise: Noise) -> tuple[float, float]:
        """Return the worst squared bias and the variance; a slope is per `farthest` of x."""
        deriv, unit, rows = self.sides.deriv, self.sides.farthest, self._worst_rows
        where = at_cutoff(half_width)
        basis = monomials(1, deriv + 1, 1)
        pick = basis.pick(0, deriv, JUMP) * (unit / half_width) ** deriv
        fits = fit_points(rows[0], *where, basis, pick)
        bias = curvature * unit ** (deriv + 2) * (fits.coefficients[0] @ pick[0])
        variances = []
        for each, covariance in zip(rows, noise.covariances, strict=True):
            # Without a covariance the clusters do not matter, and pooling them saves time.
            ((squares, pairs),) = map_fit_cells(_pairs, each, *where, fits, False, not covariance)
            variances.append(noise.variance * squares + covariance * pairs)
        return float(bias**2), max(variances)

    def half_width(self, curvature: float, noise: Noise) -> float:
        """Return the local linear half-width, from the floor up to the farthest row."""
        floor = self.floor(self.sides.deriv + 1)
        span = np.log(max(self.sides.farthest / floor, 1))
        candidates = np.linspace(0, span, int(np.ceil(span / np.log(_STEP))) + 1)

        def errors(log_ratio: float) -> Floats:
            found = np.array(self._errors(floor * np.exp(log_ratio), curvature, noise))
            return np.where(np.isnan(found), [0, np.inf], found)

        totals: list[float] = []
        for candidate in candidates:
            squared_bias, variance = errors(candidate)
            totals.append(squared_bias + variance)
            # The bias grows with the window, so no wider one can do better.
            if squared_bias > min(totals):
                break
        best = len(totals) - 1 - int(np.argmin(totals[::-1]))
        low, high = max(best - 1, 0), min(best + 1, len(totals) - 1)
        if low == high or not totals[best] > 0 or np.isinf(totals[low]):
            return float(floor * np.exp(candidates[best]))
        found = scipy.optimize.minimize_scalar(
            lambda log_ratio: errors(log_ratio).sum() / totals[best],
            bounds=(candidates[low], candidates[high]),
            method="bounded",
            options={"xatol": _TOLERANCE},
        )
        return float(floor * np.exp(found.x if found.fun < 1 else candidates[best]))
