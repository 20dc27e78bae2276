"""Designs in which a treatment's effect varies along x, and is known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit


def wave(x):
    return 0.5 + 0.5 * np.sin(1.5 * x)


def saturating(x):
    return x / (1 + x)


def clusters(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def half_of(rng, g):
    """Treat half of the clusters, as wholes."""
    return 1.0 * (rng.permutation(g.max() + 1) % 2)[g]


def shared(rng, g, share):
    """Draw standard normals, of whose variance the cluster has this share."""
    own = rng.normal(size=len(g))
    return np.sqrt(share) * rng.normal(size=g.max() + 1)[g] + np.sqrt(1 - share) * own


def whole_clusters(rng, sizes=(20,) * 60):
    g = clusters(sizes)
    x = shared(rng, g, 0.2)
    return {"g": g, "x": x, "d": half_of(rng, g), "rest": np.sin(2 * x) + shared(rng, g, 0.2)}


def few_unequal(rng):
    return whole_clusters(rng, np.geomspace(8, 250, 24).astype(int))


def skewed(rng):
    g = clusters([15] * 80)
    x = np.exp(shared(rng, g, 0.3))
    rest = np.log1p(2 * x) + (0.5 + saturating(x)) * shared(rng, g, 0.3)
    return {"g": g, "x": x, "d": rng.binomial(1, 0.3, len(g)), "rest": rest}


def poor_overlap(rng):
    """Take-up rises from 2% to 98% over the reported range."""
    rows = whole_clusters(rng)
    return rows | {"d": rng.binomial(1, expit(2 * rows["x"]))}


def absent_arm(rng):
    """Nobody in the top sixth of x is treated."""
    rows = whole_clusters(rng)
    return rows | {"d": rng.binomial(1, 0.5 * (rows["x"] < 1))}


def cluster_slopes(rng):
    """A dose that is correlated with x, and whose effect differs between clusters."""
    rows = whole_clusters(rng, [25] * 50)
    d = 0.5 * rows["x"] + shared(rng, rows["g"], 0.3)
    return rows | {"d": d, "rest": rows["rest"] + 0.4 * shared(rng, rows["g"], 1) * d}


def cluster_level(rng):
    g = clusters([10] * 120)
    x = shared(rng, g, 1)
    return {"g": g, "x": x, "d": half_of(rng, g), "rest": 0.3 * x**2 + shared(rng, g, 0.2)}


def weighted_integers(rng):
    rows = whole_clusters(rng, [25] * 50)
    x = np.round(4 * rows["x"]) / 4
    rest = rows["rest"] + np.sin(2 * x) - np.sin(2 * rows["x"])
    return rows | {"x": x, "rest": rest, "w": np.exp(0.5 * shared(rng, rows["g"], 0.5))}


def panel(rng, share=0.4):
    """Units adopt in random years or never, and their effects move with x and with adoption."""
    g, year = np.divmod(np.arange(1000), 10)
    x, start = shared(rng, g, share), rng.integers(2, 13, size=100)[g]
    z, errors = 0.5 * x + rng.normal(size=len(g)), rng.normal(size=(100, 10))
    for t in range(1, 10):
        errors[:, t] = 0.5 * errors[:, t - 1] + np.sqrt(0.75) * errors[:, t]
    unit = shared(rng, g, 1) + 0.5 * (np.bincount(g, x) / 10)[g] - 0.1 * start
    rest = np.sin(2 * x) + z + unit + np.cos(year) + errors.ravel()
    return {"g": g, "year": year, "x": x, "z": z, "d": 1.0 * (year >= start), "rest": rest}


def two_way(rng):
    """Both x and the dose, and the errors, are shared within units and within years."""
    g, year = np.divmod(np.arange(1600), 40)
    x, d, error = ((shared(rng, g, 0.4) + shared(rng, year, 0.4)) / np.sqrt(2) for _ in range(3))
    return {"g": g, "year": year, "x": x, "d": d, "rest": np.sin(2 * x) + error}


@dataclass(frozen=True)
class Design:
    """`rows` draws all but the treatment's part of the outcome."""

    rows: Callable
    effect: Callable = wave
    options: dict = field(default_factory=dict)

    def sample(self, rng, effect=None):
        data = pd.DataFrame(self.rows(rng))
        return data.assign(y=data.rest + (effect or self.effect)(data.x) * data.d)

    def population(self):
        """Return the regressor's values in many samples."""
        rng = np.random.default_rng(0)
        return np.concatenate([self.rows(rng)["x"] for _ in range(2000)])


PANEL = {"controls": "z", "absorb": ["g", "year"]}
DESIGNS = {
    "whole clusters": Design(whole_clusters),
    "24 unequal clusters": Design(few_unequal),
    "skewed x": Design(skewed, saturating),
    "poor overlap": Design(poor_overlap),
    "an arm absent": Design(absent_arm),
    "dose, cluster slopes": Design(cluster_slopes),
    "cluster-level x": Design(cluster_level),
    "tied x, weights": Design(weighted_integers, options={"weights": "w"}),
    "panel": Design(panel, options=PANEL),
    "panel, x fixed": Design(lambda rng: panel(rng, 1), options=PANEL),
    "level absorbed": Design(whole_clusters, options={"absorb": "g"}),
    "dose, two-way": Design(two_way, options={"groups": ["g", "year"]}),
}
