"""The quantities that the paper's theory needs bounded or small."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.estimators.paper.formulas import lambda_hat


@dataclass(frozen=True)
class Conditions:
    """The quantities that the theory needs bounded or small.

    All but `lambda_` measure bandwidths in standard deviations, so that they have no units.
    """

    lambda_: float
    crowding: float
    largest_share: float
    uniform_rate: float
    rule_of_thumb_strain: float


def conditions(sizes: Ints, bw: Floats, scales: Floats, cluster_level: Bools) -> Conditions:
    """Measure the conditions at the bandwidth used."""
    n, individual, standard = int(sizes.sum()), ~cluster_level, bw / scales
    return Conditions(
        lambda_=lambda_hat(sizes, bw, cluster_level),
        crowding=float(sizes.max() * standard[individual].prod()),
        largest_share=float(sizes.max() / n),
        uniform_rate=float(np.sqrt(np.log(n) / (n * standard.prod())) + standard.max() ** 2),
        rule_of_thumb_strain=float(sizes.max() * n ** (-individual.sum() / (len(bw) + 4))),
    )
