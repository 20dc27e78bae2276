"""Designs whose density is smooth at the cutoff, and covariates that are balanced there."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.designs import cutoff_designs
from benchmarks.designs.cutoff_designs import simulated

# The two real designs keep their x, so its density is not known to be smooth.
DESIGNS = dict(list(cutoff_designs.DESIGNS.items())[:10]) | {
    "cluster-level, 40": simulated(np.sin, [30] * 40, shared_x=1),
    "cluster-level, unequal": simulated(np.sin, np.geomspace(3, 100, 300).astype(int), shared_x=1),
    "cluster-level, integers": simulated(
        np.sin, [10] * 400, lambda u: np.floor(15 * norm.ppf(u) + 4) / 30, shared_x=1
    ),
    "two humps": simulated(
        np.sin, [50] * 400, lambda u: norm.ppf(u) / 4 + np.tanh(norm.ppf(u) * 2 - 0.5) / 4
    ),
}


def covariates(rng, x, groups):
    """Four that are smooth in x: clustered, binary, the cluster's own, and skewed."""
    common, own = rng.normal(size=(4, groups.max() + 1))[:, groups], rng.normal(size=(3, len(x)))
    return pd.DataFrame(
        {
            "age": np.sin(2 * x.clip(-2, 2)) + 0.6 * common[0] + 0.8 * own[0],
            "female": (0.3 * common[1] + own[1] + 0.5 * own[0] > x / 2) * 1.0,
            "urban": common[2],
            "income": np.exp(0.3 * np.tanh(x) + 0.4 * common[3] + 0.5 * own[2]),
        }
    )
