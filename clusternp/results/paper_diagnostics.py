"""The parts of the paper's intervals and its bandwidths, as methods of a regression's results."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import (
    strict_keywords,
    true_or_false,
)
from clusternp._typing import AnyAxes, Floats
from clusternp.estimators.paper.variance_terms import VarianceTerms
from clusternp.estimators.regression import diagnostics
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.exceptions import InputError
from clusternp.report.figures import contents as figures
from clusternp.report.text import summaries
from clusternp.report.text.note import warn_of
from clusternp.report.text.notes import undefined
from clusternp.results.base import Results
from clusternp.results.saveable import ModelType

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PaperDiagnostics(Results[ModelType]):
    """Results that can show what lies behind the paper's intervals."""

    _fitted: Curve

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
