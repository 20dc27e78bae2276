"""Designs that combine a family, a treatment, controls and two regressors, and cutoffs by level.

No rule was tuned on them. Each returns its data, the model's options and the truth.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from benchmarks.designs.effect_designs import shared

MEANS = {None: lambda index: index, "binomial": expit, "poisson": np.exp}
# A mean over the standard normal control is a sum over these nodes.
NODES, MASSES = np.polynomial.hermite_e.hermegauss(30)
MASSES = MASSES / MASSES.sum()


def outcome(rng, g, family, mean):
    """Draw outcomes with these means, and errors that are correlated inside clusters."""
    if family == "binomial":
        return 1.0 * (norm.cdf(shared(rng, g, 0.16)) < mean)
    if family == "poisson":
        return 1.0 * rng.poisson(mean * rng.gamma(8, 1 / 8, g.max() + 1)[g])
    return mean + shared(rng, g, 0.2)


def regression(family=None, treated=None, dimension=1, level=0.0, clusters=80, **options):
    """`treated` is "rows", "clusters" or "dose". The control is correlated with the regressors."""
    beta, formula = 0.5 if "controls" in options else 0.0, "y ~ " + " + ".join("xv"[:dimension])

    def index(points, d):
        x, v = points[:, 0], points[:, -1] * (dimension > 1)
        return level + 0.6 * np.sin(1.5 * x) + 0.3 * x * v + d * (0.4 + 0.3 * np.sin(x + v))

    def truth(points):
        means = [MEANS[family](index(points, d)[:, None] + beta * NODES) @ MASSES for d in arms]
        if treated is None:
            return {"mean": means[0]}
        effect = (means[1] - means[0]) / (arms[1] - arms[0])
        ratio = {"ratio": np.exp(index(points, 1) - index(points, 0))} if family else {}
        return {"mean": effect} | ratio

    def draw(rng):
        g = np.arange(clusters * 25) // 25
        x, other = shared(rng, g, 0.2), shared(rng, g, 0.2)
        v, z = 0.4 * x + np.sqrt(0.84) * other, 0.6 * x + 0.8 * rng.normal(size=len(g))
        d = {None: 0.0 * g, "rows": 1.0 * (rng.random(len(g)) < 0.5), "clusters": g % 2}
        d = (d | {"dose": rng.normal(size=len(g))})[treated]
        mean = MEANS[family](index(np.c_[x, v][:, :dimension], d) + beta * z)
        data = pd.DataFrame({"y": outcome(rng, g, family, mean), "x": x, "v": v, "z": z, "g": g})
        model = {"family": family, "effect_of": treated and "d"} | options
        return formula, data.assign(d=d), model, truth

    arms = (-1e-4, 1e-4) if treated == "dose" else (0, 1)
    return draw


HELD = {"controls": "z", "absorb": "g"}
EFFECTS = {
    "logit": regression("binomial", "rows"),
    "logit, clusters treated": regression("binomial", "clusters"),
    "logit, rare": regression("binomial", "rows", level=-3.0, clusters=160),
    "logit, a control": regression("binomial", "rows", controls="z"),
    "logit, a dose": regression("binomial", "dose"),
    "Poisson, clusters treated": regression("poisson", "clusters"),
    "Poisson, a control and effects": regression("poisson", "rows", **HELD),
}
SURFACES = {
    "two regressors, a control and effects": regression(dimension=2, **HELD),
    "two regressors, logit": regression("binomial", dimension=2),
    "two regressors, Poisson and a control": regression("poisson", dimension=2, controls="z"),
    "two regressors, a treatment": regression(None, "clusters", dimension=2),
    "two regressors, logit and a treatment": regression("binomial", "rows", dimension=2),
}


def cutoff(by_cluster=False, fuzzy=False, values=0):
    """The effects are 0.5 and 0.2. Each cluster has its own jump, which its two levels share."""

    def draw(rng):
        g = np.arange(3000) // 50
        x, level = (
            2 * norm.cdf(shared(rng, g, 0.2)) - 1,
            g % 2 if by_cluster else np.arange(3000) % 2,
        )
        x = (np.floor(x * values) + 0.5) / values if values else x
        d = 1.0 * (rng.random(3000) < 0.15 + 0.7 * (x >= 0)) if fuzzy else 1.0 * (x >= 0)
        effect = 0.2 + 0.3 * level + 0.2 * rng.normal(size=60)[g]
        y = np.sin(2 * x + level) + effect * d + 0.4 * shared(rng, g, 0.2)
        data = pd.DataFrame({"y": y, "x": x, "d": d, "g": g, "level": level})
        return data, {"treatment": "d"} if fuzzy else {}, 0.3

    return draw


CUTOFFS = {
    "levels share clusters": cutoff(),
    "each cluster in one level": cutoff(by_cluster=True),
    "fuzzy": cutoff(fuzzy=True),
    "16 values": cutoff(values=8),
}
