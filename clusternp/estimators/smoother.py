"""A local polynomial at a fixed bandwidth, with its residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.arguments import inside
from clusternp.data.sample import Sample
from clusternp.engine.smooth import local_fit
from clusternp.estimators.local_fits import LocalFits
from clusternp.inference import paper
from clusternp.kernels import Kernel


@dataclass(frozen=True, eq=False)
class Smoother:
    """The fit at many points at once. `degree` includes the one added by ``bias="robust"``."""

    sample: Sample
    kernel: Kernel
    bw: Floats
    degree: int

    def at(self, points: Floats, deriv: int = 0, wrt: int = 0) -> LocalFits:
        """Fit at a few points, with all that their standard errors need."""
        outcome = self.sample.rows, self.sample.y_centre
        return LocalFits(*outcome, points, self.kernel, self.bw, self.degree, deriv, wrt)

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        """Fit at points in any order."""
        order, values = np.argsort(points[:, 0]), np.empty(len(points))
        values[order] = local_fit(
            self.sample.rows, points[order], self.kernel, self.bw, self.degree, None, deriv, wrt
        )
        return values if deriv else values + self.sample.y_centre

    def _residuals_of(self, chosen: Ints | slice, leave_out: bool) -> Floats:
        rows = self.sample.rows
        owner = rows.cluster[chosen] if leave_out else None
        return rows.y[chosen] - local_fit(
            rows, rows.x[chosen], self.kernel, self.bw, self.degree, owner
        )

    @cached_property
    def _own_residuals(self) -> Floats:
        return self._residuals_of(slice(None), leave_out=False)

    @cached_property
    def _left_out_residuals(self) -> Floats:
        return self._residuals_of(slice(None), leave_out=True)

    def residuals(self, leave_out: bool) -> Floats:
        """Return every engine row's residual, optionally from the fit without its cluster."""
        return self._left_out_residuals if leave_out else self._own_residuals

    def residuals_near(self, points: Floats, bw: Floats, leave_out: bool) -> Floats:
        """Return residuals for at least the rows that `points` reach; the rest may be NaN."""
        rows, reach = self.sample.rows, self.kernel.reach * bw * (1 + 1e-9)
        box = np.column_stack([points.min(axis=0) - reach, points.max(axis=0) + reach])
        needed = np.flatnonzero(inside(rows.x, box))
        if 2 * len(needed) > len(rows):
            return self.residuals(leave_out)
        values = np.full(len(rows), np.nan)
        values[needed] = self._residuals_of(needed, leave_out)
        return values

    @cached_property
    def constant_covariance(self) -> float:
        """The mean product of the pilot's residuals over pairs in one cluster."""
        return paper.pair_mean(self.sample.rows, self.sample.pilot.left_out.residual)
