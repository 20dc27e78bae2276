"""The fit at many points under a loss that is not quadratic, which no sweep can give."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import MANY_POINTS
from clusternp.engine.newton import minimise
from clusternp.engine.refinement import first_knots, refined
from clusternp.engine.rows import unique_rows
from clusternp.engine.smooth import derivative_scale
from clusternp.estimators.local.smoother import Smoother

# A line between two knots is accepted if it misses the index, and its derivatives per half-width,
# by less than this at three more points. Those become knots too, which leaves errors under 0.001,
# as ``benchmarks/speed/approximations.py`` measures. Each further knot visits its whole window.
_TOLERANCE = 1e-4


def _on_line(left: Floats, right: Floats, line: Floats, found: Floats) -> Bools:
    undefined = np.isnan(left) & np.isnan(right) & np.isnan(found)
    return np.asarray(((np.abs(line - found) <= _TOLERANCE) | undefined).all(axis=0))


@dataclass(frozen=True, eq=False)
class NewtonSmoother(Smoother):
    """If it may `approximate`, it interpolates between very many points of one regressor."""

    approximate: bool = True

    def _coefficients(self, points: Floats, deriv: int) -> Floats:
        """Return the polynomials, as (points, terms), at least up to the power `deriv`."""
        rows, basis = self.sample.fitted_rows, self.basis
        distinct, rank = unique_rows(points)
        points, unit = points[distinct], rows.loss.unit(rows.y)

        def exact(at: Ints | slice) -> Floats:
            return minimise(rows, points[at], self.kernel, self.bw_for(points[at]), basis)[0]

        if len(points) <= MANY_POINTS or rows.dimension > 1 or not self.approximate:
            return exact(slice(None))[rank]
        x, bw = points[:, 0], np.broadcast_to(self.bw_for(points), points.shape)[:, 0]
        low, high = rows.window(x, self.kernel.reach * bw)
        knots, needed = first_knots(x, bw, [high > low]), basis.powers[: basis.terms, 0] <= deriv
        table, _ = refined(x, knots, lambda at: exact(at).T[needed] / unit, _on_line, "Smoothing")
        found = np.zeros((len(x), basis.terms))
        found[:, needed] = unit * table.T
        return found[rank]

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        coefficients, mean_scale = self._coefficients(points, deriv), self.mean_scale(deriv, wrt)
        if mean_scale is None:
            values = coefficients @ self.basis.pick(wrt, deriv, self.sample.mix)[0]
        else:
            values = mean_scale.value(coefficients)
        return values * derivative_scale(self.kernel, self.bw_for(points), deriv, wrt)

    def index(self, points: Floats, mix: Floats | None) -> Floats:
        return np.sum(self._coefficients(points, 0) * self.basis.pick(0, 0, mix), axis=1)
