"""The results of a regression."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import (
    AxisScale,
    Curvature,
    Direction,
    Scale,
    TimeUnits,
    Units,
    Which,
    check_alpha,
    choose,
    generator,
    plain_scale,
    strict_keywords,
    true_or_false,
    whole_number,
)
from clusternp._typing import AnyAxes, Floats, Seed
from clusternp.data.points import paired_points
from clusternp.data.transforms import names_variable
from clusternp.estimators.derived.original_units import in_time_units, time_factor
from clusternp.estimators.estimates import Combinations, Estimates
from clusternp.estimators.paper.variance_terms import VarianceTerms
from clusternp.estimators.queries import estimates_for
from clusternp.estimators.regression import diagnostics, hypotheses
from clusternp.estimators.regression.bins import binned, reference_bin
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.estimators.regression.linear import linear_slopes
from clusternp.estimators.regression.marginal_effects import average_of
from clusternp.estimators.regression.signs import sign_test
from clusternp.estimators.regression.traced import traced_shape_test, traced_sign_test
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import DRAWS
from clusternp.inference.critical import MULTIPLIER_DRAWS
from clusternp.report.figures import contents as figures
from clusternp.report.figures.bins import plot_bins
from clusternp.report.figures.labels import bins_name
from clusternp.report.numbers import difference_names
from clusternp.report.text import summaries
from clusternp.report.text.alerts import (
    average_notes,
    bin_notes,
    linear_notes,
    lost_point_notes,
    prediction_notes,
    shape_test_notes,
    warn_of_undefined,
)
from clusternp.report.text.family import claim_of, curve_symbol, slope_name
from clusternp.report.text.note import warn_of
from clusternp.report.text.notes import undefined
from clusternp.report.text.slopes import average_range, coverage_of, linear_name, term_names
from clusternp.results.base import Results
from clusternp.results.bins import Bins
from clusternp.results.contrast import Contrast, ShapeTest, SignTest
from clusternp.results.etable import InETable
from clusternp.results.saveable import ModelType

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POSITIVE = ("increasing", "convex")


class ClusterKernelRegResults(Results[ModelType], InETable):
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

    def _check_no_family(self, name: str) -> None:
        if (family := self._fitted.sample.family) is not None:
            raise InputError(
                f"{name} is for least squares, and does not allow for {family.argument}. Take "
                "standard errors from get_prediction(), residuals from resid, and the search from "
                "plot_cv()."
            )

    def _check_unadjusted(self, name: str) -> None:
        self._check_no_family(name)
        if self._fitted.sample.first_step is not None:
            raise InputError(
                f"{name} does not allow for controls or fixed effects, which are fitted to the "
                "same rows. Take standard errors from get_prediction(), and residuals from resid."
            )

    def _check_papers_model(self, name: str) -> None:
        if self._fitted.sample.treatment is not None:
            raise InputError(
                f"{name} belongs to the paper's intervals, which do not allow for effect_of=. "
                "Take standard errors from get_prediction(), and residuals from resid."
            )
        self._check_unadjusted(name)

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

    def _shape_test(self, null: str, draws: int, rng: Seed, which: str) -> ShapeTest:
        curve = self._fitted.on_scale(plain_scale(which))
        draws = whole_number("draws", draws, 19)
        setting = null == "linear", draws, generator(rng)
        if curve.sample.beyond_least_squares:
            found = traced_shape_test(curve, *setting)
        else:
            found = hypotheses.shape_test(curve, *setting)
        warn_of(shape_test_notes(curve, found[1]))
        return ShapeTest(claim_of(curve, null), *found, draws)

    @strict_keywords
    def test_flat(
        self, *, draws: int = DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        r"""Test that the curve is constant.

        The statistic is :math:`\max |\sum_g s_g(x, h)| / \sqrt{\sum_g s_g(x, h)^2}`, where
        :math:`s_g` is cluster g's kernel-weighted sum of the null model's residuals. The maximum
        runs over points in the weight window and three bandwidths fixed by its width, so the
        fit's own bandwidth, kernel and degree play no part.

        With controls, fixed effects or two-way clusters, each local mean is divided by its
        jackknife standard error instead, which deletes a cluster from every step. The p-value is
        then the level at which their uniform band first leaves zero.

        With ``effect_of`` or ``family`` the means are those of the bias-corrected fit, less the
        null's, over stretches of the regressor. A treatment's baseline is free under the null.

        Parameters
        ----------
        draws : int
            Draws of the wild cluster bootstrap, which imposes the null, or of the band.
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("flat", draws, rng, which)

    @strict_keywords
    def test_linear(
        self, *, draws: int = DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        """Test that the curve is linear in the regressors, in the manner of `test_flat`.

        Parameters
        ----------
        draws : int
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("linear", draws, rng, which)

    def _sign_test(
        self, null: str, order: int, alpha: float, draws: int, rng: Seed, which: str
    ) -> SignTest:
        curve = self._fitted.on_scale(plain_scale(which))
        alpha, sign = check_alpha(alpha), 1 if null in _POSITIVE else -1
        if curve.sample.dimension > 1:
            raise InputError(
                f"A test that the curve is {null} needs one regressor, and there are "
                f"{list(self.exog_names)}. Keep one and pass the others as controls=."
            )
        draws = whole_number("draws", draws, int(np.ceil(1 / alpha)) - 1)
        setting = order, sign, alpha, draws, generator(rng)
        if curve.sample.beyond_least_squares:
            found = traced_sign_test(curve, *setting)
        else:
            found = sign_test(curve, *setting)
        warn_of(shape_test_notes(curve, found.pvalue))
        claim, (name,), (ruler,) = claim_of(curve, null), self.exog_names, curve.sample.rulers
        low, middle, high = (
            ruler.shown_one(x) for x in (found.stretch[0], found.location, found.stretch[1])
        )
        test: dict[str, Any] = asdict(found) | {"stretch": (low, high), "location": middle}
        return SignTest(claim, **test, draws=draws, alpha=alpha, regressor=name, _ruler=ruler)

    @strict_keywords
    def test_monotone(
        self,
        null: Direction = "increasing",
        *,
        alpha: float = 0.05,
        draws: int = MULTIPLIER_DRAWS,
        rng: Seed = None,
        which: Scale = "mean",
    ) -> SignTest:
        r"""Test that the curve never falls, or never rises, inside the weight window.

        A line is fitted to each of about a hundred stretches, which hold from a sixteenth of the
        rows to all of them. "increasing" is rejected if any upper bound
        :math:`\hat b_j + c_j\, se_j` on their slopes is negative. :math:`se_j` is the jackknife's,
        and :math:`c_j` makes all the bounds hold at once. The fit's own bandwidth, kernel and
        degree play no part. Controls, fixed effects and two-way clusters are allowed for. With
        ``effect_of`` or ``family`` the lines are fitted to the bias-corrected curve, at the fit's
        own window.

        Parameters
        ----------
        null : {"increasing", "decreasing"}
            The hypothesis to reject. A flat curve meets both.
        alpha : float
            The level of the bound that is reported. The p-value does not depend on it.
        draws : int
            Draws of the normal multipliers.
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        SignTest
        """
        return self._sign_test(choose("null", null, Direction), 1, alpha, draws, rng, which)

    @strict_keywords
    def test_curvature(
        self,
        null: Curvature = "concave",
        *,
        alpha: float = 0.05,
        draws: int = MULTIPLIER_DRAWS,
        rng: Seed = None,
        which: Scale = "mean",
    ) -> SignTest:
        """Test that the curve is concave, or convex, as `test_monotone` does but with parabolas.

        Curvature is in the regressor as the formula writes it, such as ``np.log(x)``.

        Parameters
        ----------
        null : {"concave", "convex"}
            The hypothesis to reject. A line meets both.
        alpha : float
        draws : int
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        SignTest
        """
        return self._sign_test(choose("null", null, Curvature), 2, alpha, draws, rng, which)

    def _piece(
        self, new: Any, at: Any, read: Callable[[VarianceTerms], Floats | float]
    ) -> pd.Series | Floats:
        points = self._fitted.points(new, at)
        with self._fitted.working():
            terms = CurveEvaluation(self._fitted.on_scale("linear"), points, 0, 0).terms
            values = np.where(points.known, read(terms), np.nan)
        warn_of(undefined(points.known, values))
        return points.label(values)

    def _check_pairs(self) -> None:
        if self._fitted.sample.sizes.max() == 1:
            raise InputError("Every cluster has one row, so there are no pairs. Check groups.")

    @strict_keywords
    def density(self, new: Any = None, *, at: Any = None) -> pd.Series | Floats:
        r"""Estimate the regressors' density at ``bw_density``.

        .. math:: \hat f(x) = \sum_i K((X_i - x) / h_f) / (n h_f^d)

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
            As for `predict`, but by default `grid`.

        Returns
        -------
        pandas.Series or ndarray
        """
        return self._piece(new, at, lambda terms: terms.density)

    @strict_keywords
    def joint_density(self, new: Any = None, *, at: Any = None) -> pd.Series | Floats:
        r"""Estimate the density of two rows of one cluster both lying at x, at ``bw_pair``.

        .. math:: \hat f_2(x) = \sum_{pairs} K_{ind,j} K_{ind,l} K_{cls,g} /
            (P b^{2 d_{ind} + d_{cls}})

        Parameters
        ----------
        new, at : frame, dict or array_like, optional

        Returns
        -------
        pandas.Series or ndarray
        """
        self._check_pairs()
        return self._piece(new, at, lambda terms: terms.joint_density)

    @strict_keywords
    def conditional_variance(
        self, new: Any = None, *, at: Any = None, leave_cluster_out: bool = False
    ) -> pd.Series | Floats:
        r"""Estimate the error's variance at ``bw_variance``.

        .. math:: \hat\sigma^2(x) = \sum_i K_i e_i^2 / \sum_i K_i

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
        leave_cluster_out : bool
            Use `resid_leave_cluster_out` rather than `resid`.

        Returns
        -------
        pandas.Series or ndarray
        """
        self._check_papers_model("conditional_variance")
        return self._piece(new, at, lambda terms: terms.variance(bool(leave_cluster_out)))

    @strict_keywords
    def conditional_covariance(
        self, new: Any = None, *, at: Any = None, constant: bool = False
    ) -> pd.Series | Floats:
        r"""Estimate the covariance of two errors of one cluster, both at x.

        It is the mean of :math:`\tilde e_j \tilde e_l` over pairs, weighted by the pair kernel of
        `joint_density`, as ``cov_term="kernel"`` uses it.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
        constant : bool
            Return instead what the other two `cov_term` use at every point: the plain mean over
            pairs of the product of the pilot's residuals.

        Returns
        -------
        pandas.Series or ndarray
        """
        self._check_papers_model("conditional_covariance")
        self._check_pairs()
        if constant:
            return self._piece(new, at, lambda terms: terms.constant_covariance)
        return self._piece(new, at, lambda terms: terms.local_covariance)

    @strict_keywords
    def variance_decomposition(self, new: Any = None, *, at: Any = None) -> pd.DataFrame:
        r"""Split the variance behind :math:`CI_\lambda`, :math:`a \tilde\sigma^2(x) + b \sigma_c`.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional

        Returns
        -------
        pandas.DataFrame
            The regressors, then ``individual`` and ``cluster`` (the two terms), ``total`` and
            ``cluster_share``.
        """
        self._check_no_family("variance_decomposition")
        found = self._fitted.evaluate_at(new, at)
        columns = diagnostics.variance_parts(found)
        warn_of(undefined(found.points.known, columns["total"]))
        return found.points.frame(self._fitted.sample, columns)

    @strict_keywords
    def bias_estimate(self, new: Any = None, *, at: Any = None) -> pd.DataFrame:
        r"""Estimate the leading bias, :math:`\sum_q h_q^2 B_q(x)`.

        Under ``bias="robust"`` it is the bias that the correction has removed, and otherwise the
        bias that the estimate still has.

        :math:`B_q = \partial_q^2 m / 2` for local linear; Nadaraya-Watson adds
        :math:`\partial_q f \partial_q m / f`. The derivatives come from a local quadratic at
        twice the selected bandwidth. The formula holds at interior points.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional

        Returns
        -------
        pandas.DataFrame
            The regressors, then ``bias``, ``share_of_se`` and ``boundary``.
        """
        self._check_no_family("bias_estimate")
        if self._fitted.sample.treatment is not None:
            raise InputError("The bias formula does not cover effect_of=. See plot_sensitivity().")
        if not diagnostics.has_bias_formula(self._fitted):
            raise InputError("The bias formula covers degrees 0 and 1. Refit with one of those.")
        found = self._fitted.evaluate_at(new, at)
        bias, share = diagnostics.bias_and_share(found)
        warn_of(undefined(found.points.known, bias))
        return found.points.frame(
            self._fitted.sample, {"bias": bias, "share_of_se": share, "boundary": found.boundary}
        )

    @strict_keywords
    def compare_bandwidths(self, *, approximate: bool = True) -> pd.DataFrame:
        """Run all four selectors on the same weight window.

        Parameters
        ----------
        approximate : bool
            As for ``fit``. ``attrs["note"]`` says if the criterion was evaluated at only some rows.

        Returns
        -------
        pandas.DataFrame
            One row per selector: the bandwidth selected and undersmoothed, and the
            leave-cluster-out criterion at the selected one. With several regressors there is a
            column for each, such as ``selected[x1]``.
        """
        self._check_no_family("compare_bandwidths")
        found = diagnostics.all_selectors(self._fitted, true_or_false("approximate", approximate))
        return summaries.selectors_frame(self._fitted.sample, found)

    @strict_keywords
    def plot_bandwidths(
        self, ax: AnyAxes = None, *, cov_type: str | None = None, alpha: float = 0.05
    ) -> "Figure":
        """Plot the fits at the selected and at the undersmoothed bandwidth together.

        A conclusion that holds under only one of them is fragile.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
        cov_type : str, optional
        alpha : float

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = figures.Request(cov_type=cov_type, alpha=alpha)
        return figures.plot_bandwidths(self._fitted, request, ax)

    @strict_keywords
    def plot_variance(self, ax: AnyAxes = None) -> "Figure":
        """Plot how much of the variance at each point comes from clustering.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._check_no_family("plot_variance")
        return figures.plot_variance(self._fitted, ax)
