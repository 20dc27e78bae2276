"""The local likelihood at many points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.points import MANY_POINTS
from clusternp.engine.basis import monomials
from clusternp.engine.likelihood import maximise
from clusternp.engine.refinement import first_knots, refined
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.smoother import Smoother
from clusternp.first_step.glm.margin import Margin

# A line between two knots is accepted if it misses the index, and its derivatives per half-width,
# by less than this at three more points. Those become knots too, which leaves errors under 0.001,
# as ``benchmarks/approximations.py`` measures. Each further knot visits its whole window.
_TOLERANCE = 1e-4


def _on_line(left: Floats, right: Floats, line: Floats, found: Floats) -> Bools:
    undefined = np.isnan(left) & np.isnan(right) & np.isnan(found)
    return np.asarray(((np.abs(line - found) <= _TOLERANCE) | undefined).all(axis=0))


@dataclass(frozen=True, eq=False)
class LinkSmoother(Smoother):
    """A fit on the link's scale, unless there are `margins`, one for each way of clustering.

    `estimate` gives the level without them in either case.
    """

    margins: Sequence[Margin] = ()

    def at(self, points: Floats, deriv: int = 0, wrt: int = 0) -> LocalFits:
        fits = super().at(points, deriv, wrt)
        margin = self.margins[self.sample.way] if self.margins else None
        # Without a first step, the margin's level on the link's scale is the fit's own.
        return replace(fits, margin=margin) if margin and (deriv or margin.moves) else fits

    def _coefficients(self, x: Floats, count: int) -> Floats:
        """Return the first coefficients of the local polynomials, as (count, points)."""
        points, basis = x[:, None], monomials(1, self.degree)
        where = points, self.kernel, self.bw_for(points)
        return maximise(self.sample.fitted_rows, *where, basis)[0].T[:count]

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        """Fit at points in any order. Very many are interpolated, since no sweep can fit them."""
        x, rank = np.unique(points[:, 0], return_inverse=True)
        bw = np.broadcast_to(self.bw_for(x[:, None]), (len(x), 1))[:, 0]
        if len(x) <= MANY_POINTS:
            found = self._coefficients(x, deriv + 1)
        else:
            low, high = self.sample.rows.window(x, self.kernel.reach * bw)
            knots = first_knots(x, bw, [high > low])
            found, _ = refined(
                x, knots, lambda at: self._coefficients(x[at], deriv + 1), _on_line, "Smoothing"
            )
        series = self.margins[0].series(found.T)[0] if self.margins and deriv else found.T
        return (series[:, deriv] * factorial(deriv) / (self.kernel.unit * bw) ** deriv)[rank]
