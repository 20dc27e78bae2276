"""What links between clusters do to a variance and to its degrees of freedom."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clusternp._typing import Floats

# If the clusters that are not linked make up less than this share of the pairs in a window, the
# variance is the ratio of two numbers near zero, and is undefined.
_UNLINKED = 1e-3
# An eigenvalue of a correlation matrix below this is rounding error.
_ROUNDING = 1e-10


def quadratic_forms(left: Floats, matrix: Floats, right: Floats) -> Floats:
    """Return ``left @ matrix @ right`` for each row of the two."""
    return np.sum(left @ matrix * right, axis=1)


def products(left: Floats, right: Floats, joint: bool) -> Floats:
    """Multiply two (points, k) arrays: each point by itself, or if `joint` by every other too."""
    return left @ right.T if joint else np.einsum("pk,pk->p", left, right)


def size_shares(sizes: Floats) -> tuple[Floats, Floats]:
    """Divide (points, k) sizes by each point's total, in place, and return both."""
    totals = sizes.sum(axis=1)
    sizes /= np.where(totals > 0, totals, 1)[:, None]
    return sizes, totals


def _larger(first: Floats, second: Floats) -> Floats:
    """Return a covariance that is at least the first and the second, in every direction."""
    se = np.sqrt(np.diag(first))
    used = np.flatnonzero(se > 0)
    among, scale = np.ix_(used, used), np.outer(se[used], se[used])
    values, vectors = np.linalg.eigh(first[among] / scale)
    root, vectors = np.sqrt(values[values > _ROUNDING]), vectors[:, values > _ROUNDING]
    whitened = (vectors / root).T @ np.nan_to_num(second[among] / scale) @ (vectors / root)
    ratios, directions = np.linalg.eigh(whitened)
    excess = (vectors * root) @ directions * np.sqrt((ratios - 1).clip(min=0))
    found = first.copy()
    found[among] += excess @ excess.T * scale
    return found


class Correction:
    """No correction. Each method takes what independent clusters give."""

    def variance(self, own: Floats) -> Floats:
        """Return each point's variance."""
        return own

    def covariance(self, own: Floats) -> Floats:
        """Return the covariance between the points."""
        return own

    def df(self, own: Floats) -> Floats:
        """Return each point's degrees of freedom."""
        return own

    def diagonal(self) -> Self:
        """Return each point's own correction, from their joint one."""
        return self

    def combined(self, weights: Floats) -> Self:
        """Return the correction of some linear combinations of the points, from their joint one."""
        return self


@dataclass(frozen=True, eq=False)
class PairSums(Correction):
    r"""Three sums over pairs of clusters, as (points,), or jointly as (points, points).

    .. math:: V = \frac{s'Ks}{1 - p'Cp}, \qquad \nu \le \frac{1}{p'Mp},

    where s holds the scores, and p the clusters' shares in the `totals` of their sizes.

    Attributes
    ----------
    scores, centring, overlap : ndarray
        The sums in K, C and M. The fit centres its scores, which the divisor undoes.
    floored : bool
        Whether the variance is at least that of independent clusters.
    """

    scores: Floats
    centring: Floats
    overlap: Floats
    totals: Floats
    floored: bool

    @staticmethod
    def _divisor(centring: Floats) -> Floats:
        return np.where(1 - centring > _UNLINKED, 1 - centring, np.nan)

    def variance(self, own: Floats) -> Floats:
        found = self.scores / self._divisor(self.centring)
        return np.maximum(found, own * self.floored)

    def covariance(self, own: Floats) -> Floats:
        root = np.sqrt(self._divisor(np.diag(self.centring)))
        found = self.scores / np.outer(root, root)
        if not self.floored:
            return found
        return np.where(np.isnan(found), np.nan, _larger(own, found))

    def df(self, own: Floats) -> Floats:
        return np.minimum(own, 1 / self.overlap.clip(min=1e-300))

    def diagonal(self) -> Self:
        scores, centring, overlap = map(np.diag, (self.scores, self.centring, self.overlap))
        return replace(self, scores=scores, centring=centring, overlap=overlap)

    def combined(self, weights: Floats) -> Self:
        shares, totals = size_shares(weights**2 * self.totals)
        return replace(
            self,
            scores=quadratic_forms(weights, self.scores, weights),
            centring=quadratic_forms(shares, self.centring, shares),
            overlap=quadratic_forms(shares, self.overlap, shares),
            totals=totals,
        )
