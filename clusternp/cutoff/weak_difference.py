"""The difference of two fuzzy effects, where a first stage is too weak for the delta method."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._options import check_alpha, strict_keywords
from clusternp._typing import Floats
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.results.contrast import Contrast

# A weak first stage leaves its confidence set unbounded long before this level.
_LEAST_ALPHA = 1e-12


@dataclass(frozen=True, repr=False, kw_only=True)
class WeakDifference(Contrast):
    r"""A contrast whose interval holds however weak the two `ratios` are.

    .. math:: [l_1 - u_2,\ u_1 - l_2],

    where l and u are the ends of each ratio's confidence set at :math:`\alpha / 2`.
    """

    ratios: tuple[Ratio, Ratio]

    def _limits(self, alpha: float) -> Floats:
        first, second = (np.array(each.confidence_set(alpha / 2)) for each in self.ratios)
        return np.array([first.min() - second.max(), first.max() - second.min()])

    @property
    def pvalue(self) -> Floats:
        """The level at which the interval first leaves zero."""

        def margin(alpha: float) -> float:
            # The limits may be infinite, which a root finder cannot take.
            return float(np.arctan(np.min(self._limits(alpha) * [-1, 1])))

        if np.isnan(margin(1.0)):
            return np.array([np.nan])
        if margin(1.0) >= 0:
            return np.ones(1)
        return np.array([scipy.optimize.brentq(margin, _LEAST_ALPHA, 1.0)])

    @strict_keywords
    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the lower and upper limit, which may be infinite."""
        return self._limits(check_alpha(alpha))[None]

    def _notes(self) -> list[str]:
        return [
            "A first stage is weak, so the interval and the p-value come from each level's own "
            "confidence set, and not from the standard error."
        ]
