"""The local likelihood fit, read on the outcome's scale or on the link's."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from clusternp._options import Which, choose
from clusternp._typing import Floats, Ints
from clusternp.data.family import Family
from clusternp.data.points import MANY_POINTS, Points
from clusternp.estimators.derived.transformed import Transformed
from clusternp.estimators.link.smoother import LinkSmoother
from clusternp.estimators.local.fewest import fewest_in_window
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.exceptions import InputError
from clusternp.first_step.glm.margin import Margin
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.step import FirstStep

# The adjusted outcome of a logit reads the curve at this many quantiles of x.
_QUANTILES = 60
# At very many points, the two sides of a slope's intervals are interpolated between this many.
_SIDE_KNOTS = 500
# Beyond this index a probability's variance is lost in rounding.
_CERTAIN = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkCurve(Curve):
    """A fit with a family.

    Attributes
    ----------
    scale : {"mean", "linear", "ratio"}
        The scale that it is read on. A ratio is read on the link's, and transformed once a
        reference has been subtracted.
    approximate : bool
        Whether an evaluation at very many points may interpolate its estimates.
    marginal : bool
        Whether the mean is over the rows' own controls and effects, its slope has a lopsided
        interval, and the link's scale is free of the effects' bias. It is false in a fit that was
        saved without those.
    """

    scale: str = "mean"
    approximate: bool = True
    marginal: bool = False

    kind = "link"
    title = "Local likelihood with clustered data"
    usual_cov_types = ()
    unsaved_fields = ("scale", "approximate")

    @property
    def family(self) -> Family:
        """The sample's family."""
        assert self.sample.family is not None
        return self.sample.family

    @property
    def which(self) -> str:
        return self.scale

    def on_scale(self, which: Any, approximate: bool = True) -> Self:
        which = choose("which", which, Which)
        if (which, approximate) == (self.which, self.approximate):
            return self
        # The effects' noise flattens a margin by as much as it steepens the index, so the mean's
        # scale needs no correction.
        sample = self.sample
        if which != "mean" and self.first_step is not sample.first_step:
            sample = replace(sample, first_step=self.first_step)
        return replace(self, sample=sample, scale=which, approximate=approximate)

    @property
    def first_step(self) -> FirstStep | None:
        step = self.sample.first_step
        with self.working():
            return step.debiased if step and self.marginal else step

    @property
    def averages_rows(self) -> bool:
        """Whether the curve is the mean over the rows, each with its own controls and effects."""
        step = self.sample.first_step
        return self.marginal and self.which == "mean" and step is not None and not step.failed

    @cached_property
    def _margins(self) -> list[Margin]:
        """What turns the index into the mean, for each way of clustering."""
        if self.averages_rows and isinstance(step := self.sample.first_step, GLMStep):
            with self.working():
                return step.margins()
        return [Margin.at_zero(self.family.link)] * len(self.sample.ways)

    @cached_property
    def smoother(self) -> LinkSmoother:
        setting = self.sample.on_curve, self.kernel, self.bw, self.fitted_degree, self.profile
        return LinkSmoother(*setting, margins=self._margins if self.which == "mean" else ())

    def own_evaluation(self, points: Points, order: int, regressor: int) -> Any:
        if order and self.which == "ratio":
            raise InputError("which='ratio' has no derivatives. Use which='linear' for its log's.")
        found = LinkEvaluation(self, points, order, regressor)
        if order or self.which != "mean":
            return found
        return Transformed(self, points, found, self.family.link)

    def index(self, points: Points) -> Floats:
        """Return the estimates on the link's scale."""
        index = super().estimate(points)
        return self._margins[0].index(index) if self.which == "mean" else index

    def _row_index(self) -> Floats:
        """Return each row's own index, with its controls, effects and offset."""
        return super().fitted_values()

    def fitted_values(self) -> Floats:
        return self.family.link.mean(self._row_index())

    def estimate(self, points: Points) -> Floats:
        index = self.index(points)
        return self.family.link.mean(index) if self.which == "mean" else index

    def residuals(self, leave_out: bool = False) -> Floats:
        residuals = self.family.link.residual(np.asarray(self.sample.y), self._row_index())
        return residuals[self.sample.order]

    def _rough_index(self) -> Floats:
        """Return the curve on the link's scale at each row, from a few of its points."""
        x = np.unique(self.sample.on_curve.quantiles(np.linspace(0, 1, _QUANTILES).tolist()))
        with self.working():
            index = self.smoother.estimate(x[:, None])
        if not (defined := ~np.isnan(index)).any():
            return np.zeros(len(self.sample))
        return np.interp(self.sample.x[:, 0], x[defined], index[defined])

    @cached_property
    def by_least_squares(self) -> Curve:
        """The same window on an outcome whose weighted means follow the curve.

        Each row's residual is rescaled from its own mean to the curve's. For Poisson that divides
        the outcome by what its exposure, controls and effects multiply the mean by.
        """
        sample, link = self.sample, self.family.link
        y, own = np.asarray(sample.y), np.nan_to_num(sample.own_index)
        if link.logit and np.any(own):
            index = self._rough_index().clip(-_CERTAIN, _CERTAIN)
            whole = (index + own).clip(-_CERTAIN, _CERTAIN)
            shown = self._margins[0].index(index)
            weights = link.variance(whole) / link.variance(shown)
            y = link.mean(shown) + link.residual(y, whole) / weights
        else:
            weights = np.exp(np.broadcast_to(own, len(y)) - self._margins[0].index(np.zeros(1)))
            y = y / weights
        given = {field.name: getattr(self, field.name) for field in fields(Curve)}
        given["sample"] = sample.by_least_squares(y, weights)
        return Curve(**given)


@dataclass(frozen=True, eq=False)
class LinkEvaluation(CurveEvaluation):
    """The curve on the link's scale, or a derivative on the fit's.

    Only clusters with events count towards the fewest in a window.
    """

    fitted: LinkCurve

    @cached_property
    def estimate(self) -> Floats:
        curve = self.fitted
        with curve.working():
            if len(self.points) <= MANY_POINTS or not curve.approximate:
                return self._local.estimate()
            if self.deriv:
                return curve.smoother.estimate(self.where, self.deriv)
        return curve.index(self.points)

    def sides(self, critical: Floats, se: Floats, uniform: bool = False) -> Floats:
        if not (self.deriv and self.fitted.which == "mean" and self.fitted.marginal):
            return super().sides(critical, se, uniform)
        if len(self.points) <= MANY_POINTS or not self.fitted.approximate:
            with self.fitted.working():
                return self.polynomials.sides(critical, se)
        x = self.points.safe[:, 0]
        distinct = np.unique(x, return_index=True)[1]
        knots = distinct[np.unique(np.linspace(0, len(distinct) - 1, _SIDE_KNOTS).astype(int))]
        found = self.at(Points(x[knots, None])).sides(critical[knots], se[knots])
        leans = np.nan_to_num(found / critical[knots, None], nan=1.0)
        return critical[:, None] * np.column_stack([np.interp(x, x[knots], k) for k in leans.T])

    @cached_property
    def _fewest(self) -> Ints:
        where = self.points.safe, self.fitted.kernel, self.fitted.bw_at(self.points)
        return fewest_in_window(self.fitted.sample, lambda sample: sample.events, *where)

    def fewest_clusters(self) -> Ints:
        return self._fewest
