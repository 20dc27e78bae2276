"""The public ingredients of the paper's variance and bias."""

from abc import ABC
from typing import Any

import numpy as np
import pandas as pd

from clusternp._options import strict_keywords
from clusternp._typing import Floats
from clusternp.base.results import Results
from clusternp.exceptions import InputError
from clusternp.inference.bias import leading_bias
from clusternp.inference.scores import ratio
from clusternp.regression.curve import Curve
from clusternp.regression.evaluation import CurveEvaluation
from clusternp.regression.variance_terms import VarianceTerms
from clusternp.report.diagnostic_plots import draw_variance

# Wide enough that the estimated bias has little noise beside the standard error.
_BIAS_PILOT = 2.0


class Pieces(Results, ABC):
    """Methods that expose what goes into the paper's intervals.

    Each takes `new` as ``predict`` does, and defaults to ``grid``.
    """

    _curve: Curve

    def _piece(self, new: Any, compute: Any) -> Any:
        points = self._points(new)
        with self._working():
            values = np.where(
                points.known, compute(VarianceTerms(self._curve, points.safe)), np.nan
            )
        return points.label(self._explained(points, values))

    def _check_pairs(self) -> None:
        if self.model._sample.sizes.max() == 1:
            raise InputError("Every cluster has one row, so there are no pairs. Check groups.")

    @strict_keywords
    def density(self, new: Any = None) -> Any:
        r"""Estimate the regressors' density at ``bw_density``.

        .. math:: \hat f(x) = \sum_i K((X_i - x) / h_f) / (n h_f^d)

        Parameters
        ----------
        new : frame, dict or array_like, optional
            As for `predict`, but by default `grid`.

        Returns
        -------
        pandas.Series or ndarray
        """
        return self._piece(new, lambda terms: terms.density)

    @strict_keywords
    def joint_density(self, new: Any = None) -> Any:
        r"""Estimate the density of two rows of one cluster both lying at x, at ``bw_pair``.

        .. math:: \hat f_2(x) = \sum_{pairs} K_{ind,j} K_{ind,l} K_{cls,g} /
            (P b^{2 d_{ind} + d_{cls}})

        Parameters
        ----------
        new : frame, dict or array_like, optional

        Returns
        -------
        pandas.Series or ndarray
        """
        self._check_pairs()
        return self._piece(new, lambda terms: terms.joint_density)

    @strict_keywords
    def conditional_variance(self, new: Any = None, *, leave_cluster_out: bool = False) -> Any:
        r"""Estimate the error's variance at ``bw_variance``.

        .. math:: \hat\sigma^2(x) = \sum_i K_i e_i^2 / \sum_i K_i

        Parameters
        ----------
        new : frame, dict or array_like, optional
        leave_cluster_out : bool
            Use `resid_leave_cluster_out` rather than `resid`.

        Returns
        -------
        pandas.Series or ndarray
        """
        return self._piece(new, lambda terms: terms.variance(bool(leave_cluster_out)))

    @strict_keywords
    def conditional_covariance(self, new: Any = None, *, constant: bool = False) -> Any:
        r"""Estimate the covariance of two errors of one cluster, both at x.

        It is the mean of :math:`\tilde e_j \tilde e_l` over pairs, weighted by the pair kernel of
        `joint_density`, as ``cov_term="kernel"`` uses it.

        Parameters
        ----------
        new : frame, dict or array_like, optional
        constant : bool
            Return instead what the other two `cov_term` use at every point: the plain mean over
            pairs of the product of the pilot's residuals.

        Returns
        -------
        pandas.Series or ndarray
        """
        self._check_pairs()
        if constant:
            return self._piece(new, lambda terms: self._curve.constant_covariance)
        return self._piece(new, lambda terms: terms.local_covariance)

    def _decomposition(self, evaluation: Any) -> dict[str, Floats]:
        with self._working():
            individual, cluster, _ = evaluation.components
        total = individual + cluster
        share = ratio(cluster, total)
        return {
            "individual": individual,
            "cluster": cluster,
            "total": total,
            "cluster_share": share,
        }

    @strict_keywords
    def variance_decomposition(self, new: Any = None) -> pd.DataFrame:
        r"""Split the variance behind :math:`CI_\lambda`, :math:`a \tilde\sigma^2(x) + b \sigma_c`.

        Parameters
        ----------
        new : frame, dict or array_like, optional

        Returns
        -------
        pandas.DataFrame
            The regressors, then ``individual`` and ``cluster`` (the two terms), ``total`` and
            ``cluster_share``.
        """
        evaluation = self._evaluation_at(new)
        columns = self._decomposition(evaluation)
        self._explained(evaluation.points, columns["total"])
        return evaluation.points.frame(self.exog_names, columns)

    @strict_keywords
    def plot_variance(self, ax: Any = None) -> Any:
        """Plot how much of the variance at each point comes from clustering.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        slices = [
            (
                name,
                points.values[:, q],
                self._decomposition(self._evaluate(points))["cluster_share"],
            )
            for q, (name, points) in enumerate(
                zip(self.exog_names, self._plot_points(), strict=True)
            )
        ]
        return draw_variance(slices, ax)

    def _bias(self, evaluation: CurveEvaluation) -> tuple[Floats, Floats]:
        curve = self._curve
        pilot_bw = _BIAS_PILOT * np.maximum(self.bandwidth.selected, self.bw)
        with self._working():
            where = curve.sample.rows, evaluation.points.safe, curve.kernel
            bias = leading_bias(*where, curve.bw, pilot_bw, curve.degree)
            return bias, ratio(bias, evaluation.se(self.cov_type))

    @strict_keywords
    def bias_estimate(self, new: Any = None) -> pd.DataFrame:
        r"""Estimate the leading bias, :math:`\sum_q h_q^2 B_q(x)`. It is never subtracted.

        :math:`B_q = \partial_q^2 m / 2` for local linear; Nadaraya-Watson adds
        :math:`\partial_q f \partial_q m / f`. The derivatives come from a local quadratic at
        twice the selected bandwidth. The formula holds at interior points.

        Parameters
        ----------
        new : frame, dict or array_like, optional

        Returns
        -------
        pandas.DataFrame
            The regressors, then ``bias``, ``share_of_se`` and ``boundary``.
        """
        if self._curve.degree > 1 or self._curve.robust:
            raise InputError(
                "The bias formula covers degrees 0 and 1 without bias='robust'. Refit so."
            )
        evaluation: Any = self._evaluation_at(new)
        bias, share = self._bias(evaluation)
        self._explained(evaluation.points, bias)
        columns = {"bias": bias, "share_of_se": share, "boundary": evaluation.boundary}
        return evaluation.points.frame(self.exog_names, columns)
