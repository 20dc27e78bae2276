"""The binomial likelihood, with the logit link."""

from typing import Any

import numpy as np
from scipy import special

from clusternp._typing import Floats
from clusternp.losses.base import Loss

# Beyond this index a probability's variance is lost in rounding.
_CERTAIN = 30.0


class Logit(Loss):
    r"""The loss :math:`\log(1 + e^\eta) - y \eta`, whose mean is :math:`1 / (1 + e^{-\eta})`."""

    name = "binomial"
    link_name = "logit"
    limits = 0.0, 1.0
    range_rule = (
        "takes true or false, 0 or 1, or shares between them. Recode it, divide percentages by "
        "100, or give the trials= that it counts successes of. For other counts, use "
        "family='poisson'."
    )
    scale_names = {"mean": "mean", "linear": "log odds", "ratio": "odds ratio"}
    biased_by_effects = True
    safe_step = 1.5

    def value(self, y: Floats, index: Floats) -> Floats:
        return np.logaddexp(0, index) - y * index

    @staticmethod
    def derivatives(y: Any, index: Any, shape: Any = None) -> tuple[Any, Any]:
        odds = np.exp(-np.abs(index))
        likely = 1.0 / (1.0 + odds)
        unlikely, nearer = odds * likely, 1.0 * (index > 0)
        # A probability that rounds to one would hide separation, so it is measured from the nearer
        # limit.
        return y - nearer + (2 * nearer - 1) * unlikely, likely * unlikely

    def mean(self, index: Floats) -> Floats:
        return special.expit(index)

    def index(self, mean: Floats) -> Floats:
        return special.logit(mean)

    def slope(self, index: Floats) -> Floats:
        return special.expit(index) * special.expit(-index)

    def _slope_term(self, mean: Floats, k: int) -> Floats:
        return mean[:, k] - sum(mean[:, j] * mean[:, k - j] for j in range(k + 1))

    def bounded(self, index: Floats) -> Floats:
        return index.clip(-_CERTAIN, _CERTAIN)
