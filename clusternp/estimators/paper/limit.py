"""Where the paper's limiting variance fails, so that ``form="auto"`` takes the exact one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.data.grids import slice_points
from clusternp.estimators.local.smoother import Smoother
from clusternp.estimators.paper import formulas
from clusternp.inference.scores import ratio

# The limiting and the exact standard error are compared by the log of their ratio. The limit fails
# if that exceeds chance by `_TOLERATED`. A lower tolerance would abandon the paper's formula on the
# paper's own designs. Next to the boundary region, which always uses the exact form, a difference
# above `_INVISIBLE` would show as a step in the interval.
_TOLERATED, _INVISIBLE = 0.15, 0.08
# The within-cluster term passes from one form to the other over this share of the boundary region's
# width.
_HAND_OVER = 0.25
_PROBES = 25


def _discrepancy(limit: Floats, exact: Floats) -> Floats:
    return np.abs(np.log(ratio(np.where(limit > 0, limit, np.nan), exact))) / 2


def _chance(own: Floats) -> Floats:
    """Return the sampling error of that log ratio, given both sums of squared weights."""
    inverse_rows = own.max(axis=0)
    return np.sqrt(inverse_rows) + inverse_rows


@dataclass(frozen=True, eq=False)
class LimitCheck:
    """Whether the regressors are too uneven for a density at `bw_density` to describe a window."""

    smoother: Smoother
    bw_density: Floats

    @cached_property
    def fails(self) -> bool:
        """Whether a regressor is skewed or heaped, or the limit is plainly wrong somewhere."""
        smoother, sample = self.smoother, self.smoother.sample
        if any(pattern.skewed or len(pattern.heaps) for pattern in sample.patterns):
            return True
        probes = slice_points(sample, sample.central_range, _PROBES).values
        probes = probes[~sample.near_edge(probes, np.maximum(smoother.bw, self.bw_density))]
        if not len(probes):
            return False
        exact = smoother.at(probes).loadings().squares
        density = formulas.density(sample.rows, probes, smoother.kernel, self.bw_density)
        limit = formulas.own_factor(len(sample), smoother.kernel, smoother.bw, density)
        # Twice the usual allowance, since one point decides for the whole curve.
        chance = 2 * _chance(np.array([limit, exact]))
        return bool((_discrepancy(limit, exact) > _TOLERATED + chance).any())


def blend(
    own: Floats, pairs: Floats, variance: Floats, covariance: Floats | float, depth: Floats
) -> tuple[Floats, Floats]:
    """Move the limit's two factors towards the exact ones where it fails, smoothly along x.

    The exact form's weight rises from 0 where the limit is off by what is tolerated, to 1 where it
    is off by twice that.

    Parameters
    ----------
    own, pairs : (2, points) ndarray
        The multipliers of `variance` and of `covariance`: each in the limit, then exactly.
    depth : (points,) ndarray
        The distance past the boundary region, in widths of that region.
    """
    tolerated = np.maximum(_chance(own), _INVISIBLE) + _TOLERATED * depth.clip(0, 1)

    def weight(limit: Floats, exact: Floats) -> Floats:
        return np.nan_to_num(_discrepancy(limit, exact) / tolerated - 1).clip(0, 1)

    share = weight(*own)
    blended = own[0] + share * (own[1] - own[0])
    # The limit for pairs follows the user's `cov_term`, so it is changed only to avoid a step.
    totals = np.array([blended, own[1]]) * variance + pairs * covariance
    share = np.maximum(share, weight(*totals) * (1 - depth / _HAND_OVER).clip(0, 1))
    return blended, pairs[0] + share * (pairs[1] - pairs[0])
