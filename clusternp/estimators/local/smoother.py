"""A local polynomial at a given bandwidth, with its residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.extrapolation import Extrapolation, extrapolates
from clusternp.bandwidth.profile import along
from clusternp.data.irregular import inside
from clusternp.data.sample import Sample
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.inference import paper
from clusternp.kernels import Kernel

# With several regressors, at most this many points are checked for extrapolation.
_MOST_CHECKED = 200


@dataclass(frozen=True, eq=False)
class Smoother:
    """The fit at many points at once. `degree` includes the one added by ``bias="robust"``."""

    sample: Sample
    kernel: Kernel
    bw: Floats
    degree: int
    profile: Floats | None = None

    def bw_for(self, points: Floats) -> Floats:
        """Return the engine's bandwidth for some points: `bw`, or each one's from `profile`."""
        return self.bw if self.profile is None else along(self.profile, points)

    def at(self, points: Floats, deriv: int = 0, wrt: int = 0) -> LocalFits:
        """Fit at a few points, with all that their standard errors need."""
        outcome, bw = (self.sample.fitted_rows, self.sample.fitted_centre), self.bw_for(points)
        fits = LocalFits(
            *outcome,
            points,
            self.kernel,
            bw,
            self.degree,
            deriv,
            wrt,
            self.sample.mix,
            heavy_tails=bool(self.sample.events),
        )
        return allowing_for(fits, self.sample.deletions)

    def _fit(
        self, points: Floats, mix: Floats | None, owner: Ints | None, deriv: int = 0, wrt: int = 0
    ) -> Floats:
        rows, bw = self.sample.rows, self.bw_for(points)
        return local_fit(rows, points, self.kernel, bw, self.degree, owner, deriv, wrt, mix=mix)

    def errors(self, rows: Rows, leave_out: bool = False) -> Floats:
        """Return the outcomes of some sorted rows less their fits, optionally without a cluster."""
        return rows.y - self._fit(rows.x, rows.own_mix, rows.cluster if leave_out else None)

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        """Fit at points in any order."""
        order, values = np.argsort(points[:, 0]), np.empty(len(points))
        values[order] = self._fit(points[order], self.sample.mix, None, deriv, wrt)
        return values if deriv or self.sample.reports_effect else values + self.sample.y_centre

    @cached_property
    def along_the_line(self) -> Floats:
        """The profile of a fit in one regressor, even if its bandwidth is constant."""
        if self.profile is not None:
            return self.profile
        return np.column_stack([self.sample.support[0], np.repeat(self.bw, 2)])

    @cached_property
    def _extrapolations(self) -> list[Extrapolation]:
        setting = self.kernel, self.degree, self.along_the_line
        return [Extrapolation(arm, *setting) for arm in self.sample.arms]

    def extrapolates(self, points: Floats, estimate: Floats) -> Bools:
        """Mark the estimates that extrapolate from rows bunched to one side of their point."""
        found, defined = np.zeros(len(points), dtype=bool), np.flatnonzero(~np.isnan(estimate))
        if not self.degree or not len(defined):
            return found
        if self.sample.dimension == 1:
            found[defined] = np.any(
                [each.at(points[defined, 0]) for each in self._extrapolations], 0
            )
            return found
        # Each point costs a pass over its rows, so of very many only the most extreme are checked.
        extreme = defined[np.argsort(-np.abs(estimate[defined] - self.sample.y_centre))]
        checked = extreme[:_MOST_CHECKED]
        where = points[checked], self.kernel, self.bw
        found[checked] = extrapolates(self.sample.rows, *where, self.degree)
        return found

    @cached_property
    def _own_residuals(self) -> Floats:
        return self.errors(self.sample.rows)

    @cached_property
    def _left_out_residuals(self) -> Floats:
        return self.errors(self.sample.rows, leave_out=True)

    def residuals(self, leave_out: bool) -> Floats:
        """Return every engine row's residual, optionally from the fit without its cluster."""
        return self._left_out_residuals if leave_out else self._own_residuals

    def residuals_near(self, points: Floats, bw: Floats, leave_out: bool) -> Floats:
        """Return residuals for at least the rows in the points' windows; the rest may be NaN."""
        rows, reach = self.sample.rows, self.kernel.reach * bw * (1 + 1e-9)
        box = np.column_stack([points.min(axis=0) - reach, points.max(axis=0) + reach])
        needed = np.flatnonzero(inside(rows.x, box))
        if 2 * len(needed) > len(rows):
            return self.residuals(leave_out)
        values = np.full(len(rows), np.nan)
        values[needed] = self.errors(rows.take(needed), leave_out)
        return values

    @cached_property
    def constant_covariance(self) -> float:
        """The mean product of the pilot's residuals over pairs in one cluster."""
        return paper.pair_mean(self.sample.rows, self.sample.pilot.left_out.residual)
