"""Six clustered designs with a binary, count or positive outcome and a known mean.

x, y, groups, mean, family = DESIGNS["rare"](rng)    # mean(x) is the truth
"""

import numpy as np
from scipy.special import expit
from scipy.stats import norm, poisson


def simulated(regressor, index, outcome, sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    family, inverse = ("binomial", expit) if outcome == "binary" else ("poisson", np.exp)

    def clustered(rng):
        return 0.3**0.5 * rng.normal(size=len(sizes))[groups] + 0.7**0.5 * rng.normal(
            size=len(groups)
        )

    def mean(x):
        return inverse(index(x))

    x = regressor(clustered(np.random.default_rng(1)))

    def draw(rng):
        e = clustered(rng)
        if outcome == "binary":
            y = norm.cdf(e) < mean(x)
        elif outcome == "count":
            y = poisson.ppf(norm.cdf(e), mean(x))
        else:
            y = mean(x) * np.exp(e - 0.5) * (rng.random(len(x)) < 0.7) / 0.7
        return x, y.astype(float), groups, mean, family

    return draw


DESIGNS = {
    "rare": simulated(lambda z: z, lambda x: x - 3.8, "binary", [25] * 120),
    "dose": simulated(norm.cdf, lambda x: 10 * (x - 0.5), "binary", [15] * 60),
    "middle": simulated(norm.cdf, lambda x: 0.8 * np.sin(6.28 * x) - 0.4, "binary", [20] * 60),
    "peak": simulated(
        norm.cdf, lambda x: 2.5 * np.exp(-150 * (x - 0.4) ** 2) - 2.5, "binary", [25] * 120
    ),
    "counts": simulated(lambda z: z, lambda x: x - 0.2 * x * x - 0.5, "count", [10] * 150),
    "spending": simulated(
        lambda z: z, lambda x: 1 + x + 0.3 * np.sin(2 * x), "positive", [10] * 200
    ),
}
