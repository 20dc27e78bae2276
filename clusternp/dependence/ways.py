"""Several ways of clustering at once."""

from collections.abc import Sequence

import numpy as np

from clusternp._grouping import single_ways
from clusternp._typing import Floats
from clusternp.dependence.base import Dependence


def _usual(parts: Sequence[Floats], ways: int) -> Floats:
    """Add and subtract the parts of the `ways` whose bits are set, so each pair counts once."""
    inside = [place for place in range(1, ways + 1) if place & ways == place]
    return np.sum([parts[place - 1] * (-1) ** (place.bit_count() + 1) for place in inside], axis=0)


class SeveralWays(Dependence):
    r"""Rows that may depend on each other if they share a cluster of any way.

    .. math:: V = \max(V_A, V_B, V_A + V_B - V_{AB})

    The groupings come in the order A, B, AB, C, AC, BC, ABC. Counted from one, a grouping's place
    in binary therefore says which ways it intersects.
    """

    resamples = False

    def variance(self, parts: Sequence[Floats]) -> Floats:
        """Return the largest of the usual variances by all the ways, and by any fewer of them."""
        return np.max([_usual(parts, ways) for ways in range(1, len(parts) + 1)], axis=0)

    def covariance(self, parts: Sequence[Floats]) -> Floats:
        """Return `variance` on the diagonal, with the correlations of the usual covariance.

        That need not be a covariance at all, so its negative eigenvalues are set to zero.
        """
        se = np.sqrt(self.variance([np.diag(part) for part in parts]))
        usual = np.where(np.outer(se > 0, se > 0), _usual(parts, len(parts)), 0)
        values, vectors = np.linalg.eigh(usual)
        root = vectors * np.sqrt(values.clip(min=0))
        length = np.linalg.norm(root, axis=1)
        root *= (se / np.where(length > 0, length, np.inf))[:, None]
        found = root @ root.T
        np.fill_diagonal(found, se**2)
        return found

    def fewest(self, parts: Sequence[Floats]) -> Floats:
        return np.min(single_ways(parts), axis=0)
