"""What the results of every estimator can do."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusternp._caller import called_from
from clusternp._options import (
    AxisScale,
    Backdrop,
    PlotKind,
    Scale,
    Units,
    Which,
    check_alpha,
    choose,
    plain_scale,
    strict_keywords,
    true_or_false,
)
from clusternp._typing import AnyAxes, BarePoints, Floats, Seed
from clusternp.data.points import Points
from clusternp.data.rulers.ruler import shown_points
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import Coefficients, coefficients_of, estimates_of
from clusternp.estimators.levels import Levels
from clusternp.estimators.queries import estimates_for
from clusternp.report.figures import contents as figures
from clusternp.report.text import summaries
from clusternp.report.text.alerts import (
    coefficient_notes,
    estimate_notes,
    prediction_notes,
    range_notes,
    slope_notes,
    warn_of_undefined,
)
from clusternp.report.text.document import Summary
from clusternp.report.text.fit_notes import fit_notes
from clusternp.report.text.note import texts, warn_of
from clusternp.report.text.notes import diagnostics_table, failure
from clusternp.results.bandwidth import Bandwidth, public_bandwidth
from clusternp.results.contrast import Contrast
from clusternp.results.etable import column_facts
from clusternp.results.prediction import Prediction
from clusternp.results.saveable import ModelType
from clusternp.results.sensitivity import Sensitive

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseResults(Sensitive[ModelType]):
    """A fitted value and its model: what a single fit shares with a fit by level."""

    _fitted: Fitted | Levels

    @property
    def nobs(self) -> int:
        """The number of rows used; with ``by=``, over all levels."""
        return len(self._fitted.sample)

    @property
    def n_groups(self) -> int:
        """The number of clusters; with ``by=``, over all levels."""
        return len(self._fitted.sample.sizes)

    @property
    def separate(self) -> tuple[Any, ...]:
        """The values whose rows are apart from the curve: the model's, or those the fit found."""
        sample = self._fitted.sample
        return tuple(map(sample.rulers[0].shown_one, sample.separate))

    def _described(self, estimator: str) -> dict[str, Any]:
        sample = self._fitted.sample
        effects = () if sample.first_step is None else sample.first_step.effects
        return column_facts(sample, effects, estimator)

    @property
    def params(self) -> pd.Series:
        r"""The controls' coefficients, :math:`\hat\beta`; empty without controls.

        They come from the first step, so no bandwidth affects them. Levels of ``by`` share them.
        With a family they are on the link's scale.
        """
        if called_from("maketables"):
            # It takes all that has params for a statsmodels fit, and would show the controls alone.
            raise AttributeError("params")
        names, estimate = estimates_of(self._fitted.first_step)
        warn_of(failure(self._fitted.sample))
        return pd.Series(estimate, index=list(names))

    def _coefficients(self) -> Coefficients:
        with self._fitted.working():
            found = coefficients_of(self._fitted.first_step)
            warn_of(coefficient_notes(self._fitted.sample, found))
        return found

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`: the roots of the diagonal of `cov_params`."""
        return self.summary_params()["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self.summary_params()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `params`, from Student's t with G - 1 degrees of freedom."""
        return self.summary_params()["pvalue"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        r"""Compute the jackknife covariance of `params`.

        .. math:: \frac{G - 1}{G} \sum_g (\hat\beta_{-g} - \hat\beta)(\hat\beta_{-g} - \hat\beta)'

        Returns
        -------
        pandas.DataFrame
            NaN for a control that cannot be estimated without one of the clusters.
        """
        found = self._coefficients()
        return pd.DataFrame(found.covariance, list(found.names), list(found.names))

    @strict_keywords
    def summary_params(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate `params` with their tests and intervals.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        pandas.DataFrame
            The columns of `Contrast.summary_frame`, with one row per control.
        """
        found = self._coefficients()
        zeros = np.zeros(len(found.names))
        tests = Contrast(found.estimate, found.se, found.df, zeros, found.names, "jackknife")
        return tests.summary_frame(alpha)


class Results(BaseResults[ModelType]):
    """One fitted curve. Standard errors are computed when first needed."""

    _fitted: Fitted

    @property
    def bw(self) -> Floats:
        r"""The bandwidth used, one per regressor: the kernel's standard deviation.

        For an adaptive fit it is the typical one, :math:`H_0 / \sqrt5`; see `bw_at`. Along a date
        it is in days.
        """
        return self._fitted.bw

    @strict_keywords
    def bw_at(self, new: Any = None, *, at: Any = None) -> Floats:
        """Give the bandwidth at each point. It is `bw` everywhere unless the fit is adaptive.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
            As for `predict`, but by default `grid`.

        Returns
        -------
        ndarray
            As (points, regressors); NaN for a point with a missing value.
        """
        points = self._fitted.points(new, at)
        return np.where(points.known[:, None], self._fitted.bw_at(points), np.nan)

    @cached_property
    def bandwidth(self) -> Bandwidth:
        """How the bandwidth was chosen. ``model.fit(res.bandwidth)`` repeats this fit."""
        return public_bandwidth(self._fitted)

    @property
    def bw_adjust(self) -> float:
        """The factor by which ``fit()`` was asked to widen the window."""
        return self._fitted.choice.adjust

    @property
    def bias(self) -> str:
        """How the smoothing bias is handled."""
        return self._fitted.bias

    @property
    def cov_type(self) -> str:
        """The default interval."""
        return self._fitted.cov_type

    @property
    def grid(self) -> NDArray[Any]:
        """The points reported, in the regressors' own scale, as (points, regressors)."""
        return shown_points(self._fitted.sample.rulers, self._fitted.grid.values)

    @property
    def exog_names(self) -> tuple[str, ...]:
        """The regressors' names."""
        return self._fitted.sample.x_names

    @property
    def lambda_(self) -> float:
        r""":math:`\hat\lambda = (\sum_g n_g^2 / n) h^{d_{ind}}`."""
        return self._fitted.conditions.lambda_

    @cached_property
    def notes(self) -> list[str]:
        """The summary's notes: what a reader of these estimates should know."""
        return texts(fit_notes(self._fitted))

    @overload
    def predict(self, new: BarePoints, *, which: Scale = "mean") -> Floats: ...

    @overload
    def predict(
        self,
        new: pd.DataFrame | pd.Series | Mapping[Any, Any] | None = None,
        *,
        which: Scale = "mean",
    ) -> pd.Series: ...

    @overload
    def predict(self, new: object, *, which: Scale = "mean") -> pd.Series | Floats: ...

    @overload
    def predict(self, *, at: BarePoints, which: Scale = "mean") -> Floats: ...

    @overload
    def predict(
        self, *, at: pd.DataFrame | pd.Series | Mapping[Any, Any], which: Scale = "mean"
    ) -> pd.Series: ...

    @overload
    def predict(self, *, at: object, which: Scale = "mean") -> pd.Series | Floats: ...

    @strict_keywords
    def predict(
        self, new: Any = None, *, at: Any = None, which: Scale = "mean"
    ) -> pd.Series | Floats:
        """Estimate the curve, without standard errors, at any number of points.

        It is the mean over the sample's controls and fixed effects, so `new` need not have them. An
        exposure is held at one, and an offset at zero.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
            A frame or dict of the original variables, or a Series named after the one variable,
            which goes through the formula; or a bare array in the regressors' own scale.
            By default the rows of the fit. Every method that
            takes points takes them as ``at=``; `new` is the same, and comes first by position. A
            regressor that holds dates takes dates, or text such as ``"2020-03-31"``.
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        pandas.Series or ndarray
            A Series with the labels of `new`, unless that is a bare array. NaN where undefined.
        """
        fitted = self._fitted.on_scale(plain_scale(which))
        fitted.check_level()
        sample, given = fitted.sample, new is not None or at is not None
        points = fitted.points(new, at) if given else Points(sample.fitted_at, sample.index)
        values = fitted.estimate(points)
        doubts = fitted.extrapolates(points, values), fitted.is_void(points)
        warn_of(estimate_notes(sample, points.known, values, *doubts))
        return points.label(values)

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """The curve at each row of the fit, with that row's own controls, effects and exposure."""
        sample, values = self._fitted.sample, self._fitted.fitted_values()
        warn_of_undefined(values, sample)
        return pd.Series(values, index=sample.index)

    @strict_keywords
    def get_prediction(
        self,
        new: Any = None,
        cov_type: str | None = None,
        deriv: int = 0,
        *,
        at: Any = None,
        wrt: Any = None,
        relative_to: Any = None,
        units: Units = "formula",
        approximate: bool = True,
        which: Which = "mean",
    ) -> Prediction:
        r"""Estimate the curve, or a derivative, with standard errors.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
            As for `predict`, but by default `grid`.
        cov_type : str, optional
            By default the fit's.
        deriv : int
            The order of the derivative, at most the degree; regression only. A bias-corrected
            fit takes it from a polynomial of degree ``deriv + 2``, in a slightly wider window.
        wrt : str or int, optional
            What to differentiate by. By default the one regressor as the formula writes it, such as
            ``np.log(x)``. Naming the variable, as in ``wrt="x"``, gives the slope in that.
        relative_to : "median", float, dict or array_like, optional
            One point :math:`x_0`, given like `new`. "median" is the median row's, or a round
            number close to it. The result is then
            :math:`\hat m(x) - \hat m(x_0)`, with variance :math:`\sum_g (s_g(x) - s_g(x_0))^2`.
            The jackknife takes the place of the paper's intervals, which have no scores.
        units : {"formula", "original", "seconds", "minutes", "hours", "days", "weeks", ...}
            "original" turns a slope in ``np.log(x)`` into the slope in x, by dividing by x. A slope
            in a date is per day, unless this names another span, up to "months" or "years".
        approximate : bool
            At over 5,000 different points of one regressor, interpolate the standard errors to
            0.1% between exact ones. Counts are exact either way, and so are estimates, except
            that a family's or a quantile's are interpolated to a twentieth of a standard error.
        which : {"mean", "linear", "ratio"}
            With a family, the outcome's scale or the link's. Derivatives and differences are on
            that scale. "ratio" needs `relative_to`, and gives the odds ratio or rate ratio
            :math:`\exp(\hat\eta(x) - \hat\eta(x_0))`.

        Returns
        -------
        Prediction
        """
        fitted = self._fitted.on_scale(which, true_or_false("approximate", approximate))
        evaluation = fitted.evaluate_at(new, at, deriv, wrt)
        estimates = estimates_for(evaluation, cov_type, relative_to, units, approximate, wrt)
        found = prediction_notes(estimates) + range_notes(estimates) + slope_notes(evaluation)
        warn_of(found)
        return Prediction(estimates, found)

    @strict_keywords
    def conf_int(
        self, alpha: float = 0.05, cov_type: str | None = None, *, which: Scale = "mean"
    ) -> pd.DataFrame:
        """Compute pointwise intervals at `grid`.

        Parameters
        ----------
        alpha : float
        cov_type : str, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        pandas.DataFrame
            Columns lower and upper.
        """
        found = self.get_prediction(cov_type=cov_type, which=plain_scale(which))
        limits = found.conf_int(check_alpha(alpha))
        return pd.DataFrame(limits, index=self._fitted.grid.index, columns=["lower", "upper"])

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05, *, which: Scale = "mean") -> pd.DataFrame:
        """Tabulate the estimate and its intervals at `grid`.

        Parameters
        ----------
        alpha : float
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        pandas.DataFrame
            The regressors, then the columns of `Prediction.summary_frame` for the fit's
            `cov_type`. Where the paper's intervals are defined it adds ``iid_se``, ``iid_ci_lower``
            and ``iid_ci_upper``, and the same for ``cr`` and ``lambda``.
        """
        alpha = check_alpha(alpha)
        own = self.get_prediction(which=plain_scale(which)).summary_frame(alpha)
        return summaries.grid_frame(self._fitted, own, alpha)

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
        return summaries.fit_summary(self._fitted, check_alpha(alpha), self.notes)

    def diagnostics(self) -> pd.DataFrame:
        """Check the conditions of the paper's theory.

        Returns
        -------
        pandas.DataFrame
            Each quantity's value, a rough limit for it, whether it is within that, and its
            meaning. Except in lambda, bandwidths are measured in standard deviations.
        """
        return diagnostics_table(self._fitted.conditions)

    @strict_keywords
    def plot_fit(
        self,
        ax: AnyAxes = None,
        *,
        cov_type: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = False,
        deriv: int = 0,
        data: Backdrop = "auto",
        kind: PlotKind = "slices",
        at: Any = None,
        relative_to: Any = None,
        rng: Seed = None,
        units: Units = "formula",
        xlabel: str | Sequence[str] | None = None,
        ylabel: str | Sequence[str] | None = None,
        color: Any = None,
        label: str | None = None,
        legend: bool | str = True,
        boundary: bool = False,
        approximate: bool = True,
        linear: bool = False,
        level: bool | None = None,
        which: Which = "mean",
        xscale: AxisScale = "linear",
    ) -> "Figure":
        """Plot the curve and its intervals over the data.

        Several regressors get a panel each, with the others at their medians. A stretch that rests
        on fewer than three effective clusters is dotted and hatched, and does not set the axis.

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
            What lies underneath. "auto" shows the rows unless they would hide or flatten the curve,
            and then their binned means. With controls or fixed effects it is the outcome adjusted
            for them. A density has a histogram, and an effect one of the regressor in each arm.
        kind : {"slices", "contour"}
            "contour" draws the surface of two regressors, without intervals.
        at : frame, dict or array_like, optional
            Where to draw the curve of one regressor; by default across the weight window.
        relative_to : "median", float, dict or array_like, optional
            Plot the curve less its value at this point, as for `get_prediction`.
        rng : int or numpy.random.Generator, optional
            For the band.
        units : str
            As for `get_prediction`. "original" also draws ``np.log(x)`` on a log axis of x itself.
            `at` and `relative_to` are read as usual.
        xlabel, ylabel : str or list of str, optional
            One for all panels, or one for each.
        color : matplotlib colour, optional
            By default the next one that these axes have not had.
        label : str, optional
            The curve's name in the legend, which also lists earlier plots on the same axes.
        legend : bool or str
            True sets it below the axes. A location such as "upper left" sets it inside.
        boundary : bool
            Shade the points whose window passes an edge of the data.
        approximate : bool
            As for `get_prediction`. The legend says when the errors are interpolated. Among very
            many small clusters, the jackknife is also drawn from its linear part, to 1%.
        linear : bool
            Add the line of a regression's ``linear_fit``.
        level : bool, optional
            Whether the intervals include the error of the curve's level. If not, they are those of
            ``relative_to="median"``, drawn around the curve. That is the default where fixed
            effects give the level over half of the variance, and the legend then says so.
        which : {"mean", "linear", "ratio"}
            With a family, the scale, as for `get_prediction`.
        xscale : {"linear", "log"}
            "log" spreads out the rows of a long-tailed regressor, and leaves the fit as it is. An
            axis that includes zero is linear near it.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            band=band,
            deriv=deriv,
            data=data,
            at=at,
            relative_to=relative_to,
            rng=rng,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            color=color,
            label=label,
            legend=legend,
            boundary=boundary,
            approximate=approximate,
            linear=linear,
            level=level,
            xscale=xscale,
        )
        fitted = self._fitted.on_scale(which, true_or_false("approximate", approximate))
        if choose("kind", kind, PlotKind) == "contour":
            return figures.plot_contour(fitted, request, ax)
        return figures.plot_fit(fitted, request, ax)

    @strict_keywords
    def plot_cv(self, ax: AnyAxes = None) -> "Figure":
        """Plot the cross-validation criterion, with the chosen and rule-of-thumb bandwidths.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.plot_criterion(self._fitted, ax)

    @strict_keywords
    def plot_window(self, ax: AnyAxes = None) -> "Figure":
        """Plot the window's half-width along the regressor; for the Gaussian, its bandwidth.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.plot_windows([self._fitted], [self._fitted.name], ax)
