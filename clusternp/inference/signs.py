"""One-sided uniform bounds: a test that none of several estimates is above zero."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clusternp._typing import Floats, Ints
from clusternp.inference.critical import normal_draws, upper_quantile
from clusternp.inference.scores import Scores, is_thin

# The test looks at ranges of x that hold these shares of the rows. Long ranges detect a gentle
# violation and short ones a local one. Ranges of one length start a quarter of that length apart.
# They do not depend on y, because a cross-validated window would be narrow just when noise looks
# like a pattern.
_SHARES, _OVERLAP = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16), 4
# No value counts for more than this share of the rows, or many ranges would hold one mass point and
# nothing else.
_LARGEST_SHARE = 0.05


def stretches(counts: Ints, order: int) -> tuple[Ints, Floats]:
    """Return the first and last of the values in each stretch, as (k, 2), and its share."""
    ends = np.minimum(counts, np.ceil(_LARGEST_SHARE * counts.sum())).cumsum()
    runs, shares = [], []
    for share in _SHARES:
        starts = np.linspace(0, 1 - share, round(_OVERLAP * (1 / share - 1)) + 1)
        first = np.searchsorted(ends, starts * ends[-1] * (1 + 1e-12), side="right")
        last = np.searchsorted(ends, (starts + share) * ends[-1] * (1 - 1e-12))
        runs.append(np.column_stack([first, last]))
        shares += [share] * len(starts)
    distinct, widest = np.unique(np.vstack(runs), axis=0, return_index=True)
    enough = distinct[:, 1] - distinct[:, 0] >= order
    return distinct[enough], np.array(shares)[widest[enough]]


@dataclass(frozen=True)
class Excess:
    """The test, the position of the estimate that exceeds zero most, and its lower bound."""

    statistic: float
    pvalue: float
    position: int
    bound: float


def largest_excess(
    estimates: Floats,
    scores: Scores,
    shares: Floats,
    noise: Floats,
    alpha: float,
    draws: int,
    rng: np.random.Generator,
) -> Excess | None:
    """Test that all estimates are at most zero; None if none has a standard error.

    Each gets a part of `alpha` in proportion to `shares`, so that the many short stretches do not
    take it all. `noise` is the standard error that rounding alone gives.
    """
    covariance, df = scores.covariance(), scores.df()
    se = np.maximum(np.sqrt(np.diag(covariance)), np.maximum(noise, np.finfo(float).tiny))
    defined = np.isfinite(estimates + se) & (df > 0)
    solid = defined & ~is_thin(scores.n_clusters(), df)
    used = np.flatnonzero(solid if solid.any() else defined)
    if not len(used):
        return None
    estimates, se, df, shares = (each[used] for each in (estimates, se, df, shares))
    tails = special.stdtr(df, -estimates / se) / shares
    strongest = np.lexsort([-estimates / se, tails])[0]
    normals = normal_draws(covariance[np.ix_(used, used)], draws, rng)
    least = (special.ndtr(-normals) / shares).min(axis=1)
    pvalue = (1 + np.count_nonzero(least <= tails[strongest])) / (draws + 1)
    bounds = estimates + se * special.stdtrit(df, -upper_quantile(-least, alpha) * shares)
    j = bounds.argmax() if bounds.max() > 0 else strongest
    return Excess(float((estimates / se)[strongest]), float(pvalue), int(used[j]), float(bounds[j]))
