"""Clusters that depend on the others within some distance, in space or in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.base import Blocks, Dependence
from clusternp.dependence.correction import PairSums, size_shares
from clusternp.engine.clusters.neighbours import Neighbours
from clusternp.engine.runtime import even_slices

# If more than this share of all pairs are linked, fewer than two degrees of freedom are left.
MOST_LINKED = 0.5 + 1e-9
# That share is counted among this many clusters, so that a refusal comes at once.
_COUNTED = 2000


@dataclass(frozen=True, eq=False)
class Nearby(Dependence, ABC):
    r"""Clusters whose scores s are linked by a kernel K of the distance between them.

    .. math:: V = \max\left(s's, \frac{s'Ks}{1 - p'Kp}\right), \qquad
              1 / \nu \ge \sum_{g,h} p_g p_h K_{gh}^2

    Attributes
    ----------
    name : str
        The columns that the places came from.
    places : (clusters, 3) ndarray
        NaN for a cluster that takes no part.
    reach : float
        How far dependence reaches, as the user gave it.
    tapered : bool
        Whether K falls in a line to zero at the `radius`, or stays at one up to it.
    """

    name: str
    places: Floats
    reach: float

    tapered: ClassVar[bool]

    @property
    @abstractmethod
    def radius(self) -> float:
        """Where K ends, in the units of the `places`."""

    @property
    @abstractmethod
    def reach_name(self) -> str:
        """What the `reach` measures, for an axis."""

    @abstractmethod
    def other_reaches(self) -> Floats:
        """Return reaches from none to beyond this one, to show how much the choice matters."""

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours.of(self.places, self.radius)

    @cached_property
    def regions(self) -> Ints:
        found = np.zeros(len(self.places), dtype=np.int32)
        found[self._neighbours.order] = self._neighbours.cube
        return found

    def correction(self, blocks: Blocks, points: int, joint: bool) -> PairSums:
        # Scores and sizes lie side by side, so that one visit to the neighbours serves both.
        both = np.zeros((len(self.places), 2, points))
        for clusters, block in blocks:
            both[clusters, 0, block.run] = block.scores.T
            both[clusters, 1, block.run] = block.sizes.T
        (shares, totals), near = size_shares(both[:, 1].T), self._neighbours
        sums = near.products(both.reshape(len(both), -1), int(self.tapered), joint)
        scores, centring = (sums[(half,) * sums.ndim] for half in even_slices(2 * points, points))
        overlap = near.products(shares.T, 2, joint) if self.tapered else centring
        return PairSums(scores, centring, overlap, totals, floored=True)

    def linked_share(self, present: Bools) -> float:
        """Return the mean of the squared K over all pairs of some clusters."""
        shares = present[:, None] / present.sum()
        return float(self._neighbours.products(shares, 2 * self.tapered, False)[0])

    def share_of_pairs(self) -> float:
        """Return about the `linked_share` of all the clusters that take part."""
        known = np.flatnonzero(~np.isnan(self.places[:, 0]))
        picked = known[:: len(known) // _COUNTED + 1]
        return self.take(picked).linked_share(picked >= 0)

    def take(self, codes: Ints) -> Self:
        return replace(self, places=self.places[codes])

    def only_for(self, present: Bools) -> Self:
        return replace(self, places=np.where(present[:, None], self.places, np.nan))
