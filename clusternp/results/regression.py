"""The results of a regression."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import (
    AxisScale,
    Scale,
    TimeUnits,
    Units,
    Which,
    choose,
    plain_scale,
    strict_keywords,
    true_or_false,
)
from clusternp._typing import AnyAxes, Floats, Seed
from clusternp.data.points import paired_points
from clusternp.data.transforms import names_variable
from clusternp.estimators.derived.original_units import in_time_units, time_factor
from clusternp.estimators.estimates import Combinations, Estimates
from clusternp.estimators.queries import estimates_for
from clusternp.estimators.regression.bins import binned, reference_bin
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.linear import linear_slopes
from clusternp.estimators.regression.marginal_effects import average_of
from clusternp.report.figures import contents as figures
from clusternp.report.figures.bins import plot_bins
from clusternp.report.figures.labels import bins_name
from clusternp.report.numbers import difference_names
from clusternp.report.text.alerts import (
    average_notes,
    bin_notes,
    linear_notes,
    lost_point_notes,
    prediction_notes,
    warn_of_undefined,
)
from clusternp.report.text.family import curve_symbol, slope_name
from clusternp.report.text.note import warn_of
from clusternp.report.text.slopes import average_range, coverage_of, linear_name, term_names
from clusternp.results.bins import Bins
from clusternp.results.contrast import Contrast
from clusternp.results.etable import InETable
from clusternp.results.paper_diagnostics import PaperDiagnostics
from clusternp.results.saveable import ModelType
from clusternp.results.shape_tests import ShapeTests

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClusterKernelRegResults(ShapeTests[ModelType], PaperDiagnostics[ModelType], InETable):
    r"""A fitted regression, as returned by `ClusterKernelReg.fit`.

    With :math:`\hat m(x) = \sum_i l_i y_i`, the paper's variances are :math:`a \hat\sigma^2(x)`
    ("iid"), :math:`a \tilde\sigma^2(x)` ("cr") and :math:`a \tilde\sigma^2(x) + b \sigma_c`
    ("lambda"), where :math:`a = \sum l_i^2` and :math:`b = \sum_{pairs} l_j l_l`, or their limits.
    The jackknife's is :math:`\frac{G_x - 1}{G_x} \sum_g (\hat m_{-g}(x) - \hat m(x))^2`.

    Attributes
    ----------
    model : ClusterKernelReg
    """

    _fitted: Curve

    @property
    def bw_density(self) -> Floats:
        """The bandwidth of the density inside the paper's intervals."""
        return self._fitted.bw_density.copy()

    @property
    def ties(self) -> str:
        """What the curve is at tied values: their "means", or the "trend" through them."""
        return self._fitted.ties

    def _residuals(self, leave_out: bool) -> pd.Series:
        values = self._fitted.residuals(leave_out)
        warn_of_undefined(values, self._fitted.sample)
        return self._fitted.sample.in_user_order(values)

    @cached_property
    def resid(self) -> pd.Series:
        """The outcome minus `fittedvalues`, and so net of any controls and fixed effects."""
        return self._residuals(leave_out=False)

    @cached_property
    def resid_leave_cluster_out(self) -> pd.Series:
        """The outcome minus the fit without the row's own cluster."""
        self._check_unadjusted("resid_leave_cluster_out")
        return self._residuals(leave_out=True)

    @strict_keywords
    def test_difference(
        self, first: Any, second: Any, *, cov_type: str | None = None, which: Scale = "mean"
    ) -> Contrast:
        """Test whether the curve at one point equals the curve at another.

        Parameters
        ----------
        first, second : frame, dict or array_like
            Points as for `predict`. Several of each are compared in pairs, and several are
            compared with a single one in turn.
        cov_type : str, optional
            By default the fit's if that is a sandwich, and otherwise "jackknife".
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        Contrast
            :math:`m(first) - m(second)`.
        """
        curve = self._fitted.on_scale(plain_scale(which))
        points, pairs = paired_points(curve.sample, first, second)
        estimates = Estimates.of(curve.evaluate(points), curve.sandwich_type(cov_type))
        warn_of(prediction_notes(estimates))
        warn_of(lost_point_notes(estimates.lost()))
        found = estimates.differences(pairs)
        names = difference_names(curve.sample.rulers, points.values, pairs, curve_symbol(curve))
        zeros = np.zeros(len(pairs))
        fields = found.estimate, found.se, found.df, zeros, names, estimates.cov_type
        return Contrast(*fields, _about=self._described("kernel"))

    def _average(self, found: Combinations, name: str, deriv: int, cov_type: str) -> Contrast:
        """Name an average over the rows, and say which rows those are."""
        curve = self._fitted
        fields = (
            found.estimate,
            found.se,
            found.df,
            np.zeros(1),
            (name + coverage_of(curve, deriv),),
        )
        about = self._described("kernel")
        return Contrast(*fields, cov_type, notes=average_range(curve, deriv), _about=about)

    @strict_keywords
    def average_derivative(
        self,
        wrt: Any = None,
        *,
        cov_type: str | None = None,
        approximate: bool = True,
        which: Scale = "mean",
        units: TimeUnits | None = None,
    ) -> Contrast:
        r"""Estimate the mean slope over the rows in the weight window.

        .. math:: \hat\theta = \sum_i w_i \hat m'(X_i) / \sum_i w_i

        Its variance sums over clusters the square of two parts: the cluster's average score, and
        its rows' share of :math:`\hat m'(X_i) - \hat\theta`. The interval is therefore for the
        population's mean slope.

        Parameters
        ----------
        wrt : str or int, optional
            The regressor, if there are several; or the variable behind a transformed one.
        cov_type : {"jackknife", "cr1", "cr2"}, optional
        approximate : bool
            Over 500 different rows, take the scores at knots between them, which moves the standard
            error by up to 3%. False takes every row, in time that is quadratic in the rows.
            ``approximate`` in ``fit`` has no effect here.
        which : {"mean", "linear"}
            With a family, the outcome's scale, for an average marginal effect, or the link's. Each
            row then has its own controls and effects, as in Stata's ``margins, dydx()``.
        units : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
            The span of time that a slope in a date is per; by default a day.

        Returns
        -------
        Contrast
        """
        approximate = true_or_false("approximate", approximate)
        curve = self._fitted.on_scale(plain_scale(which), approximate)
        chosen, (_, regressor) = curve.joint_type(cov_type), curve.direction(1, wrt)
        span = "formula" if units is None else choose("units", units, TimeUnits)
        factor = time_factor(curve.sample, (1, regressor), span)
        variable = wrt if names_variable(curve.sample, regressor, wrt) else None
        found = average_of(curve, (1, regressor), chosen, approximate, variable is not None)
        warn_of(average_notes(curve, 1, found.se))
        scaled = Combinations(factor * found.estimate, factor * found.se, found.df)
        name = in_time_units(slope_name(curve, regressor, variable), span)
        return self._average(scaled, name, 1, chosen)

    @strict_keywords
    def linear_fit(self, *, cov_type: str | None = None) -> Contrast:
        r"""Fit the same model with one line in place of the curve, and test its slope.

        .. math:: y = \alpha + \beta x + \text{controls} + \text{effects} + e

        It has the fit's rows, weights, loss and dependence. With a family the slope is on the
        link's scale, and with a treatment it is that of the product :math:`d x`. A value that you
        gave in ``separate`` keeps its own mean. In a date, the slope is per day.

        Parameters
        ----------
        cov_type : {"jackknife", "cr1", "cr2"}, optional
            The jackknife's variance is CRV3, times :math:`(G - 1) / G`.

        Returns
        -------
        Contrast
            One row for each regressor.
        """
        curve = self._fitted
        found = linear_slopes(curve, chosen := curve.joint_type(cov_type))
        warn_of(linear_notes(curve, found.se))
        fields = found.estimate, found.se, found.df, np.zeros(len(found.se)), term_names(curve)
        return Contrast(*fields, chosen, _about=self._described(linear_name(curve)))

    @cached_property
    def _averages(self) -> list[Contrast]:
        """What stands for the curve in a regression table, on the scale of the coefficients."""
        names = enumerate(term_names(self._fitted) if self._fitted.degree else ())
        return [replace(self.average_derivative(q, which="linear"), names=(n,)) for q, n in names]

    def _column(self, alpha: float) -> pd.DataFrame:
        averages = [each.summary_frame(alpha) for each in self._averages]
        return pd.concat([*averages, self.summary_params(alpha)])

    def _facts(self) -> Mapping[str, Any]:
        return self._described(f"kernel mean{coverage_of(self._fitted, 1)}")

    @strict_keywords
    def get_bins(
        self,
        bins: Any = None,
        *,
        cov_type: str | None = None,
        relative_to: Any = None,
        which: Which = "mean",
    ) -> Bins:
        r"""Estimate the curve's mean in bins of the regressor, which has no smoothing bias.

        .. math:: \hat m_j = \sum_{i \in j} w_i (y_i - c_i) / \sum_{i \in j} w_i

        :math:`c_i` is what the controls and effects add to a row, and each deletion refits them. A
        family or a quantile has its own loss in each bin. A treatment's effect is taken at the
        bin's mean x, from a line in each arm. A separate value is a further bin.

        Parameters
        ----------
        bins : int or sequence, optional
            A number of bins of about equal weight, which never split a tied value. Or their
            edges in the regressor's own scale, each bin with its upper one. By default few values
            get a bin each, and otherwise there are 5 to 50, for the least squared error.
        cov_type : {"jackknife", "cr1", "cr2"}, optional
        relative_to : "median", float or dict, optional
            Subtract the bin that holds this point.
        which : {"mean", "linear", "ratio"}
            As for `get_prediction`.

        Returns
        -------
        Bins
        """
        curve = self._fitted
        chosen, found = curve.joint_type(cov_type), binned(curve, bins, which)
        reference = reference_bin(curve, found, relative_to)
        estimates = estimates_for(found.evaluate(), chosen, reference, "formula")
        warn_of(notes := bin_notes(estimates))
        return Bins(estimates, notes, found.ranges)

    @strict_keywords
    def plot_bins(
        self,
        ax: AnyAxes = None,
        *,
        bins: Any = None,
        curve: bool = False,
        linear: bool = False,
        band: bool = False,
        cov_type: str | None = None,
        alpha: float = 0.05,
        relative_to: Any = None,
        level: bool | None = None,
        which: Which = "mean",
        rng: Seed = None,
        units: Units = "formula",
        xscale: AxisScale = "linear",
        xlabel: str | None = None,
        ylabel: str | None = None,
        color: Any = None,
        label: Any = None,
        legend: bool | str = True,
    ) -> "Figure":
        """Draw a binned scatter plot: `get_bins`, with its intervals.

        Parameters
        ----------
        ax : Axes, optional
        bins, cov_type, relative_to, which
            As for `get_bins`.
        curve, linear, band : bool
            Draw over the bins the fitted curve, the line of `linear_fit`, or the curve with its
            uniform band.
        alpha, level, rng, units, xscale, xlabel, ylabel, color, label, legend
            As for `plot_fit`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            band=band,
            relative_to=relative_to,
            rng=rng,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            color=color,
            label=label,
            legend=legend,
            linear=linear,
            level=level,
            xscale=xscale,
        )
        fits, names = [self._fitted], [bins_name(self._fitted)]
        return plot_bins(fits, names, request, ax, bins=bins, which=which, curve=curve)
