"""Clustered draws from known densities: a normal copula inside clusters, then a margin."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from clusternp.simulation.designs import correlated_normal

EQUAL, UNEQUAL = [10] * 100, np.geomspace(4, 200, 30).round().astype(int)


class Mixture:
    """Normal components, as (share, mean, standard deviation)."""

    def __init__(self, *parts):
        self.parts, self.x = parts, np.linspace(-8, 8, 16001)
        self.levels = sum(share * stats.norm.cdf(self.x, *rest) for share, *rest in parts)

    def pdf(self, x):
        return sum(share * stats.norm.pdf(x, *rest) for share, *rest in self.parts)

    def ppf(self, u):
        return np.interp(u, self.levels, self.x)


@dataclass(frozen=True)
class DensityDesign:
    """`edges` are the bounds at which the density is positive; the points run up to them."""

    margin: Any
    bounds: tuple | None = None
    edges: tuple = ()
    sizes: Any = field(default_factory=lambda: EQUAL)
    rho: float = 0.3
    step: float = 0.0
    zeros: float = 0.0

    def draw(self, rng):
        groups = np.repeat(np.arange(len(self.sizes)), self.sizes)
        x = self.margin.ppf(stats.norm.cdf(correlated_normal(rng, groups, self.rho)))
        if self.step:
            x = (x / self.step).round() * self.step
        heaped = stats.norm.cdf(correlated_normal(rng, groups, self.rho)) < self.zeros
        return np.where(heaped, 0, x), groups

    def options(self):
        return {"bounds": self.bounds, "separate": [0] if self.zeros else None}

    def points(self):
        ends = [*self.margin.ppf([0.025, 0.975]), *self.edges]
        return np.linspace(min(ends), max(ends), 25)

    def truth(self):
        points = self.points()
        density = self.margin.pdf(points) * (1 - self.zeros)
        return np.where(points == 0, self.zeros, density) if self.zeros else density


POSITIVE, UNIT = (0, None), (0, 1)
BIMODAL = Mixture((0.6, -1, 0.6), (0.4, 1.2, 0.35))
DENSITIES = {
    "normal": DensityDesign(stats.norm()),
    "exponential": DensityDesign(stats.expon(), POSITIVE, (0,)),
    "lognormal": DensityDesign(stats.lognorm(1), POSITIVE),
    "uniform": DensityDesign(stats.uniform(), UNIT, UNIT),
    "cut normal": DensityDesign(stats.truncnorm(-1, 1.5, 0.4, 0.4), UNIT, UNIT),
    "beta(2, 5)": DensityDesign(stats.beta(2, 5), UNIT),
    "bimodal": DensityDesign(BIMODAL),
    "t(3)": DensityDesign(stats.t(3)),
    "normal, rounded": DensityDesign(stats.norm(), step=0.1),
    "exponential, zeros": DensityDesign(stats.expon(), POSITIVE, (0,), zeros=0.2),
    "normal, 30 unequal": DensityDesign(stats.norm(), sizes=UNEQUAL),
    "exponential, 40 x 8": DensityDesign(stats.expon(), POSITIVE, (0,), [8] * 40),
    "lognormal, persistent": DensityDesign(stats.lognorm(1), POSITIVE, (), [7] * 140, 0.95),
    "lognormal, 1000 x 10": DensityDesign(stats.lognorm(1), POSITIVE, (), [10] * 1000),
}
