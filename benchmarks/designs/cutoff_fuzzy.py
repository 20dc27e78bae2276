"""Small fuzzy designs, in the form of `cutoff_extensions`. Take-up jumps from 0.15 to 0.85."""

import numpy as np
from scipy.stats import norm

from benchmarks.designs.cutoff_designs import HEAD_START, LEE, sides
from benchmarks.designs.cutoff_extensions import Clusters


def small(curve, sd=1.0, effect=1.0, shared=0.3, clusters=25, size=20):
    """`shared` is the clusters' part in the variance of x and of the taste for treatment."""

    def draw(rng):
        rows = Clusters(rng, [size] * clusters, shared)
        taste = rows.normal(shared)
        d = (norm.cdf(taste) < np.where(rows.right, 0.85, 0.15)) * 1.0
        smooth = curve(rows.x) - (curve(0.0) - curve(-1e-12)) * rows.right
        y = smooth + effect * d + sd * (0.4 * taste + 0.9 * rows.normal())
        return rows.frame(y, d=d), {"groups": "g", "treatment": "d"}, effect

    return draw


DESIGNS = {
    "line": small(lambda x: x, shared=0),
    "line, clustered": small(lambda x: x),
    "parabola, large effect": small(lambda x: x + x**2 / 2, effect=3.0),
    "no effect": small(lambda x: np.sin(2 * x), effect=0.0),
    "lee": small(sides(*LEE), sd=0.13),
    "head start": small(sides(*HEAD_START), sd=0.13),
    "wave, 2,000 rows": small(lambda x: np.sin(5 * x + 1), sd=0.5, clusters=50, size=40),
}
