"""Twelve clustered discontinuity designs with a known jump at zero, which set the window.

    x, y, groups, jump = DESIGNS["lee"](rng)

The polynomials "lee" and "head start" are those of Calonico, Cattaneo and Titiunik (2014). The last
two designs keep real regressors, clusters and residuals, from the packages causaldata and rdrobust.
"""

from functools import cache

import numpy as np
import pandas as pd
from causaldata import close_elections_lmb
from numpy.polynomial import Polynomial
from rdrobust import rdrobust_RDsenate
from scipy.stats import beta, norm

LEE = [0.48, 1.27, 7.18, 20.21, 21.54, 7.33], [0.52, 0.84, -3.00, 7.99, -9.01, 3.56]
HEAD_START = [3.71, 2.30, 3.28, 1.45, 0.23, 0.03], [0.26, 18.49, -54.81, 74.30, -45.02, 9.83]
LINE, BENT = ([0, 0.5], [0.1, 0.3]), ([0.3, 0.2, 0.4], [0.4, 0.5, -0.4])
UNEQUAL = np.geomspace(10, 400, 20).astype(int)


def sides(left, right):
    return lambda x: np.where(x < 0, Polynomial(left)(x), Polynomial(right)(x))


def skewed(u):
    return 2 * beta.ppf(u, 2, 4) - 1


def even(u):
    return 2 * u - 1


def simulated(curve, sizes, regressor=skewed, shared_x=0.3, sd=0.1295, binary=False):
    groups = np.repeat(np.arange(len(sizes)), sizes)

    def draw(rng):
        def clustered(share):
            common = rng.normal(size=len(sizes))[groups]
            return share**0.5 * common + (1 - share) ** 0.5 * rng.normal(size=len(groups))

        x, e = regressor(norm.cdf(clustered(shared_x))), clustered(0.3)
        y = (norm.cdf(e) < curve(x)) * 1.0 if binary else curve(x) + sd * e
        return x, y, groups, float(curve(np.array(0.0)) - curve(np.array(-1e-12)))

    return draw


def real(load):
    """The curve is a cubic on each side. Each draw flips the sign of every cluster's residuals."""

    @cache
    def parts():
        x, y, labels = (column.to_numpy() for _, column in load().dropna().items())
        curve = sides(*(Polynomial.fit(x[s], y[s], 3).convert().coef for s in (x < 0, x >= 0)))
        return x, y - curve(x), pd.factorize(labels)[0], curve

    def draw(rng):
        x, residuals, groups, curve = parts()
        y = curve(x) + residuals * rng.choice([-1, 1], groups.max() + 1)[groups]
        return x, y, groups, float(curve(np.array(0.0)) - curve(np.array(-1e-12)))

    return draw


def senate():
    return rdrobust_RDsenate()[["margin", "vote", "state"]]


def house():
    data = close_elections_lmb.load_pandas().data
    # Fifteen states make few clusters, of very unequal size.
    data = data[pd.factorize(data.state)[0] < 15]
    return data.assign(x=data.lagdemvoteshare.astype(float) - 0.5)[["x", "score", "state"]]


DESIGNS = {
    "lee": simulated(sides(*LEE), [10] * 100),
    "lee, large": simulated(sides(*LEE), [40] * 250),
    "head start": simulated(sides(*HEAD_START), [10] * 100),
    "line": simulated(sides(*LINE), [20] * 60),
    "wave": simulated(lambda x: 0.2 * np.sin(5 * x + 1) + 0.1 * (x >= 0), [20] * 100, even),
    "cluster-level": simulated(sides(*BENT), [20] * 120, even, shared_x=1),
    "20 unequal": simulated(sides(*BENT), UNEQUAL, even, shared_x=0.6),
    "integers": simulated(sides(*BENT), [30] * 60, lambda u: np.floor(24 * u - 12) / 12),
    "long tail": simulated(
        lambda x: 0.3 * np.log(x + 1.1) + 0.1 * (x >= 0),
        [20] * 100,
        lambda u: np.exp(norm.ppf(u)) - 1,
    ),
    "binary": simulated(sides(*BENT), [30] * 80, even, binary=True),
    "senate": real(senate),
    "house": real(house),
}
