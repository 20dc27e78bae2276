"""A local polynomial at a given bandwidth, with its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.extrapolation import Extrapolation, extrapolates
from clusternp.bandwidth.profile import along
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.engine.basis import Basis, count_further, monomials
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.first_step.glm.margin import Margin, MeanScale
from clusternp.kernels import Kernel

# With several regressors, at most this many points are checked for extrapolation.
_MOST_CHECKED = 200


@dataclass(frozen=True, eq=False)
class Smoother:
    """The fit at many points at once. `degree` includes the one added by ``bias="robust"``.

    With `margins`, one for each way of clustering, it is read on the outcome's scale.
    """

    sample: ModelSample
    kernel: Kernel
    bw: Floats
    degree: int
    profile: Floats | None = None
    margins: Sequence[Margin] = ()

    def bw_for(self, points: Floats) -> Floats:
        """Return the engine's bandwidth for some points: `bw`, or each one's from `profile`."""
        return self.bw if self.profile is None else along(self.profile, points)

    @property
    def basis(self) -> Basis:
        """The terms of the local regression."""
        return monomials(self.sample.dimension, self.degree, count_further(self.sample.mix))

    def mean_scale(self, deriv: int = 0, wrt: int = 0) -> MeanScale | None:
        """Return how the polynomials are read on the outcome's scale, if that differs."""
        if not self.margins:
            return None
        treatment, margin = self.sample.treatment, self.margins[self.sample.way]
        arms: list[tuple[float, Floats | None]] = [(1.0, None)]
        if treatment is not None:
            arms = [(weight, treatment.mix_at(d)) for weight, d in treatment.compared]
        found = MeanScale(margin, arms, self.basis, deriv, wrt)
        # Without a first step, the margin's level on the link's scale is the fit's own.
        return None if found.on_link_scale and margin.moves is None else found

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
            mean_scale=self.mean_scale(deriv, wrt),
            heavy_tails=bool(self.sample.events),
        )
        return allowing_for(fits, self.sample.deletions, self.sample.dependence)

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
        return values if deriv or self.sample.reports_effect else values + self.sample.fitted_centre

    def index(self, points: Floats, mix: Floats | None) -> Floats:
        """Return the index at points in any order, each with its own `mix` of the polynomials."""
        order, values = np.argsort(points[:, 0]), np.empty(len(points))
        values[order] = self._fit(points[order], None if mix is None else mix[order], None)
        return values + self.sample.fitted_centre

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
        found[checked] = np.any([extrapolates(a, *where, self.degree) for a in self.sample.arms], 0)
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
