"""Critical values for intervals and for uniform bands."""

import numpy as np
import scipy  # Its slow submodules load when first used.
from scipy import special

from clusternp._typing import Floats

MULTIPLIER_DRAWS = 9999
# The variance is modelled as linear in the estimate, which holds only nearby. This cap keeps either
# side of a band within 1.6 times its symmetric width.
_MOST_LEAN = 0.5
# A band uses this share of the variance's slope. The critical value already allows for some of the
# noise in the standard error, so with the whole slope bands overcover. With none, they undercover
# for skewed outcomes.
_LEAN_SHARE = 0.4


def t_quantile(tail: float, df: Floats) -> Floats:
    """Return the value that Student's t exceeds with probability `tail`; normal if df is inf."""
    return -special.stdtrit(df, tail)


def two_sided_pvalue(statistic: Floats, df: Floats) -> Floats:
    """Return P(|t| > |statistic|); normal if df is inf."""
    return 2 * special.stdtr(df, -np.abs(statistic))


def upper_quantile(draws: Floats, alpha: float) -> Floats:
    """Return the order statistic, along the last axis, that gives a simulated test size alpha."""
    count = draws.shape[-1]
    rank = min(count, int(np.ceil((1 - alpha) * (count + 1) - 1e-9))) - 1
    return np.partition(draws, rank, axis=-1)[..., rank]


def correlation(covariance: Floats) -> Floats:
    """Scale a covariance to a unit diagonal; a point without variance is uncorrelated."""
    se = np.sqrt(np.diag(covariance))
    se = np.where(se == 0, np.inf, se)
    scaled = covariance / se / se[:, None]
    np.fill_diagonal(scaled, 1)
    return scaled


def normal_draws(covariance: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw studentised sums of scores times normal multipliers, as (draws, points).

    Such sums are normal with this covariance, so they are drawn directly, at a cost that does not
    grow with the clusters.
    """
    values, vectors = np.linalg.eigh(correlation(covariance))
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    return rng.standard_normal((draws, len(covariance))) @ root


def largest_normal(covariance: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Return the largest absolute value in each of those draws."""
    return np.abs(normal_draws(covariance, draws, rng)).max(axis=1)


def multiplier_band(largest: Floats, df: Floats, alpha: float) -> Floats:
    """Return each point's t quantile at the probability of the quantile of `largest_normal`."""
    return t_quantile(special.ndtr(-upper_quantile(largest, alpha)), df)


def lopsided(critical: Floats, se: Floats, variance_slope: Floats) -> Floats:
    """Return lower and upper critical values, (points, 2), if the variance depends on the mean.

    `variance_slope` is the relative change in the variance per unit of the estimate. The band leans
    to the side where it is larger, as Wilson's interval for a proportion does.
    """
    lean = (critical * se * variance_slope / 2 * _LEAN_SHARE).clip(-_MOST_LEAN, _MOST_LEAN)[:, None]
    return critical[:, None] * (np.hypot(1, lean) + lean * np.array([-1, 1]))


def largest_bootstrap(statistics: Floats, df: Floats) -> Floats:
    """Return the largest statistic in each draw, on a common and nearly normal scale.

    On their own scale, a few points with few clusters would widen the band everywhere.
    """
    return np.max((df[:, None] - 0.5) * np.log1p(statistics**2 / df[:, None]), axis=0, initial=0)


def bootstrap_band(largest: Floats, df: Floats, alpha: float) -> Floats:
    """Return critical values that hold for all points at once in 1 - alpha of those draws."""
    return np.sqrt(df * np.expm1(upper_quantile(largest, alpha) / (df - 0.5)))


def bounded_pvalue(statistic: Floats | float, shift: Floats | float, df: Floats | float) -> Floats:
    """Return P(|t + shift| > |statistic|)."""
    size = np.abs(statistic)
    return np.asarray(special.stdtr(df, shift - size) + special.stdtr(df, -shift - size))


def bounded_critical(alpha: float, shift: float, df: float) -> float:
    """Return the value that |t + shift| exceeds with probability `alpha`."""
    one_sided, two_sided = (float(t_quantile(p, np.array(df))) for p in (alpha, alpha / 2))
    if not shift > 0:
        return two_sided

    def excess(beyond: float) -> float:
        return float(special.stdtr(df, -beyond) + special.stdtr(df, -beyond - 2 * shift) - alpha)

    return shift + float(scipy.optimize.brentq(excess, one_sided - 1, two_sided + 1))
