"""Discontinuity designs beyond the sharp jump. None of them played a part in setting a constant.

data, options, effect = DESIGNS["fuzzy"](rng)

`options` are keywords of ``ClusterRD.from_formula("y ~ x", data)``.
"""

import numpy as np
import pandas as pd
from scipy.stats import beta, norm

NEARLY_EQUAL, UNEQUAL = [25] * 80, np.geomspace(15, 300, 30).astype(int)


class Clusters:
    """Draws normal variables, of which a `share` of the variance is common to a cluster."""

    def __init__(self, rng, sizes=NEARLY_EQUAL, shared_x=0.3):
        self.rng, self.g = rng, np.repeat(np.arange(len(sizes)), sizes)
        self.n = len(self.g)
        self.x = 2 * beta.ppf(norm.cdf(self.normal(shared_x)), 2, 2.5) - 1
        self.right = self.x >= 0

    def common(self, codes):
        return self.rng.normal(size=codes.max() + 1)[codes]

    def normal(self, share=0.3):
        return share**0.5 * self.common(self.g) + (1 - share) ** 0.5 * self.rng.normal(size=self.n)

    @property
    def curve(self):
        return 0.4 * np.sin(2.5 * self.x + 0.5) + 0.3 * self.right * self.x * (1 - self.x)

    def frame(self, y, **columns):
        return pd.DataFrame({"y": y, "x": self.x, "g": self.g, **columns})


def fuzzy(jump, sizes=NEARLY_EQUAL, shared_x=0.3, **options):
    """Those who take the treatment have higher outcomes anyway, so least squares is biased."""

    def draw(rng):
        rows = Clusters(rng, sizes, shared_x)
        taste, z = rows.normal(), rows.normal()
        d = (norm.cdf(taste) > 0.8 - 0.1 * np.sin(2 * rows.x) - jump * rows.right) * 1.0
        y = rows.curve + 0.5 * d + 0.2 * taste + 0.1 * z + 0.1 * rows.normal()
        return rows.frame(y, d=d, z=z), {"groups": "g", "treatment": "d", **options}, 0.5

    return draw


def kink(rng):
    rows = Clusters(rng, [40] * 100)
    y = rows.curve + 0.7 * rows.right * rows.x + 0.08 * rows.normal()
    return rows.frame(y), {"groups": "g", "deriv": 1}, 1.0


def fuzzy_kink(rng):
    """A benefit rises with x until it is capped, and is paid with error."""
    rows = Clusters(rng, [40] * 100)
    error = rows.normal()
    d = 2 * np.minimum(rows.x, 0) + 0.05 * error
    y = 0.4 * np.sin(2.5 * rows.x + 0.5) + 0.6 * d + 0.03 * error + 0.06 * rows.normal()
    return rows.frame(y, d=d), {"groups": "g", "deriv": 1, "treatment": "d"}, 0.6


def controls(rng):
    rows = Clusters(rng)
    z, wealth = np.cos(3 * rows.x) + rows.normal(), np.exp(rows.common(rows.g))
    region = rng.integers(0, 5, rows.n)
    y = rows.curve + 0.2 * rows.right + 0.3 * z + 0.1 * wealth + 0.1 * region + 0.15 * rows.normal()
    data = rows.frame(y, z=z, wealth=wealth, region=region)
    return data, {"groups": "g", "controls": "z + wealth + C(region)"}, 0.2


def cluster_effects(sizes):
    """The effects follow the clusters' mean x, and each cluster has a jump of its own."""

    def draw(rng):
        rows = Clusters(rng, sizes)
        level = pd.Series(rows.x).groupby(rows.g).transform("mean") + 0.5 * rows.common(rows.g)
        jump = 0.2 + 0.08 * rows.common(rows.g)
        y = rows.curve + jump * rows.right + level + 0.15 * rows.normal(0)
        return rows.frame(y), {"groups": "g", "absorb": "g"}, 0.2

    return draw


def crossed_effects(rng):
    """The running variable is the cluster's own, and the effects are of regions and years."""
    rows = Clusters(rng, [10] * 250, shared_x=1)
    region, year = rows.g % 8, np.tile(np.arange(10), 250)
    shocks = 0.4 * rows.common(region) + 0.3 * rows.common(year) + 0.15 * rows.normal()
    data = rows.frame(rows.curve + 0.2 * rows.right + shocks, region=region, year=year)
    return data, {"groups": "g", "absorb": ["region", "year"]}, 0.2


def two_way(rng):
    """Both the states and the years have jumps of their own."""
    rows = Clusters(rng, [60] * 50)
    year = np.tile(np.arange(30), 100)
    jump = 0.2 + 0.06 * rows.common(rows.g) + 0.06 * rows.common(year)
    y = rows.curve + jump * rows.right + 0.1 * rows.common(year) + 0.15 * rows.normal()
    return rows.frame(y, year=year), {"groups": ["g", "year"]}, 0.2


def weighted(rng):
    rows = Clusters(rng)
    y = rows.curve + 0.2 * rows.right + 0.15 * rows.normal() * (1 + rows.right)
    return rows.frame(y, w=np.exp(0.7 * rows.normal(0.5))), {"groups": "g", "weights": "w"}, 0.2


def donut(rng):
    """The rows next to the cutoff have sorted themselves by their outcome."""
    rows = Clusters(rng)
    sorting = 0.4 * np.sign(rows.x) * (np.abs(rows.x) < 0.04)
    y = rows.curve + 0.2 * rows.right + sorting + 0.15 * rows.normal()
    return rows.frame(y), {"groups": "g", "donut": 0.04}, 0.2


def independent(rng):
    rows = Clusters(rng, [1] * 600)
    return rows.frame(rows.curve + 0.2 * rows.right + 0.2 * rng.standard_t(5, rows.n)), {}, 0.2


DESIGNS = {
    "fuzzy": fuzzy(0.6),
    "fuzzy, weak": fuzzy(0.1),
    "fuzzy, no first stage": fuzzy(0),
    "fuzzy, cluster-level": fuzzy(0.6, [12] * 200, shared_x=1),
    "fuzzy, controls and effects": fuzzy(0.5, controls="z", absorb="g"),
    "kink": kink,
    "fuzzy kink": fuzzy_kink,
    "controls": controls,
    "cluster effects": cluster_effects(NEARLY_EQUAL),
    "cluster effects, 30 unequal": cluster_effects(UNEQUAL),
    "crossed effects": crossed_effects,
    "two-way": two_way,
    "weights": weighted,
    "donut": donut,
    "no clusters": independent,
}
