"""Independent clusters, and the interface of every other kind of dependence."""

from collections.abc import Sequence

import numpy as np

from clusternp._typing import Floats, Ints


def jackknife_factor(count: Ints | int) -> Floats:
    r"""Return :math:`\sqrt{(G - 1) / G}`, which turns a move into a score; NaN for one cluster."""
    return np.sqrt((count - 1) / np.where(np.greater(count, 1), count, np.nan))


class Dependence:
    r"""Clusters that are independent of each other.

    .. math:: V = \sum_g s_g s_g',

    where the score :math:`s_g` is how far deleting cluster g moves the estimates, times
    `jackknife_factor`. Each method takes one such sum, or count, for each grouping of the rows.

    Attributes
    ----------
    resamples : bool
        Whether the wild cluster bootstrap of the first grouping allows for all the dependence.
    """

    resamples = True

    def variance(self, parts: Sequence[Floats]) -> Floats:
        """Return the variances, from the sums of squared scores."""
        return parts[0]

    def covariance(self, parts: Sequence[Floats]) -> Floats:
        """Return the covariance, from the sums of the scores' products."""
        return parts[0]

    def fewest(self, parts: Sequence[Floats]) -> Floats:
        """Return the clusters, or the degrees of freedom, that the variance rests on."""
        return parts[0]
