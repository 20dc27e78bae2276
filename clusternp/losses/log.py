"""The Poisson likelihood, with the log link."""

from typing import Any

import numpy as np

from clusternp._typing import Floats
from clusternp.losses.base import Loss

# The index is cut off here, far above any outcome, so that a trial step cannot overflow.
_HIGHEST_INDEX = 300.0


class Log(Loss):
    r"""The loss :math:`e^\eta - y \eta`, whose mean is :math:`e^\eta`."""

    name = "poisson"
    link_name = "log"
    limits = 0.0, np.inf
    range_rule = (
        "takes outcomes of zero or more. Set missing-value codes to NaN, or leave family out."
    )
    scale_names = {"mean": "mean", "linear": "log mean", "ratio": "ratio of means"}
    multiplicative = skewed_scores = True
    safe_step = 1.5

    def value(self, y: Floats, index: Floats) -> Floats:
        return self.slope(index) - y * index

    @staticmethod
    def derivatives(y: Any, index: Any, shape: Any = None) -> tuple[Any, Any]:
        mean = np.exp(np.minimum(index, _HIGHEST_INDEX))
        return y - mean, mean

    def mean(self, index: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(index)

    def index(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(mean)

    def slope(self, index: Floats) -> Floats:
        return np.exp(np.minimum(index, _HIGHEST_INDEX))

    def _slope_term(self, mean: Floats, k: int) -> Floats:
        return mean[:, k]
