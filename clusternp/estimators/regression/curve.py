"""The local polynomial regression, and its evaluation with every kind of standard error."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, ClassVar, Self

import numpy as np

from clusternp._options import PAPER_COV_TYPES, CovType, Which, choose, whole_number
from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.extrapolation import sound_for_degree
from clusternp.bandwidth.profile import Windows, along
from clusternp.bandwidth.record import Choice
from clusternp.bandwidth.selection import (
    across_ties,
    across_values,
    as_asked,
    bandwidth_to_use,
    profile_to_use,
)
from clusternp.data.grids import median_point
from clusternp.data.irregular import within
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import MANY_POINTS, Points, regressor_position
from clusternp.data.voids import depths_of, unlinked_ranges, wide_gaps
from clusternp.engine.clusters.cells import PointFits
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.derived.wrapped import Transformed
from clusternp.estimators.local.fewest import fewest_in_window
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.multiway import MultiwayFits
from clusternp.estimators.local.newton import NewtonSmoother
from clusternp.estimators.local.separate import Spliced, means_at
from clusternp.estimators.local.smoother import Smoother
from clusternp.estimators.paper.intervals import PaperVariances
from clusternp.estimators.paper.limit import LimitCheck
from clusternp.estimators.paper.variance_terms import VarianceTerms
from clusternp.estimators.regression.outcomes import outcome_on_curve
from clusternp.estimators.regression.overlap import Overlap
from clusternp.estimators.regression.own_rows import fitted_means, least_squares_residuals
from clusternp.exceptions import InputError
from clusternp.first_step.glm.margin import Margin
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.step import FirstStep
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores
from clusternp.kernels import KERNELS

MAX_TERMS = 100
# At very many points, the two sides of a slope's intervals are interpolated between this many.
_SIDE_KNOTS = 500
_NAMES = ("Nadaraya-Watson", "local linear", "local quadratic", "local cubic", "local quartic")


def supports_degree(sample: ModelSample, degree: int) -> bool:
    """Whether the regressors are few enough, and have values enough, for this degree."""
    fewest = min(len(values) for values, _ in sample.on_curve.distinct)
    return fewest > degree and comb(sample.dimension + degree, degree) <= MAX_TERMS


def levels_support(sample: ModelSample, degree: int) -> bool:
    """Whether the sample, or else every level of ``by``, has values enough for this degree."""
    return all(supports_degree(part, degree) for part in sample.by_level or [sample])


def _arms_support(sample: ModelSample, degree: int) -> bool:
    return supports_degree(sample, degree) and all(len(a.distinct[0]) > degree for a in sample.arms)


def check_interval(sample: ModelSample, cov_type: str) -> str:
    """Refuse an interval that does not hold for this sample."""
    if sample.jackknife_only and cov_type != "jackknife":
        raise InputError(
            f"cov_type={cov_type!r} does not allow for {sample.jackknife_only}. Use 'jackknife'."
        )
    if sample.treatment is not None and cov_type in PAPER_COV_TYPES:
        raise InputError(
            f"cov_type={cov_type!r} is one of the paper's intervals, which do not allow for "
            "effect_of=. Use 'jackknife'."
        )
    return cov_type


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Fitted["CurveEvaluation"]):
    """A fitted regression. `degree` is the model's; ``bias="robust"`` fits one more.

    An adaptive fit's bandwidth follows `profile`, and `bw` is its typical value. `ties` is "trend"
    if the regressor's values have effects of their own, and `sample` is then clustered by them too.
    Derivatives have a window `slope_widening` times as wide. It is None in a fit that was saved
    with the derivatives of the curve's own polynomial.

    Nothing is estimated in the `gaps`, and only derivatives in the `unlinked` ranges. Both are open
    ranges, as (k, 2), and None in a fit that was saved with estimates there. With `in_range`,
    the curve and its intervals stop at the limits of the outcome.

    Attributes
    ----------
    scale : {"mean", "linear", "ratio"}
        The scale that it is read on. A ratio is read on the link's, and then transformed.
    approximate : bool
        Whether estimates at very many points may be interpolated, where no sweep can give them.
    marginal : bool
        Under a link, whether the mean is over the rows' own controls and effects, its slope has a
        lopsided interval, and the link's scale is free of the effects' bias. It is false in a fit
        that was saved without those.
    """

    degree: int
    bw_variance: Floats
    bw_pair: Floats
    cov_term: str
    form: str
    bw_density: Floats
    profile: Floats | None = None
    ties: str = "means"
    slope_widening: float | None = None
    gaps: Floats | None = None
    unlinked: Floats | None = None
    in_range: bool = False
    marginal: bool = False
    scale: str = "mean"
    approximate: bool = True

    kind = "regression"
    cov_types = CovType
    model_fields = ("degree",)
    unsaved_fields: ClassVar[tuple[str, ...]] = ("scale", "approximate")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_form(deriv=0)
        check_interval(self.sample, self.cov_type)

    @property
    def robust(self) -> bool:
        """Whether the bias is corrected by a fit of one degree higher."""
        return self.bias == "robust"

    @property
    def name(self) -> str:
        return f"{_NAMES[self.degree]}, bias-corrected" if self.robust else _NAMES[self.degree]

    @property
    def shown_cov_types(self) -> tuple[str, ...]:
        plain = not (self.sample.jackknife_only or self.sample.beyond_least_squares)
        return PAPER_COV_TYPES if plain else ()

    @property
    def title(self) -> str:
        method = "Local likelihood" if self.sample.loss.has_link else "Kernel regression"
        treatment = "" if self.sample.treatment is None else "a treatment and "
        return f"{method} with {treatment}clustered data"

    @property
    def which(self) -> str:
        return self.scale

    def on_scale(self, which: Any, approximate: bool = True) -> Self:
        sample, loss = self.sample, self.sample.loss
        which = choose("which", which, Which) if loss.has_link else super().on_scale(which).scale
        if loss.quadratic or (which, approximate) == (self.scale, self.approximate):
            return self
        # The effects' noise flattens a margin by as much as it steepens the index, so the mean's
        # scale needs no correction.
        if which != "mean" and self.first_step is not sample.first_step:
            sample = replace(sample, first_step=self.first_step)
        return replace(self, sample=sample, scale=which, approximate=approximate)

    def reporting(self, baseline: bool) -> Self:
        """Return the same fit of a treatment, as the `baseline` or as the effect."""
        step, treatment = self.sample.first_step, self.sample.treatment
        if treatment is None or baseline == treatment.baseline:
            return self
        if baseline and step is not None and step.absorbed.baseline_shape:
            raise InputError(
                f"The fixed effects absorb the baseline, as when {self.sample.x_names[0]!r} is "
                "constant inside their levels. The treatment's effect is identified all the same. "
                "For the baseline, absorb less."
            )
        sample = replace(self.sample, treatment=replace(treatment, baseline=baseline))
        return replace(self, sample=sample)

    @cached_property
    def anchor(self) -> Points | None:
        return median_point(self.sample) if self.sample.level_absorbed else None

    @property
    def first_step(self) -> FirstStep | None:
        step = self.sample.first_step
        with self.working():
            return step.debiased if step and self.marginal else step

    @property
    def inverts_link(self) -> bool:
        """Whether the fit is read on the outcome's scale, and its index is on another."""
        return self.sample.loss.has_link and self.scale == "mean"

    @property
    def is_transformed(self) -> bool:
        """Whether the curve is then the inverse link of one index, as an effect is not."""
        return self.inverts_link and not self.sample.reports_effect

    @property
    def averages_rows(self) -> bool:
        """Whether the curve is the mean over the rows, each with its own controls and effects."""
        step = self.sample.first_step
        return self.marginal and self.inverts_link and step is not None and not step.failed

    @cached_property
    def margins(self) -> list[Margin]:
        """What turns the index into the mean, for each way of clustering."""
        if self.averages_rows and isinstance(step := self.sample.first_step, GLMStep):
            with self.working():
                return step.margins()
        return [Margin.at_zero(self.sample.loss)] * len(self.sample.ways)

    @property
    def settings(self) -> dict[str, Any]:
        own = {"ties": self.ties, "cov_term": self.cov_term, "form": self.form}
        widths = {"bw_density": self.bw_density, "bw_variance": self.bw_variance}
        return super().settings | own | widths | {"bw_pair": self.bw_pair, "profile": self.profile}

    def interval_type(self, cov_type: Any) -> str:
        return check_interval(self.sample, super().interval_type(cov_type))

    @property
    def fitted_degree(self) -> int:
        """The degree of the polynomial that is actually fitted."""
        return self.degree + 1 if self.robust else self.degree

    @cached_property
    def smoother(self) -> Smoother:
        """That polynomial, on the rows that are not separate."""
        setting = self.sample.on_curve, self.kernel, self.bw, self.fitted_degree, self.profile
        if self.sample.loss.quadratic:
            return Smoother(*setting)
        margins = self.margins if self.inverts_link else ()
        return NewtonSmoother(*setting, margins=margins, approximate=self.approximate)

    def rebuilt(self, choice: Choice, bias: str) -> Self:
        sample, degree, profile = self.sample.on_curve, self.degree + (bias == "robust"), None
        if self.adaptive:
            bw, windows = as_asked(sample, choice, bias), Windows(sample, self.kernel, self.degree)
            with self.working():
                profile = profile_to_use(windows, degree, choice, bias)
        else:
            bw, choice = bandwidth_to_use(sample, self.kernel, degree, choice, bias)
        return replace(self, choice=choice, bw=bw, bias=bias, profile=profile)

    def adjusted(self, factor: float) -> Self:
        fit, sample = super().adjusted(factor), self.sample.on_curve
        # The auxiliary bandwidths follow the new one, unless the user gave their own.
        before, after = (across_values(sample, self.bw_density, each.bw) for each in (self, fit))
        variance, pair = (
            after if (own == before).all() else own for own in (self.bw_variance, self.bw_pair)
        )
        return replace(fit, bw_variance=variance, bw_pair=pair)

    def in_flat_windows(self, sample: ModelSample, half_widths: Floats, degree: int) -> Self:
        """Fit other polynomials to these rows, with all rows in a window weighted alike.

        There is one half-width for each regressor, or a profile of them.
        """
        kernel = KERNELS["uniform"]
        profile = half_widths / [1, kernel.half_width] if half_widths.ndim > 1 else None
        bw = half_widths / kernel.half_width if profile is None else profile[:1, 1]
        return replace(
            self,
            sample=sample,
            kernel=kernel,
            choice=Choice.unsearched("fixed", bw, self.choice.window),
            bw=bw,
            profile=profile,
            degree=degree,
            bias="ignore",
            cov_type=self.sandwich_type(None),
            form="auto",
            gaps=None,
            **self._for_windows(sample, bw if profile is None else profile, degree),
        )

    def _for_windows(self, sample: ModelSample, window: Floats, degree: int) -> dict[str, Any]:
        """Return any further fields that depend on the window."""
        return {}

    @cached_property
    def _least_squares_twin(self) -> "Curve":
        with self.working():
            sample = outcome_on_curve(self.sample, self.smoother, self.margins[0])
        return replace(self, sample=sample, scale="mean")

    @property
    def by_least_squares(self) -> "Curve":
        return self if self.sample.loss.quadratic else self._least_squares_twin

    @cached_property
    def overlap(self) -> Overlap:
        """Where each arm of any treatment has rows."""
        return Overlap(self.sample)

    @cached_property
    def limit(self) -> LimitCheck:
        """Whether the paper's limiting variance suits these regressors."""
        return LimitCheck(self.smoother, self.bw_density)

    def _twin(self) -> Self:
        twin = super()._twin()
        # Residuals and the checks are then computed once for both.
        vars(twin).update(smoother=self.smoother, limit=self.limit, overlap=self.overlap)
        return twin

    @property
    def discrete(self) -> Bools:
        """Which regressors' values lie too far apart for the paper's theory."""
        return self.sample.on_curve.discrete_at(np.minimum(self.bw, self.bw_density))

    def beyond_paper(self, deriv: int = 0) -> str:
        """Name an option that the paper's limiting variance does not cover, if there is one."""
        reasons = {
            "bw='adaptive'": self.adaptive,
            "bias='robust'": self.robust,
            "a degree above 1": self.degree > 1,
            "derivatives": deriv > 0,
            "weights": self.sample.weights is not None,
            "family=": self.sample.family is not None,
        }
        return next((reason for reason, applies in reasons.items() if applies), "")

    def _check_form(self, deriv: int) -> None:
        """Refuse the asymptotic form where its constants would be wrong."""
        if self.form == "asymptotic" and (reason := self.beyond_paper(deriv)):
            raise InputError(f"form='asymptotic' does not hold with {reason}. Use form='auto'.")

    def exact_everywhere(self, deriv: int = 0) -> bool:
        """Whether the paper's intervals take their exact form at interior points too."""
        uncovered = (
            self.beyond_paper(deriv) or self.sample.cluster_level.all() or self.discrete.any()
        )
        if self.form != "auto":
            return self.form == "exact"
        return bool(uncovered) or self.limit.fails

    def direction(self, deriv: Any, wrt: Any) -> tuple[int, int]:
        """Check a derivative's order, and find its regressor."""
        sample, order = self.sample, whole_number("deriv", deriv, 0)
        if order > self.degree:
            raise InputError(
                f"deriv={order} exceeds the model's degree, {self.degree}. Raise degree=."
            )
        if order and wrt is None and sample.dimension > 1:
            raise InputError(f"deriv={order} needs wrt=: choose from {list(sample.x_names)}.")
        return order, 0 if wrt is None else regressor_position(sample, wrt, "wrt")

    def _corrected_for(self, order: int) -> Self:
        """Return the fit of two degrees above a derivative, or as near as the data allow.

        The bias of a derivative from a fit one degree above it has the order of the local linear
        fit's, so the curve's own correction does nothing for it.
        """
        sample, degree = self.sample.on_curve, order + 2
        while degree > self.fitted_degree and not _arms_support(sample, degree):
            degree -= 1
        if self.slope_widening is None or not self.robust or degree <= self.fitted_degree:
            return self
        bw, profile = self.bw * self.slope_widening, self.profile
        if profile is not None:
            with self.working():
                wider = profile * [1, self.slope_widening]
                profile = sound_for_degree(sample, self.kernel, degree, wider)
        elif self.choice.method != "fixed":
            bw = across_ties(sample, self.kernel, degree, self.choice.window, bw)
        return replace(self, degree=degree - 1, bw=bw, profile=profile, slope_widening=None)

    @cached_property
    def _for_order(self) -> dict[int, Self]:
        return {}

    def for_derivative(self, order: int) -> Self:
        """Return the fit that a derivative of this order is read from."""
        if not order:
            return self
        if order not in self._for_order:
            if (corrected := self._corrected_for(order)) is self:
                return self
            self._for_order[order] = corrected
        return self._for_order[order]

    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> Any:
        order, regressor = self.direction(deriv, wrt)
        self._check_form(order)
        if order and self.scale == "ratio":
            raise InputError("which='ratio' has no derivatives. Use which='linear' for its log's.")
        found = self.on_index(points, order, regressor)
        if self.is_transformed and not order:
            return Transformed(self, points, found, self.sample.loss)
        return found

    def on_index(self, points: Points, order: int = 0, regressor: int = 0) -> Any:
        """Evaluate the local polynomials, before any curve that `is_transformed` is."""
        return CurveEvaluation(self.for_derivative(order), points, order, regressor)

    def with_voids(self) -> Self:
        """Return the fit that is NaN where the data say nothing."""
        sample = self.sample.on_curve
        if sample.dimension > 1:
            return self
        # A given bandwidth bridges a gap only if the user chose it wide enough to.
        gaps = np.vstack([wide_gaps(sample), self.holes]) if self.adaptive else self.holes
        with self.working():
            unlinked = unlinked_ranges(sample, self.half_width_at)
        return replace(self, gaps=depths_of(gaps, self.half_width_at), unlinked=unlinked)

    @property
    def voids(self) -> Floats:
        own = [self.gaps, self.unlinked if self.sample.needs_links else None]
        return np.vstack([super().voids, *(each for each in own if each is not None)])

    def is_void(self, points: Points, deriv: int = 0) -> Bools:
        if not deriv or self.gaps is None:
            return super().is_void(points)
        return within(points.values[:, 0], self.gaps)

    def untransformed(self, points: Points) -> Floats:
        """Return the estimates, on the link's scale if the curve `is_transformed`."""
        safe = points.without(self.is_void(points)).safe
        with self.working():
            values = self.smoother.estimate(safe)
            if self.sample.separate:
                codes = self.sample.separate_code(safe[:, 0])
                separate = np.array(self.sample.separate)
                means = means_at(self.sample, separate, self.smoother.mean_scale())
                values = np.where(codes >= 0, means.estimate()[codes], values)
        return self.clipped(values)

    def estimate(self, points: Points) -> Floats:
        values = self.untransformed(points)
        return self.sample.loss.mean(values) if self.is_transformed else values

    def clipped(self, values: Floats) -> Floats:
        """Cut values of the curve to the outcome's range, which can only bring them nearer."""
        return values.clip(*self.sample.possible_outcomes) if self.in_range else values

    @property
    def _rows_read_curve(self) -> bool:
        return self.sample.first_step is None and self.sample.treatment is None

    def fitted_values(self) -> Floats:
        # Rows in the `voids` have a value too, as their own effects make up for the curve's height.
        with self.working():
            values = fitted_means(self.sample, self.smoother)
        return self.clipped(values) if self._rows_read_curve else values

    def extrapolates(self, points: Points, estimate: Floats) -> Bools:
        on_curve = points.known & (self.sample.separate_code(points.safe[:, 0]) < 0)
        with self.working():
            return self.smoother.extrapolates(points.safe, np.where(on_curve, estimate, np.nan))

    def bw_at(self, points: Points) -> Floats:
        return np.broadcast_to(self.smoother.bw_for(points.safe), points.values.shape)

    @cached_property
    def holes(self) -> Floats:
        if self.profile is None:
            return super().holes
        # Inside an empty range, the window widens until it holds a few values and extrapolates.
        spread, pattern = self.kernel.spread, self.sample.on_curve.patterns[0]
        empty = pattern.empty_stretches(spread * self.profile[:, 1].min())
        return empty[np.ptp(empty, axis=1) > spread * along(self.profile, empty).min(axis=1)]

    def residuals(self, leave_out: bool = False) -> Floats:
        if not self.sample.loss.quadratic:
            return (self.sample.y - self.fitted_values())[self.sample.order]
        with self.working():
            found = least_squares_residuals(self.sample, self.smoother, leave_out)
        if not (self.in_range and self._rows_read_curve):
            return found
        y, (low, high) = np.asarray(self.sample.y)[self.sample.order], self.sample.possible_outcomes
        return found.clip(y - high, y - low)


@dataclass(frozen=True, eq=False)
class CurveEvaluation(Evaluation):
    """A regression curve, or its derivative of order `deriv` in regressor `wrt`.

    The polynomials at the points, and how they are read, may be `known` already.
    """

    fitted: Curve
    deriv: int
    wrt: int
    known: PointFits | None = None

    def at(self, points: Points) -> Self:
        return replace(self, points=points, known=None)

    def part(self, some: slice) -> Self:
        points = Points(self.points.values[some])
        with self.fitted.working():
            return replace(self, points=points, known=self.polynomials.solved.take(some))

    def combined(self, weights: Floats) -> Self:
        """Read the sum of the level and its derivatives, times `weights`, (points, deriv + 1)."""
        return replace(self, known=self.polynomials.combined(weights))

    @property
    def direction(self) -> tuple[int, int]:
        return self.deriv, self.wrt

    @cached_property
    def apart(self) -> Bools:
        # A derivative is always the curve's.
        return (self.fitted.sample.separate_code(self.points.safe[:, 0]) >= 0) & (self.deriv == 0)

    @cached_property
    def where(self) -> Floats:
        """The points as the engine takes them, with no rows near those that are `void`."""
        return self.points.without(self.void).safe

    @cached_property
    def extrapolating(self) -> Bools:
        return super().extrapolating

    @cached_property
    def polynomials(self) -> LocalFits:
        """The local fits of the curve, under the first way of clustering."""
        fits = self._one_way(self.fitted.sample.ways[0])
        return fits if self.known is None else fits.with_polynomials(self.known)

    @cached_property
    def _local(self) -> LocalFits | Spliced | MultiwayFits:
        return self._by_way()

    def _by_way(self) -> LocalFits | Spliced | MultiwayFits:
        samples = self.fitted.sample.ways
        first, others = self.polynomials, [self._one_way(sample) for sample in samples[1:]]
        curves = [first, *(replace(other, twin=lambda: first.solved) for other in others)]
        ways: list[LocalFits | Spliced] = [
            Spliced.of(curve, sample, self.apart) if self.apart.any() else curve
            for curve, sample in zip(curves, samples, strict=True)
        ]
        pools = [sample.dependence.pools_df for sample in samples]
        return MultiwayFits(ways, pools) if others else ways[0]

    def _one_way(self, sample: ModelSample) -> LocalFits:
        smoother = replace(self.fitted.smoother, sample=sample.on_curve)
        return smoother.at(self.where, self.deriv, self.wrt)

    @cached_property
    def estimate(self) -> Floats:
        curve = self.fitted
        with curve.working():
            if len(self.points) <= MANY_POINTS:
                found = self._local.estimate()
                return found if self.deriv else curve.clipped(found)
            if self.deriv:
                return curve.smoother.estimate(self.where, self.deriv, self.wrt)
        return curve.untransformed(self.points)

    def sides(self, critical: Floats, se: Floats, uniform: bool = False) -> Floats:
        curve = self.fitted
        if not (curve.inverts_link and curve.marginal and (self.deriv or not curve.is_transformed)):
            return super().sides(critical, se, uniform)
        if len(self.points) <= MANY_POINTS or not curve.approximate or curve.sample.dimension > 1:
            with curve.working():
                found = self.polynomials.sides(critical, se)
        else:
            x = self.points.safe[:, 0]
            distinct = np.unique(x, return_index=True)[1]
            knots = distinct[np.unique(np.linspace(0, len(distinct) - 1, _SIDE_KNOTS).astype(int))]
            exact = self.at(Points(x[knots, None])).sides(critical[knots], se[knots])
            leans = np.nan_to_num(exact / critical[knots, None], nan=1.0)
            found = critical[:, None] * np.column_stack(
                [np.interp(x, x[knots], k) for k in leans.T]
            )
        return np.where(self.apart[:, None], critical[:, None], found)

    @cached_property
    def _fewest(self) -> Ints:
        where = self.points.safe, self.fitted.kernel, self.fitted.bw_at(self.points)
        return fewest_in_window(self.fitted.sample, *where)

    def fewest_clusters(self) -> Ints:
        return self._fewest if self.fitted.sample.beyond_least_squares else self.counts()[1]

    @cached_property
    def scarce(self) -> Bools:
        return self.fitted.overlap.scarce(self.points.safe) & ~self.apart

    def limits(self, estimate: Floats, distances: Floats) -> Floats:
        found = super().limits(estimate, distances)
        # A user may have rescaled the estimates, and the outcome's range then no longer applies.
        if self.deriv or not np.array_equal(estimate, self.estimate, equal_nan=True):
            return found
        return self.fitted.clipped(found)

    @property
    def _edge_bw(self) -> Floats:
        curve = self.fitted
        return (
            curve.bw_at(self.points) if curve.adaptive else np.maximum(curve.bw, curve.bw_density)
        )

    @cached_property
    def boundary(self) -> Bools:
        return (
            self.fitted.sample.on_curve.near_edge(self.points.values, self._edge_bw) & ~self.apart
        )

    @property
    def variance_slope(self) -> Floats:
        outcomes = self.fitted.sample.two_outcomes
        if outcomes is None or self.deriv:
            return super().variance_slope
        # The variance of a binary outcome is proportional to p (1 - p).
        low, step = outcomes[0], outcomes[1] - outcomes[0]
        p = ((self.estimate - low) / step).clip(1e-6, 1 - 1e-6)
        return (1 - 2 * p) / (p * (1 - p) * step)

    @cached_property
    def terms(self) -> VarianceTerms:
        """The ingredients of the paper's variance."""
        curve = self.fitted
        bandwidths = curve.bw_density, curve.bw_variance, curve.bw_pair
        return VarianceTerms(curve.smoother, self.points.safe, *bandwidths)

    def loadings(self, cov_type: str | None = None) -> Loadings:
        """Return the smoother weights' summary, with a sandwich variance if `cov_type` is given."""
        return self._local.loadings(cov_type)

    def scores(self, cov_type: str) -> Scores:
        return self._local.scores(cov_type)

    @cached_property
    def paper(self) -> PaperVariances:
        """The variances behind the paper's intervals."""
        curve = self.fitted
        return PaperVariances(
            self.terms,
            self.loadings(),
            "exact" if curve.exact_everywhere(self.deriv) else curve.form,
            curve.cov_term,
            self.boundary,
            curve.sample.on_curve.depth(self.points.safe, self._edge_bw),
        )

    def se(self, cov_type: str) -> Floats:
        if cov_type not in PAPER_COV_TYPES:
            variance = self.loadings(cov_type).variance
        else:
            variance = self.paper.variance(cov_type)
            if self.apart.any():
                variance = np.where(self.apart, self.loadings("jackknife").variance, variance)
        return np.where(np.isnan(self.estimate), np.nan, np.sqrt(variance))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        found = self.loadings()
        return found.n_obs, found.n_clusters, found.df

    def resampler(self, cov_type: str) -> Resampler:
        return self._local.resampler(cov_type)

    def _only_rounding(self, cov_type: str) -> Bools:
        """Mark the exact fits, whose variance is only rounding error."""
        return self.se(cov_type) ** 2 <= self.fitted.sample.rounding * self.loadings().squares

    def no_width(self, cov_type: str) -> Bools:
        sample, exact = self.fitted.sample, self._only_rounding(cov_type)
        if exact.any() and np.mean(sample.pilot.full.residual**2) > sample.rounding:
            return exact
        return super().no_width(cov_type)

    def covariance_dropped(self, cov_type: str) -> Bools:
        if cov_type == "lambda":
            return self.paper.dropped & ~self.apart & ~self._only_rounding(cov_type)
        return super().covariance_dropped(cov_type)
