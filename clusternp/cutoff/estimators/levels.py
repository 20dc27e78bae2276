"""A discontinuity in each level of ``by``, and the difference between two of them."""

from dataclasses import dataclass

import numpy as np

from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.effect import Estimate
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.dependence import of_groupings
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.levels import ByLevel
from clusternp.inference.blocks import Block, Way
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class CutoffLevels(ByLevel[CutoffFit]):
    """The fits of the levels of one `design`."""

    design: Discontinuity


def _scores(found: Estimate) -> Scores:
    """Return each cluster's score for the effect; in a fuzzy design, by the delta method."""
    ratio, ways = found.ratio, []
    divisor = ratio.jumps[1] or np.nan
    gradient = np.array([1, -ratio.effect])[: len(found.jumps)] / divisor
    for number, way in enumerate(found.window.sides.ways):
        scores = gradient @ [jump.scores[number] for jump in found.jumps]
        sizes = np.bincount(way.codes, (found.window.loadings / divisor) ** 2, way.count)
        ways.append(Way.stored(Block(scores[None], sizes[None])))
    return Scores(ways, of_groupings(len(ways)))


def difference(first: CutoffFit, second: CutoffFit) -> tuple[Combinations, float]:
    r"""Return one effect less the other, and the worst bias that their intervals allow for.

    .. math:: se^2 = \sum_g (s_g^{first} - s_g^{second})^2
    """
    one, other = first.estimate(), second.estimate()
    scores, gap = _scores(one) - _scores(other), one.ratio.effect - other.ratio.effect
    found = Combinations(np.array([gap]), np.sqrt(scores.variance()), scores.df())
    return found, one.ratio.max_bias + other.ratio.max_bias
