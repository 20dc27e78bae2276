"""A discontinuity in each level of ``by``, and the difference between two of them."""

from dataclasses import dataclass

import numpy as np

from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.window import effect_scores
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.levels import ByLevel


@dataclass(frozen=True, eq=False)
class CutoffLevels(ByLevel[CutoffFit]):
    """The fits of the levels of one `design`."""

    design: Discontinuity


def difference(first: CutoffFit, second: CutoffFit) -> tuple[Combinations, float]:
    r"""Return one effect less the other, and the worst bias that their intervals allow for.

    .. math:: se^2 = \sum_g (s_g^{first} - s_g^{second})^2
    """
    one, other = first.estimate(), second.estimate()
    scores = effect_scores(one.jumps) - effect_scores(other.jumps)
    gap = np.array([one.ratio.effect - other.ratio.effect])
    se = np.where(np.isnan(gap), np.nan, np.sqrt(scores.variance()))
    found = Combinations(gap, se, scores.df())
    return found, one.ratio.max_bias + other.ratio.max_bias
