"""Rows that are awkward for the engine in one way each."""

import numpy as np

from clusternp.engine.rows import Rows


def awkward_rows(shape, n, d, seed):
    rng = np.random.default_rng(seed)
    x, cluster = rng.normal(size=(n, d)), rng.integers(0, 12, n)
    weight = rng.uniform(0.2, 1.8, n)
    if shape == "ties":
        x = (x * 3).round() / 3
    elif shape == "gaps":
        x = x / 3 + 10 * rng.integers(0, 3, (n, 1))
    elif shape == "dominant":
        cluster[rng.random(n) < 0.9] = 0
        weight[cluster == 0] *= 1e4
    elif shape == "mass point":
        x[rng.random(n) < 0.7] = 0
    elif shape == "outlier":
        x[0] = 1e7
    elif shape == "cluster-level":
        x[:, -1] = rng.normal(size=12)[cluster]
    order = np.argsort(x[:, 0])
    y = np.sin(x.sum(axis=1)) + rng.normal(size=n)
    return Rows(x[order], y[order], weight[order], cluster[order].astype(np.int32), 12)
