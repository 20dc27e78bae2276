"""What regression and density results share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from clusternp._caller import warn
from clusternp._options import (
    PAPER_COV_TYPES,
    Backdrop,
    PlotKind,
    check_alpha,
    choose,
    strict_keywords,
)
from clusternp._typing import Floats, Ints, Seed
from clusternp.bandwidth.record import Choice
from clusternp.base import figures
from clusternp.base.evaluation import Evaluation
from clusternp.base.model import Model
from clusternp.base.prediction import Prediction
from clusternp.base.saving import Saveable
from clusternp.data.points import GRID_SIZE, Points, resolve_points
from clusternp.engine.runtime import runtime
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from clusternp.inference.diagnostics import Conditions, conditions
from clusternp.report import notes, tables
from clusternp.report.bandwidth import choice_notes
from clusternp.report.curve_plots import draw_panels
from clusternp.report.diagnostic_plots import draw_criterion
from clusternp.report.document import Displayed, Summary, Table
from clusternp.report.numbers import INTERVAL_NAMES
from clusternp.results.bandwidth import Bandwidth, public_bandwidth

_MOST_ROWS_SHOWN = 25


@dataclass(frozen=True)
class Fit:
    """Everything that ``fit()`` decided. With the sample it determines all results.

    `options` holds the estimator's own settings: text, and one array per auxiliary bandwidth.
    """

    bandwidth: Choice
    bw: Floats
    bias: str
    cov_type: str
    grid: Points
    default_grid: bool
    options: dict[str, Any]
    n_jobs: int | None = None
    progress: bool | None = None


class Results(Saveable, Displayed, ABC):
    """A fitted curve. Standard errors are computed when first needed."""

    _title: ClassVar[str]
    _rule_name: ClassVar[str]
    _cov_types: ClassVar[Any]
    _always_shown: ClassVar[tuple[str, ...]]

    def __init__(self, model: Model, fit: Fit) -> None:
        self.model, self._fit = model, fit
        for array in (fit.bw, fit.grid.values, fit.bandwidth.selected, fit.bandwidth.window):
            array.flags.writeable = False

    @property
    @abstractmethod
    def _estimator(self) -> str:
        """The estimator's name."""

    @abstractmethod
    def _make_evaluation(self, points: Points, deriv: int, wrt: Any) -> Evaluation: ...

    @abstractmethod
    def _estimate(self, points: Points) -> Floats:
        """Return estimates alone, quickly at any number of points."""

    @abstractmethod
    def _own_notes(self) -> list[str]: ...

    def _own_facts(self) -> tables.Facts:
        return []

    def _sorted_residuals(self) -> Floats:
        raise InputError("A density has no residuals.")

    @property
    def bw(self) -> Floats:
        """The bandwidth used, one per regressor: the kernel's standard deviation."""
        return self._fit.bw

    @cached_property
    def bandwidth(self) -> Bandwidth:
        """How the bandwidth was chosen."""
        choice = self._fit.bandwidth
        return public_bandwidth(choice, choice_notes(choice, self.model._options.get("degree")))

    @property
    def bias(self) -> str:
        """How the smoothing bias is handled."""
        return self._fit.bias

    @property
    def cov_type(self) -> str:
        """The default interval."""
        return self._fit.cov_type

    @property
    def grid(self) -> Floats:
        """The points reported, in the regressors' own scale, as (points, regressors)."""
        return self._fit.grid.values

    @property
    def exog_names(self) -> tuple[str, ...]:
        """The regressors' names."""
        return self.model.exog_names

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @property
    def n_groups(self) -> int:
        """The number of clusters."""
        return self.model.n_groups

    @property
    def lambda_(self) -> float:
        r""":math:`\hat\lambda = (\sum_g n_g^2 / n) h^{d_{ind}}`."""
        return self._conditions.lambda_

    @cached_property
    def notes(self) -> list[str]:
        """The summary's notes: what a reader of these estimates should know."""
        sample = self.model._sample
        with self._working():
            found = [*self._own_notes(), *self.bandwidth.notes, *sample.notes]
        return found + self._prediction(self._at_grid, self.cov_type).notes

    @cached_property
    def _conditions(self) -> Conditions:
        sample = self.model._sample
        return conditions(sample.sizes, self.bw, sample.scales, sample.cluster_level)

    @cached_property
    def _at_grid(self) -> Evaluation:
        return self._evaluate(self._fit.grid)

    def _working(self) -> Any:
        return runtime(self._fit.n_jobs, self._fit.progress)

    def _variables(self) -> list[str]:
        formula = self.model._sample.formula
        return [*self.exog_names, *([] if formula is None else formula.columns)]

    def _cov_type(self, cov_type: Any) -> str:
        return self.cov_type if cov_type is None else choose("cov_type", cov_type, self._cov_types)

    def _sandwich_type(self, cov_type: str | None) -> str:
        chosen = self._cov_type(cov_type)
        return "jackknife" if cov_type is None and chosen in PAPER_COV_TYPES else chosen

    def _points(self, new: Any) -> Points:
        return self._fit.grid if new is None else resolve_points(self.model._sample, new)

    def _bias_note(self, degree: int = 0) -> list[str]:
        factor = float(np.min(self.bw / self.bandwidth.selected))
        return notes.bias_handling(self.bias, self.bandwidth.method != "fixed", factor, degree)

    def _evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> Evaluation:
        with self._working():
            return self._make_evaluation(points, deriv, wrt)

    def _evaluation_at(self, new: Any, deriv: int = 0, wrt: Any = None) -> Evaluation:
        if new is None and deriv == 0:
            return self._at_grid
        return self._evaluate(self._points(new), deriv, wrt)

    def _prediction(self, evaluation: Evaluation, cov_type: str) -> Prediction:
        execution = self._fit.n_jobs, self._fit.progress
        return Prediction(evaluation, cov_type, self.model._sample.sizes, execution)

    def _plot_points(self, at: Any = None) -> list[Points]:
        sample, fit = self.model._sample, self._fit
        if at is not None and sample.dimension > 1:
            raise InputError(
                "at= plots one regressor only. For slices, set their range by bw_window."
            )
        if at is None and (fit.default_grid or sample.dimension > 1 or len(fit.grid) < 10):
            return figures.slices(sample, self.bandwidth.window)
        points = fit.grid if at is None else resolve_points(sample, at, "at")
        if not points.known.any():
            raise InputError("at has no finite point to plot. Give some.")
        return [Points(np.unique(points.values[points.known], axis=0))]

    def _explained(self, points: Points, values: Floats) -> Floats:
        """Pass values through, with one warning if any is NaN."""
        causes = notes.undefined(points.known, values)
        if causes:
            warn(" ".join(causes), UndefinedEstimateWarning)
        return values

    @strict_keywords
    def predict(self, new: Any = None) -> Any:
        """Estimate the curve, without standard errors, at any number of points.

        Parameters
        ----------
        new : frame, dict or array_like, optional
            A frame or dict of the original variables, which goes through the formula, or a bare
            array in the regressors' own scale. By default the rows of the fit.

        Returns
        -------
        pandas.Series or ndarray
            A Series with the labels of `new`, unless that is a bare array. NaN where undefined.
        """
        sample = self.model._sample
        points = Points(sample.x, sample.index) if new is None else resolve_points(sample, new)
        with self._working():
            return points.label(self._explained(points, self._estimate(points)))

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """The estimate at each row of the fit."""
        return self.predict()

    @strict_keywords
    def get_prediction(
        self, new: Any = None, cov_type: str | None = None, deriv: int = 0, *, wrt: Any = None
    ) -> Prediction:
        """Estimate the curve, or a derivative, with standard errors.

        Parameters
        ----------
        new : frame, dict or array_like, optional
            As for `predict`, but by default `grid`.
        cov_type : str, optional
            By default the fit's.
        deriv : int
            The order of the derivative, at most the degree; regression only. It is taken with
            respect to the regressor as it appears in the formula, such as ``np.log(x)``.
        wrt : str or int, optional
            Which regressor to differentiate by, if there are several.

        Returns
        -------
        Prediction
        """
        cov_type = self._cov_type(cov_type)
        return self._prediction(self._evaluation_at(new, deriv, wrt), cov_type)._warn()

    @strict_keywords
    def conf_int(self, alpha: float = 0.05, cov_type: str | None = None) -> pd.DataFrame:
        """Compute pointwise intervals at `grid`.

        Parameters
        ----------
        alpha : float
        cov_type : str, optional

        Returns
        -------
        pandas.DataFrame
            Columns lower and upper.
        """
        limits = self.get_prediction(cov_type=cov_type).conf_int(check_alpha(alpha))
        return pd.DataFrame(limits, index=self._fit.grid.index, columns=["lower", "upper"])

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimate and its intervals at `grid`.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        pandas.DataFrame
            The regressors, then the columns of `Prediction.summary_frame` for the fit's
            `cov_type`. A regression adds ``iid_se``, ``iid_ci_lower`` and ``iid_ci_upper``, and
            the same for ``cr`` and ``lambda``.
        """
        check_alpha(alpha)
        own = self.get_prediction().summary_frame(alpha)
        columns = {name: own[name].to_numpy() for name in own}
        for cov_type in self._always_shown:
            prediction = self._prediction(self._at_grid, cov_type)
            low, high = prediction.conf_int(alpha).T
            columns |= {f"{cov_type}_se": prediction.se}
            columns |= {f"{cov_type}_ci_lower": low, f"{cov_type}_ci_upper": high}
        return self._fit.grid.frame(self.exog_names, columns)

    def _rows_shown(self) -> Ints:
        count, d = len(self.grid), len(self.exog_names)
        if self._fit.default_grid:
            along = np.linspace(0, GRID_SIZE - 1, 8 if d == 1 else 4).round().astype(int)
            return (GRID_SIZE * np.arange(d)[:, None] + along).ravel()
        return (
            np.linspace(0, count - 1, count if count <= _MOST_ROWS_SHOWN else 8).round().astype(int)
        )

    def _summary_tables(self, alpha: float, heading: str = "") -> list[Table]:
        shown, usual = self._rows_shown(), list(self._always_shown)
        intervals = {
            cov_type: self._prediction(self._at_grid, cov_type).conf_int(alpha)[shown]
            for cov_type in [self.cov_type] * (self.cov_type not in usual) + usual
        }
        facts = [*tables.sample_facts(self.model._sample), ("Estimator", self._estimator)]
        facts += tables.bandwidth_facts(self.model._kernel, self._fit.bandwidth, self.bw)
        facts += [("Std err", INTERVAL_NAMES[self.cov_type]), *self._own_facts()]
        at = self._at_grid
        values = self.grid[shown], at.estimate[shown], at.se(self.cov_type)[shown], intervals
        return [
            Table.of_facts(facts, heading),
            tables.estimates_table(self.exog_names, *values, at.boundary[shown], alpha),
        ]

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the sample, the bandwidth and the estimates at a few points of `grid`.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        Summary
            Prints as text; has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return Summary(self._title, self._summary_tables(check_alpha(alpha)), self.notes)

    def diagnostics(self) -> pd.DataFrame:
        """Check the conditions of the paper's theory.

        Returns
        -------
        pandas.DataFrame
            Each quantity's value, a rough limit for it, whether it is within that, and its
            meaning. Except in lambda, bandwidths are measured in standard deviations.
        """
        return notes.diagnostics_table(self._conditions)

    @strict_keywords
    def plot_fit(
        self,
        ax: Any = None,
        *,
        cov_type: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = False,
        deriv: int = 0,
        data: Backdrop = "auto",
        kind: PlotKind = "slices",
        at: Any = None,
        rng: Seed = None,
    ) -> Any:
        """Plot the curve and its intervals over the data.

        Several regressors get a panel each, with the others at their medians.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
        cov_type : str or list of str, optional
            The pointwise intervals to draw. The first is shaded and the rest are outlined.
        alpha : float
        band : bool
            Add the uniform band.
        deriv : int
            Plot this derivative instead.
        data : {"auto", "points", "bins", "none"}
            What lies underneath. "auto" bins a large sample or a discrete outcome.
        kind : {"slices", "contour"}
            "contour" draws the surface of two regressors, without intervals.
        at : frame, dict or array_like, optional
            Where to draw the curve of one regressor; by default across the weight window.
        rng : int or numpy.random.Generator, optional
            For the band.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if choose("kind", kind, PlotKind) == "contour":
            if band or deriv or cov_type is not None or at is not None:
                raise InputError(
                    "kind='contour' shows the estimate alone. Use slices for the rest."
                )
            return figures.contour(self, ax)
        panels = figures.fit_panels(
            self, cov_type=cov_type, alpha=alpha, band=band, deriv=deriv, data=data, rng=rng, at=at
        )
        return draw_panels(panels, ax)

    @strict_keywords
    def plot_cv(self, ax: Any = None) -> Any:
        """Plot the cross-validation criterion, with the chosen and rule-of-thumb bandwidths.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return draw_criterion(self._fit.bandwidth, self.bw, self.exog_names, self._rule_name, ax)
