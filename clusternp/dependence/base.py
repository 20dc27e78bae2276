"""Independent clusters, and the interface of every other kind of dependence."""

from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.block import Block
from clusternp.dependence.correction import Correction

Blocks = Iterable[tuple[slice, Block]]


class Dependence:
    r"""How the clusters of one grouping depend on each other. Here they do not.

    .. math:: V = \sum_g s_g s_g',

    where the score :math:`s_g` is how far deleting cluster g moves the estimates, times `factor`.

    Attributes
    ----------
    argument : str
        The keyword that links the clusters; empty if they are independent.
    pools_df : bool
        Whether its degrees of freedom are pooled with those of other ways, as in `joint_df`.
    """

    argument: ClassVar[str] = ""
    pools_df: ClassVar[bool] = False

    def factor(self, count: Ints | int) -> Floats:
        r"""Return :math:`\sqrt{(G - 1) / G}`; NaN for one cluster."""
        return np.sqrt((count - 1) / np.where(np.greater(count, 1), count, np.nan))

    def correction(self, blocks: Blocks, points: int, joint: bool) -> Correction:
        """Sum over the pairs of linked clusters; if `joint`, for each pair of points too."""
        return Correction()

    @property
    def regions(self) -> Ints | None:
        """Each cluster's region, inside which shocks are shared; None if there are no regions."""
        return None

    def take(self, codes: Ints) -> Self:
        """Return the rule for some of the clusters, which are numbered anew."""
        return self

    def only_for(self, present: Bools) -> Self:
        """Forget where the other clusters are, so that a file does not give that away."""
        return self

    def facts(self, present: Bools) -> list[tuple[str, str]]:
        """Describe the rule for a summary, given which clusters have rows."""
        return []


INDEPENDENT = Dependence()
