"""Any estimator's values with one kind of standard error: intervals, bands and contrasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._options import PAPER_COV_TYPES, whole_number
from clusternp._typing import Bools, Floats, Ints
from clusternp.estimators.base import Evaluation
from clusternp.exceptions import InputError
from clusternp.inference import critical
from clusternp.inference.bootstrap import DRAWS, WEBB_UP_TO
from clusternp.inference.sandwich import linearising
from clusternp.inference.scores import FEW_CLUSTERS, Scores, is_thin, ratio

# A covariance between this many points takes 200 MB, and its eigenvalues take many seconds.
MAX_JOINT_POINTS = 5000


@dataclass(frozen=True, eq=False)
class Combinations:
    """Linear functions of a curve; every field has one entry for each."""

    estimate: Floats
    se: Floats
    df: Floats


@dataclass(frozen=True, eq=False)
class BandDraws:
    """The largest statistic in each draw, from which a band of any level follows.

    Attributes
    ----------
    usable, resampled : (points,) ndarray
        Which points are in the band, and which of those in the `bootstrap`.
    bootstrap : ndarray or None
        None if the band is not the bootstrap's.
    normal : ndarray
        From normal multipliers; empty if no point needs them.
    df : (points, 2) ndarray
        The degrees of freedom for each kind of draw.
    multiway : bool
        A bootstrap of the groups alone may then only widen the band.
    """

    usable: Bools
    resampled: Bools
    bootstrap: Floats | None
    normal: Floats
    df: Floats
    multiway: bool

    def critical(self, alpha: float) -> Floats:
        """Return each point's critical value."""
        values, resampled = np.full(len(self.usable), np.nan), self.resampled
        if self.bootstrap is not None and resampled.any():
            values[resampled] = critical.bootstrap_band(
                self.bootstrap, self.df[resampled, 0], alpha
            )
        if (others := self.usable & (self.multiway | ~resampled)).any():
            normal = critical.multiplier_band(self.normal, self.df[others, 1], alpha)
            values[others] = np.fmax(values[others], normal)
        return values


@dataclass(frozen=True, eq=False)
class Estimates:
    """An evaluation under one `cov_type`; every array has one entry per point.

    `df` is infinite for the paper's intervals, which use normal critical values. A separate
    value always has the jackknife in their place.
    """

    evaluation: Evaluation
    cov_type: str
    predicted: Floats
    se: Floats
    df: Floats
    n_obs: Ints
    n_clusters: Ints

    @classmethod
    def of(cls, evaluation: Evaluation, cov_type: str) -> "Estimates":
        """Compute the standard errors."""
        with evaluation.fitted.working():
            se = evaluation.se(cov_type)
            n_obs, n_clusters, df = evaluation.counts()
        if cov_type in PAPER_COV_TYPES:
            df = np.where(evaluation.apart, df, np.inf)
        return cls(evaluation, cov_type, evaluation.estimate, se, df, n_obs, n_clusters)

    @property
    def thin(self) -> Bools:
        """Which intervals rest on few clusters."""
        n_clusters, df = self.evaluation.fewest_clusters(), self.evaluation.counts()[2]
        few = is_thin(n_clusters, df) | self.evaluation.scarce
        return few & ~np.isnan(self.se) & ~self.evaluation.certain

    @property
    def from_paper(self) -> bool:
        """Whether the interval is one of the paper's three."""
        return self.cov_type in PAPER_COV_TYPES

    def _check_size(self) -> None:
        """Refuse joint inference at too many points."""
        if len(self.se) > MAX_JOINT_POINTS:
            raise InputError(
                f"Joint inference at {len(self.se)} points is over the limit of "
                f"{MAX_JOINT_POINTS}. Predict on a grid instead; a hundred points trace a curve."
            )

    @cached_property
    def joint_scores(self) -> Scores:
        """The scores; for the paper's intervals, the jackknife's."""
        self._check_size()
        with self.evaluation.fitted.working():
            return self.evaluation.scores("jackknife" if self.from_paper else self.cov_type)

    def lost(self) -> Bools:
        """Mark the points that have a standard error, but no covariance with the others."""
        self._check_size()
        if not self.from_paper:
            return np.zeros(len(self.se), dtype=bool)
        with self.evaluation.fitted.working():
            return ~np.isnan(self.se) & np.isnan(self.evaluation.se("jackknife"))

    def _usable(self) -> Bools:
        return ~np.isnan(self.se) & ~self.lost()

    def covariance(self) -> Floats:
        """Return the covariance; the paper's intervals borrow the jackknife's correlations."""
        with self.evaluation.fitted.working():
            covariance, unusable = self.joint_scores.covariance(), ~self._usable()
        if self.from_paper:
            covariance = critical.correlation(covariance) * np.outer(self.se, self.se)
        covariance[unusable] = covariance[:, unusable] = np.nan
        if self.from_paper:
            np.fill_diagonal(covariance, self.se**2)
        return covariance

    def _limits(self, critical_values: Floats) -> Floats:
        """Take one critical value for each point, or a pair for below and above."""
        reach = critical_values.reshape(len(self.se), -1) * self.se[:, None]
        return self.evaluation.limits(self.predicted, reach)

    def _bootstrap(self, cov_type: str, draws: int | None, rng: np.random.Generator) -> Floats:
        if cause := self.evaluation.fitted.sample.jackknife_only:
            raise InputError(
                f"The wild cluster bootstrap does not allow for {cause}. Leave method= at its "
                "default."
            )
        if self.from_paper:
            raise InputError(
                f"The bootstrap needs a sandwich standard error, not cov_type={self.cov_type!r}. "
                "Predict with cov_type='jackknife'."
            )
        self._check_size()
        with self.evaluation.fitted.working():
            few = bool((self.evaluation.fewest_clusters()[~np.isnan(self.se)] <= WEBB_UP_TO).any())
            return self.evaluation.resampler(cov_type).statistics(draws or DRAWS, few, rng)

    @property
    def _multiway(self) -> bool:
        return any(fitted.sample.multiway for fitted in self.evaluation.fits)

    @property
    def _own_se(self) -> Floats:
        """The standard errors as computed, since a user may have rescaled `se`."""
        with self.evaluation.fitted.working():
            return self.evaluation.se(self.cov_type)

    def _pointwise_sides(self, alpha: float) -> Floats:
        values = critical.t_quantile(alpha / 2, self.df)
        return self.evaluation.sides(values, self._own_se)

    def interval(self, alpha: float) -> Floats:
        """Return pointwise limits, as (points, 2)."""
        return self._limits(self._pointwise_sides(alpha))

    def bootstrap_interval(
        self, alpha: float, draws: int | None, rng: np.random.Generator
    ) -> Floats:
        """Return pointwise limits from the wild cluster bootstrap."""
        statistics = self._bootstrap(self.cov_type, enough_draws(draws, alpha), rng)
        values = critical.upper_quantile(statistics, alpha)
        if self._multiway:
            # Only the groups are resampled, and there may be far fewer values.
            values = np.maximum(values, critical.t_quantile(alpha / 2, self.df))
        return self._limits(values)

    def _band_df(self) -> Floats:
        """Return the degrees of freedom of the multiplier band."""
        sample = self.evaluation.fitted.sample
        if sample.first_step is None and not sample.loss.skewed_scores:
            return self.df
        scores = self.joint_scores
        with self.evaluation.fitted.working():
            df = self.df if sample.first_step is None else scores.pooled_df()
            return df * scores.steady_df() / scores.df() if sample.loss.skewed_scores else df

    def band_draws(
        self, rng: np.random.Generator, method: str | None = None, draws: int | None = None
    ) -> BandDraws:
        """Simulate by the bootstrap, unless the fit or `method` rules it out."""
        usable = self._usable()
        resampled, bootstrap, normal = np.zeros_like(usable), None, np.empty(0)
        only_jackknife = self.evaluation.fitted.sample.jackknife_only
        can_resample = not (self.from_paper or only_jackknife or self._multiway)
        if method == "bootstrap" or (method is None and can_resample):
            statistics = self._bootstrap(linearising(self.cov_type), draws, rng)
            # With few clusters the bootstrap's t has very heavy tails, which would widen the band
            # everywhere. Such points take the multiplier band's critical value instead.
            n_groups = len(self.evaluation.fitted.sample.sizes)
            with self.evaluation.fitted.working():
                fewest = self.evaluation.fewest_clusters()
            sparse = (fewest < FEW_CLUSTERS) & (2 * fewest <= n_groups)
            resampled = usable & ~sparse & (self.df >= 2)
            bootstrap = critical.largest_bootstrap(statistics[resampled], self.df[resampled])
        if (usable & ~resampled).any() or (self._multiway and usable.any()):
            covariance = self.covariance()[np.ix_(usable, usable)]
            normal = critical.largest_normal(covariance, draws or critical.MULTIPLIER_DRAWS, rng)
        df = np.column_stack([self.df, self._band_df()])
        return BandDraws(usable, resampled, bootstrap, normal, df, self._multiway)

    def band_limits(self, draws: BandDraws, alpha: float) -> Floats:
        """Return the uniform limits that some draws give."""
        values = draws.critical(alpha)
        sides = self.evaluation.sides(values, self._own_se, uniform=not self.from_paper)
        return self._limits(np.maximum(sides, self._pointwise_sides(alpha)))

    def band(
        self,
        alpha: float,
        rng: np.random.Generator,
        method: str | None = None,
        draws: int | None = None,
    ) -> Floats:
        """Return uniform limits, as (points, 2)."""
        return self.band_limits(self.band_draws(rng, method, enough_draws(draws, alpha)), alpha)

    def score_scale(self) -> Floats:
        """Return the factor that takes each point's scores to its standard error."""
        if not self.from_paper:
            return np.ones(len(self.se))
        return np.nan_to_num(ratio(self.se, self.evaluation.se("jackknife")))

    def combine(self, weights: Floats) -> Combinations:
        """Return one combination of the points for each row of `weights`."""
        combined, usable = self.joint_scores.combine(weights * self.score_scale()), self._usable()
        with self.evaluation.fitted.working():
            df = np.full(len(weights), np.inf) if self.from_paper else combined.df()
            variance = np.where((weights[:, ~usable] != 0).any(axis=1), np.nan, combined.variance())
        estimate = np.where(weights != 0, weights * self.predicted, 0).sum(axis=1)
        return Combinations(estimate, np.sqrt(variance), df)

    def differences(self, pairs: Ints) -> Combinations:
        """Return the first point less the second, for each row of positions in `pairs`."""
        self._check_size()
        unit = np.eye(len(self.se))
        return self.combine(unit[pairs[:, 0]] - unit[pairs[:, 1]])


def enough_draws(draws: int | None, alpha: float) -> int | None:
    """Check that the quantile exists in the user's draws, or in the default number."""
    if draws is None:
        if alpha < 1e-3:
            raise InputError(f"alpha={alpha!r} needs more draws than the default: pass draws=.")
        return None
    return whole_number("draws", draws, int(np.ceil(1 / alpha)) - 1)
