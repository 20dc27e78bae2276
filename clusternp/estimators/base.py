"""What an estimator provides. Bands, contrasts, plots and saving need nothing more."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from clusternp._options import PAPER_COV_TYPES, Which, choose
from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.bandwidth.selection import as_asked
from clusternp.data.irregular import within
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points, either_keyword, resolve_points
from clusternp.engine.runtime import runtime
from clusternp.estimators.paper.conditions import Conditions, conditions
from clusternp.exceptions import InputError
from clusternp.first_step.step import FirstStep
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.critical import lopsided
from clusternp.inference.scores import Scores
from clusternp.kernels import Kernel

Evaluated = TypeVar("Evaluated", bound="Evaluation")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(ABC, Generic[Evaluated]):
    """A sample and everything that ``fit()`` decided. All results follow from these fields.

    A subclass's own fields are saved under their names, and must be text, numbers or arrays.

    Attributes
    ----------
    choice : Choice
        How the bandwidth was selected; `bw` is the one used.
    grid : Points
        The points reported; `default_grid` is false if the user gave them.
    kind : str
        The estimator's name in saved files.
    rule_name : str
        What reports call its bandwidth from a formula.
    cov_types : Literal
        The intervals on offer.
    model_fields : tuple of str
        The subclass's fields that the model's constructor sets, rather than ``fit()``.
    unsaved_fields : tuple of str
        Those that only say how the fit is being read.
    """

    sample: ModelSample
    kernel: Kernel
    choice: Choice
    bw: Floats
    bias: str
    cov_type: str
    grid: Points
    default_grid: bool
    n_jobs: int | None = None
    progress: bool | None = None

    kind: ClassVar[str]
    rule_name: ClassVar[str] = "rule of thumb"
    cov_types: ClassVar[Any]
    model_fields: ClassVar[tuple[str, ...]] = ()
    unsaved_fields: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for array in (self.bw, self.grid.values, self.choice.selected, self.choice.window):
            array.flags.writeable = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The estimator's name in a summary or a legend."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The heading of its summary."""

    @abstractmethod
    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> Evaluated:
        """Return the estimate, or a derivative, with all that its standard errors need."""

    def adjusted(self, factor: float) -> Self:
        """Return the fit whose ``bw_adjust`` is this many times larger, without a new search."""
        choice = replace(self.choice, adjust=self.choice.adjust * factor)
        return self.rebuilt(choice, self.bias)

    def rebuilt(self, choice: Choice, bias: str) -> Self:
        """Return the fit from the same search, with another factor or handling of bias."""
        return replace(self, choice=choice, bw=as_asked(self.sample, choice, bias), bias=bias)

    def estimate(self, points: Points) -> Floats:
        """Return estimates alone. Override it if that can be quicker at many points."""
        return self.evaluate(points).estimate

    @property
    def which(self) -> str:
        """The scale that the fit is read on."""
        return "mean"

    def on_scale(self, which: Any, approximate: bool = True) -> Self:
        """Carry out ``which``. Without a link, the mean is its own linear predictor."""
        if choose("which", which, Which) == "ratio":
            raise InputError(
                "which='ratio' needs a model with family='binomial' or 'poisson'. Without one, "
                "relative_to= gives differences."
            )
        return self

    @property
    def by_least_squares(self) -> "Fitted":
        """The fit whose rows' weighted means follow the curve. Only a link makes it another."""
        return self

    def extrapolates(self, points: Points, estimate: Floats) -> Bools:
        """Mark the estimates that extrapolate from rows bunched to one side of their point."""
        return np.zeros(len(points), dtype=bool)

    def bw_at(self, points: Points) -> Floats:
        """Return the bandwidth at each point, as (points, d)."""
        return np.broadcast_to(self.bw, points.values.shape)

    @property
    def median_bw(self) -> Floats:
        """The median over the rows of the bandwidth that they get, with any floor."""
        x = self.sample.on_curve.rows.x
        return np.median(self.bw_at(Points(x[:: len(x) // 1000 + 1])), axis=0)

    def half_width_at(self, x: Floats) -> Floats:
        """Return the window's half-width along one regressor."""
        return self.kernel.spread * self.bw_at(Points(x[:, None]))[:, 0]

    @property
    def adaptive(self) -> bool:
        """Whether the bandwidth varies along the regressor."""
        return self.choice.method == ADAPTIVE

    @property
    def first_step(self) -> FirstStep | None:
        """The fit of any controls and fixed effects."""
        return self.sample.first_step

    @property
    def holes(self) -> Floats:
        """The ranges without data, as (k, 2), that are wider than this fit's local window."""
        return np.empty((0, 2))

    @property
    def voids(self) -> Floats:
        """The open ranges, as (k, 2), in which this fit estimates nothing."""
        return np.empty((0, 2))

    def is_void(self, points: Points, deriv: int = 0) -> Bools:
        """Mark the points in those ranges. A separate value is its own estimate."""
        x = points.values[:, 0]
        return within(x, self.voids) & (self.sample.separate_code(x) < 0)

    @property
    def shown_cov_types(self) -> tuple[str, ...]:
        """The intervals that ``summary_frame`` gives beside the fit's own."""
        return ()

    @property
    def anchor(self) -> Points | None:
        """The point that reports are relative to, if the curve's level is not identified."""
        return None

    def check_level(self) -> None:
        """Refuse to report a level that is not identified."""
        if self.anchor is not None and self.sample.treatment is not None:
            name, x = self.sample.treatment.name, self.anchor.values[0, 0]
            typed = self.sample.rulers[0].literal(x) if any(self.sample.calendars) else f"{x:.6g}"
            typed = typed if self.sample.dimension == 1 else "'median'"
            raise InputError(
                f"The fixed effects absorb the level of the effect of {name!r}, as when whole "
                f"clusters are treated, so only differences along {self.sample.regressors} are "
                f"identified. Use get_prediction(relative_to={typed}), or absorb less, such as "
                "the strata of the randomisation."
            )

    def fitted_values(self) -> Floats:
        """Return the curve at each row, with that row's own controls and effects."""
        return self.estimate(Points(self.sample.x))

    def residuals(self) -> Floats:
        """Return the outcome less the estimate, for each of the engine's rows."""
        rows = self.sample.rows
        return rows.y + self.sample.y_centre - self.estimate(Points(rows.x))

    @cached_property
    def at_grid(self) -> Evaluated:
        """The evaluation that the summary and its notes share."""
        # An evaluation refers to its fit, so it is given a copy. A reference cycle with this one
        # would keep a large sample in memory until the garbage collector next ran.
        return self._twin().evaluate(self.grid)

    def _twin(self) -> Self:
        return replace(self)

    @cached_property
    def conditions(self) -> Conditions:
        """How well the sample meets the paper's theory at this bandwidth."""
        sample = self.sample.on_curve
        return conditions(sample.sizes, self.bw, sample.scales, sample.cluster_level)

    @property
    def model_options(self) -> dict[str, Any]:
        """The model's own arguments."""
        return {"kernel": self.kernel.name} | {key: getattr(self, key) for key in self.model_fields}

    @property
    def settings(self) -> dict[str, Any]:
        """What ``fit()`` needs, beside the `choice`, to repeat this fit."""
        options = {"bias": self.bias, "cov_type": self.cov_type}
        return options | {"bw": self.bw, "profile": None, "is_density": self.sample.y is None}

    def working(self) -> AbstractContextManager[None]:
        """Give the enclosed work this fit's threads and progress bar."""
        return runtime(self.n_jobs, self.progress)

    def points(self, new: Any, at: Any) -> Points:
        """Read the user's points, under either keyword; without any, return the grid."""
        given, argument = either_keyword(new, at)
        return self.grid if given is None else resolve_points(self.sample, given, argument)

    def evaluate_at(self, new: Any, at: Any, deriv: int = 0, wrt: Any = None) -> Evaluated:
        """Evaluate at the user's points."""
        if new is None and at is None and deriv == 0:
            return self.at_grid
        return self.evaluate(self.points(new, at), deriv, wrt)

    def interval_type(self, cov_type: Any) -> str:
        """Read the user's ``cov_type``; None means the fit's."""
        return self.cov_type if cov_type is None else choose("cov_type", cov_type, self.cov_types)

    def sandwich_type(self, cov_type: Any) -> str:
        """Read ``cov_type``, defaulting to the jackknife if the fit's is one of the paper's."""
        chosen = self.interval_type(cov_type)
        return "jackknife" if cov_type is None and chosen in PAPER_COV_TYPES else chosen

    def joint_type(self, cov_type: Any) -> str:
        """Read ``cov_type`` for a difference or an average, which needs each cluster's scores."""
        if (chosen := self.sandwich_type(cov_type)) in PAPER_COV_TYPES:
            raise InputError(
                f"cov_type={cov_type!r} has no covariance between points or across curves, which "
                "a difference or an average needs. Use 'jackknife'."
            )
        return chosen


@dataclass(frozen=True, eq=False)
class Evaluation(ABC):
    """An estimator at `points`. Everything about it is computed when first asked for.

    Attributes
    ----------
    fitted : Fitted
        The fit whose clusters, threads and progress bar apply.
    lower_limit : float
        Where intervals stop.
    """

    fitted: Fitted
    points: Points

    lower_limit: ClassVar[float] = -np.inf

    @property
    @abstractmethod
    def estimate(self) -> Floats:
        """The estimates; NaN where undefined."""

    @property
    def boundary(self) -> Bools:
        """Which points are near an edge of the data."""
        return self.fitted.sample.near_edge(self.points.values, self.fitted.bw)

    @property
    def fits(self) -> tuple[Fitted, ...]:
        """Every fit that the estimates come from."""
        return (self.fitted,)

    @property
    def direction(self) -> tuple[int, int]:
        """The order of the derivative, and its regressor."""
        return 0, 0

    @property
    def differentiated_in(self) -> str:
        """What a derivative is taken in, with its unit if it has one."""
        return self.fitted.sample.differential(*self.direction)

    @property
    def reference(self) -> Floats | None:
        """The point whose estimate has been subtracted, if there is one."""
        return None

    def as_reported(self) -> "Evaluation":
        """Return what users get of these estimates, unless one is subtracted from another."""
        return self

    def at(self, points: Points) -> Self:
        """Return the same evaluation at other points."""
        return replace(self, points=points)

    def part(self, some: slice) -> Self:
        """Return it at some of its points. Override it if they can share work with the rest."""
        return self.at(Points(self.points.values[some]))

    @property
    def bridged(self) -> Bools:
        """Which points lie in a gap of the data that an adaptive window spans."""
        if not self.fitted.adaptive:
            return np.zeros(len(self.points), dtype=bool)
        gaps = np.vstack([self.fitted.sample.on_curve.patterns[0].gaps, self.fitted.holes])
        return within(self.points.values[:, 0], gaps) & ~self.apart & ~self.void

    @property
    def void(self) -> Bools:
        """Which points lie in one of the fit's `voids`."""
        return self.fitted.is_void(self.points, self.direction[0])

    @property
    def extrapolating(self) -> Bools:
        """Which estimates extrapolate from rows bunched to one side of their point."""
        return self.fitted.extrapolates(self.points, self.estimate)

    @property
    def scarce(self) -> Bools:
        """Which points lie where an arm of the treatment is nearly absent."""
        return np.zeros(len(self.points), dtype=bool)

    @property
    def apart(self) -> Bools:
        """Which points are separate values, whose estimate is the mean of their own rows."""
        return np.zeros(len(self.points), dtype=bool)

    @property
    def leaking(self) -> Bools:
        """Which points have boundary bias, because no bound corrects for an edge of the data."""
        return np.zeros(len(self.points), dtype=bool)

    @property
    def certain(self) -> Bools:
        """Which estimates are known without any data, as a density is beyond its bounds."""
        return np.zeros(len(self.points), dtype=bool)

    @property
    def variance_slope(self) -> Floats:
        """The relative change in each variance per unit of the estimate, where that is known."""
        return np.zeros(len(self.points))

    @property
    def leans_pointwise(self) -> bool:
        """Whether pointwise intervals allow for `variance_slope`, as bands always do."""
        return False

    @property
    def interpolated(self) -> bool:
        """Whether some standard errors are interpolated between exact ones."""
        return False

    def sides(self, critical: Floats, se: Floats, uniform: bool = False) -> Floats:
        """Turn critical values into those for below and above the estimate, as (points, 2)."""
        # A sandwich standard error is correlated with the estimate, as both use the same rows.
        if uniform or self.leans_pointwise:
            return lopsided(critical, se, self.variance_slope)
        return np.column_stack([critical, critical])

    def limits(self, estimate: Floats, distances: Floats) -> Floats:
        """Return the limits that lie these `distances`, (points, 2), below and above `estimate`."""
        lower = np.maximum(estimate - distances[:, 0], self.lower_limit)
        return np.column_stack([lower, estimate + distances[:, -1]])

    @abstractmethod
    def se(self, cov_type: str) -> Floats:
        """Return the standard errors."""

    @abstractmethod
    def counts(self) -> tuple[Ints, Ints, Floats]:
        """Return the rows, the clusters and the effective degrees of freedom at each point."""

    def fewest_clusters(self) -> Ints:
        """Count the clusters at each point in whichever of the `fits` has fewest."""
        return self.counts()[1]

    @abstractmethod
    def scores(self, cov_type: str) -> Scores:
        """Return the per-cluster scores of a sandwich `cov_type`."""

    @abstractmethod
    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap, studentised by a sandwich `cov_type`."""

    def no_width(self, cov_type: str) -> Bools:
        """Mark the intervals of zero width, where the window fits exactly but not the sample."""
        return np.zeros(len(self.points), dtype=bool)

    def covariance_dropped(self, cov_type: str) -> Bools:
        """Mark the points where a negative within-cluster term had to be left out."""
        return np.zeros(len(self.points), dtype=bool)
