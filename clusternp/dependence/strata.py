"""Clusters that were sampled within the strata of a survey."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.base import Blocks, Dependence
from clusternp.dependence.correction import PairSums, products, size_shares


@dataclass(frozen=True, eq=False)
class Strata(Dependence):
    r"""The variance of a stratified sample, from the moves :math:`d_g`.

    .. math:: V = \sum_h (1 - f_h) \frac{n_h}{n_h - 1} \sum_{g \in h} (d_g - \bar d_h)^2

    Every sampled cluster counts, with no move if it has no rows. A stratum's only cluster is
    centred on the mean of all.

    Attributes
    ----------
    name, fpc_name : str or None
    stratum : (clusters,) ndarray
    sampled, shares : (strata,) ndarray
        :math:`n_h` and :math:`f_h`.
    """

    name: str | None
    fpc_name: str | None
    stratum: Ints
    sampled: Ints
    shares: Floats

    argument = "strata="

    def factor(self, count: Ints | int) -> Floats:
        # Each stratum has a factor of its own, which `correction` applies.
        return np.where(np.greater(count, 1), 1.0, np.nan)

    @property
    def lone(self) -> Bools:
        """Which strata have one cluster that was not certain to be sampled."""
        return (self.sampled == 1) & (self.shares < 1)

    def correction(self, blocks: Blocks, points: int, joint: bool) -> PairSums:
        unsampled, others = 1 - self.shares, (self.sampled - 1).clip(min=1)
        scale = np.where(self.sampled > 1, unsampled * self.sampled / others, 0)
        squares = np.zeros((points,) * (1 + joint))
        moves, sizes = np.zeros((2, points, len(self.sampled)))
        for clusters, block in blocks:
            own = self.stratum[clusters]
            members = sparse.csr_array(
                (np.ones(len(own)), own, np.arange(len(own) + 1)), (len(own), len(self.sampled))
            )
            scaled = block.scores * scale[own]
            squares[(block.run,) * squares.ndim] += products(scaled, block.scores, joint)
            moves[block.run] += block.scores @ members
            sizes[block.run] += block.sizes @ members
        alone = (moves - moves.sum(axis=1, keepdims=True) / self.sampled.sum())[:, self.lone]
        found = squares - products(moves * scale / self.sampled, moves, joint)
        found += products(alone * unsampled[self.lone], alone, joint)
        # A stratum steadies the variance only as far as it adds to it.
        shares, totals = size_shares(sizes * unsampled)
        overlap = products(shares / others, shares, joint)
        return PairSums(found, np.zeros_like(found), overlap, totals, floored=False)

    def take(self, codes: Ints) -> Self:
        return replace(self, stratum=self.stratum[codes])

    def facts(self, present: Bools) -> list[tuple[str, str]]:
        facts = [] if self.name is None else [("Strata", f"{len(self.sampled)} ({self.name})")]
        if (total := self.sampled.sum()) > present.sum():
            facts.append(("Domain", f"{present.sum()} of {total} sampled clusters"))
        if self.fpc_name is not None:
            ends = dict.fromkeys(f"{100 * f:.3g}%" for f in (self.shares.min(), self.shares.max()))
            facts.append(("Share sampled", f"{' to '.join(ends)} ({self.fpc_name})"))
        return facts
