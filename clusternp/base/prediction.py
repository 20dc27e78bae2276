"""Estimates at chosen points, with their intervals, covariance and bands."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clusternp._caller import warn
from clusternp._options import (
    PAPER_COV_TYPES,
    BandMethod,
    IntervalMethod,
    check_alpha,
    choose,
    generator,
    strict_keywords,
    whole_number,
)
from clusternp._typing import Floats, Ints, Seed
from clusternp.base.contrast import Contrast
from clusternp.base.evaluation import Evaluation
from clusternp.engine.runtime import runtime
from clusternp.exceptions import InputError, UndefinedEstimateWarning, UnreliableIntervalWarning
from clusternp.inference import critical
from clusternp.inference.bootstrap import WEBB_UP_TO
from clusternp.inference.diagnostics import FEW_CLUSTERS, is_thin
from clusternp.inference.scores import Scores, ratio
from clusternp.report import notes

MAX_JOINT_POINTS = 5000
DRAWS = 1999
_MULTIPLIER_DRAWS = 9999


class Prediction:
    """Estimates at chosen points, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted, se : ndarray
        One entry for every point given; NaN where undefined.
    df : ndarray
        Degrees of freedom of the critical values; infinite for the paper's intervals.
    n_obs, n_clusters : ndarray
        The rows and clusters with positive weight.
    boundary : ndarray
        Whether each point is near an edge of the data.
    points : ndarray
        The points in the regressors' own scale, as (points, regressors).
    cov_type : str
    notes : list of str
        Why values are NaN or intervals unreliable, if they are.
    """

    def __init__(
        self, evaluation: Evaluation, cov_type: str, sizes: Ints, execution: tuple[Any, Any]
    ) -> None:
        self._evaluation, self._execution = evaluation, execution
        self.cov_type, self._n_groups = cov_type, len(sizes)
        with self._working():
            self.se = evaluation.se(cov_type).copy()
            self.n_obs, self.n_clusters, df = (each.copy() for each in evaluation.counts())
        self.predicted = evaluation.estimate.copy()
        self.points, self.boundary = evaluation.points.values.copy(), evaluation.boundary.copy()
        self.df = np.full(len(df), np.inf) if cov_type in PAPER_COV_TYPES else df
        self._undefined = notes.undefined(evaluation.points.known, self.predicted, self.se)
        thin = is_thin(self.n_clusters, df) & ~np.isnan(self.se)
        self.notes = self._undefined + notes.cluster_structure(sizes)
        self.notes += notes.thin_data(thin, len(sizes)) + evaluation.remarks(cov_type)

    def _warn(self) -> "Prediction":
        if self.notes:
            kind = UndefinedEstimateWarning if self._undefined else UnreliableIntervalWarning
            warn(" ".join(self.notes), kind)
        return self

    def _working(self) -> Any:
        return runtime(*self._execution)

    def _limits(self, critical_values: Floats) -> Floats:
        reach = critical_values * self.se
        lower = np.maximum(self.predicted - reach, self._evaluation.lower_limit)
        return np.column_stack([lower, self.predicted + reach])

    def _check_size(self) -> None:
        if len(self.se) > MAX_JOINT_POINTS:
            raise InputError(
                f"Joint inference at {len(self.se)} points is over the limit of "
                f"{MAX_JOINT_POINTS}. Predict on a grid instead; a hundred points trace a curve."
            )

    def _scores(self) -> Scores:
        self._check_size()
        with self._working():
            paper = self.cov_type in PAPER_COV_TYPES
            return self._evaluation.scores("jackknife" if paper else self.cov_type)

    def _covariance(self) -> Floats:
        covariance = self._scores().covariance()
        if self.cov_type in PAPER_COV_TYPES:
            lacking = np.isnan(self._evaluation.se("jackknife"))
            covariance = critical.correlation(covariance) * np.outer(self.se, self.se)
            covariance[lacking] = covariance[:, lacking] = np.nan
            np.fill_diagonal(covariance, self.se**2)
        return covariance + 0 * np.outer(self.se, self.se)

    def _joint(self) -> Any:
        """Mark the points that joint inference can use, warning of any newly lost."""
        usable = ~np.isnan(self.se)
        if self.cov_type in PAPER_COV_TYPES:
            self._scores()
            lost = usable & np.isnan(self._evaluation.se("jackknife"))
            if lost.any():
                warn(
                    f"Covariances and bands are NaN at {lost.sum()} points, where the fit cannot "
                    "spare any one cluster. Widen the bandwidth or leave those points out.",
                    UndefinedEstimateWarning,
                )
            usable &= ~lost
        return usable

    def _bootstrap(self, draws: int | None, alpha: float, rng: Seed) -> Floats:
        if self.cov_type in PAPER_COV_TYPES:
            raise InputError(
                f"The bootstrap needs a sandwich standard error, not cov_type={self.cov_type!r}. "
                "Predict with cov_type='jackknife'."
            )
        self._check_size()
        count = _draws(draws, DRAWS, alpha)
        few = bool((self.n_clusters[~np.isnan(self.se)] <= WEBB_UP_TO).any())
        with self._working():
            return self._evaluation.resampler(self.cov_type).statistics(count, few, generator(rng))

    @strict_keywords
    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: IntervalMethod = "analytic",
        draws: int | None = None,
        rng: Seed = None,
    ) -> Floats:
        r"""Compute pointwise confidence intervals, :math:`\hat m(x) \pm c \cdot se(x)`.

        Parameters
        ----------
        alpha : float
        method : {"analytic", "bootstrap"}
            :math:`c` is the normal or Student's t quantile, or the quantile of :math:`|t^*|` in
            the wild cluster bootstrap.
        draws : int, optional
            Bootstrap draws; 1999 by default.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray
            Lower and upper limits, one row per point.
        """
        alpha = check_alpha(alpha)
        if choose("method", method, IntervalMethod) == "analytic":
            return self._limits(critical.t_quantile(alpha / 2, self.df))
        return self._limits(critical.upper_quantile(self._bootstrap(draws, alpha, rng), alpha))

    @strict_keywords
    def conf_band(
        self,
        alpha: float = 0.05,
        rng: Seed = None,
        *,
        method: BandMethod | None = None,
        draws: int | None = None,
    ) -> Floats:
        r"""Compute a uniform band, which covers all the points at once.

        Parameters
        ----------
        alpha : float
        rng : int or numpy.random.Generator, optional
        method : {"bootstrap", "multiplier"}, optional
            "bootstrap" takes the :math:`1 - \alpha` quantile of the largest :math:`|t^*|` in the
            wild cluster bootstrap. "multiplier" takes that quantile, :math:`q`, from normal
            multipliers, then uses the t quantile at :math:`\Phi(q)`. The default is "bootstrap",
            except for the paper's three `cov_type`, which allow only "multiplier". Points that
            very few clusters reach always take the multiplier's value.
        draws : int, optional
            By default 1999 for the bootstrap and 9999 for multipliers.

        Returns
        -------
        ndarray
            Lower and upper limits, one row per point; never inside the pointwise interval.

        Notes
        -----
        For a binary outcome a 95% band covered only about 91% in simulations.
        """
        alpha = check_alpha(alpha)
        default = "multiplier" if self.cov_type in PAPER_COV_TYPES else "bootstrap"
        method = choose("method", default if method is None else method, BandMethod)
        values, random = np.full(len(self.se), np.nan), generator(rng)
        self._check_size()
        usable = self._joint()
        resampled = np.zeros_like(usable)
        if method == "bootstrap":
            statistics = self._bootstrap(draws, alpha, random)
            # Among a few clusters t* has wild tails, which would widen the band everywhere.
            sparse = (self.n_clusters < FEW_CLUSTERS) & (2 * self.n_clusters <= self._n_groups)
            resampled = usable & ~sparse & (self.df >= 2)
            if resampled.any():
                df = self.df[resampled]
                values[resampled] = critical.bootstrap_band(statistics[resampled], df, alpha)
        if (usable & ~resampled).any():
            covariance = self._covariance()[np.ix_(usable, usable)]
            count = _draws(draws, _MULTIPLIER_DRAWS, alpha)
            normal = critical.multiplier_band(covariance, self.df[usable], alpha, count, random)
            values[usable & ~resampled] = normal[~resampled[usable]]
        return self._limits(np.maximum(values, critical.t_quantile(alpha / 2, self.df)))

    def cov(self) -> Floats:
        r"""Compute the covariance between the points, :math:`\sum_g s_g(x) s_g(x')`.

        :math:`s_g` is cluster g's score. The paper gives no covariance between points, so its
        three `cov_type` combine their own standard errors with the jackknife's correlations.

        Returns
        -------
        ndarray
        """
        covariance = self._covariance()
        self._joint()
        return covariance

    @strict_keywords
    def t_test(self, r_matrix: ArrayLike, value: ArrayLike = 0.0) -> Contrast:
        r"""Test linear contrasts of the points, :math:`c'm = value`.

        Parameters
        ----------
        r_matrix : array_like
            One weight per point, or one row of weights per contrast. ``[-1, 1]`` compares two.
        value : array_like

        Returns
        -------
        Contrast
        """
        try:
            weights = np.atleast_2d(np.array(r_matrix, dtype=float))
            null = np.full(len(weights), value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "r_matrix and value must be numbers, one value per contrast."
            ) from None
        if weights.shape[1:] != self.se.shape or not np.isfinite(weights).all():
            raise InputError(
                f"r_matrix has shape {weights.shape}: give {len(self.se)} finite weights for each "
                "contrast, one per point."
            )
        scores, usable, scaled = self._scores(), self._joint(), weights
        paper = self.cov_type in PAPER_COV_TYPES
        if paper:
            scaled = weights * np.nan_to_num(ratio(self.se, self._evaluation.se("jackknife")))
        combined = scores.combine(scaled)
        df = np.full(len(weights), np.inf) if paper else combined.df()
        variance = np.where((weights[:, ~usable] != 0).any(axis=1), np.nan, combined.variance())
        estimate = np.where(weights != 0, weights * self.predicted, 0).sum(axis=1)
        names = tuple(f"c{j}" for j in range(len(weights)))
        return Contrast(estimate, np.sqrt(variance), df, null, names, self.cov_type)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates and their pointwise intervals.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        pandas.DataFrame
            Columns mean, mean_se, mean_ci_lower, mean_ci_upper, n_obs, n_clusters and boundary.
        """
        low, high = self.conf_int(alpha).T
        columns = {"mean": self.predicted, "mean_se": self.se}
        columns |= {"mean_ci_lower": low, "mean_ci_upper": high, "n_obs": self.n_obs}
        columns |= {"n_clusters": self.n_clusters, "boundary": self.boundary}
        return pd.DataFrame(columns, index=self._evaluation.points.index)

    def __repr__(self) -> str:
        return (
            f"Prediction with 95% intervals, cov_type={self.cov_type!r}\n{self.summary_frame()!r}"
        )

    def _repr_html_(self) -> str:
        caption = f"<p>Prediction with 95% intervals, cov_type={self.cov_type!r}</p>"
        return caption + self.summary_frame().to_html(max_rows=20)


def _draws(draws: int | None, default: int, alpha: float) -> int:
    """Return enough draws for the quantile to exist."""
    if draws is None:
        if alpha < 1e-3:
            raise InputError(f"alpha={alpha!r} needs more draws than the default: pass draws=.")
        return default
    return whole_number("draws", draws, int(np.ceil(1 / alpha)) - 1)
