"""Any loss, treatment, regressors and controls at once, as dense matrices and refits."""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.interpolate import BSpline
from scipy.special import expit

from tests import brute_force
from tests.controls.refits import spline
from tests.links.glms import newton_step

FAMILIES = {
    None: sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}
OUTCOMES = {None: "y", "binomial": "took", "poisson": "visits"}


@cache
def _survey(clusters, size):
    rng, (g, t) = np.random.default_rng(37), np.divmod(np.arange(clusters * size), size)
    n, shock = len(g), 0.3 * rng.normal(size=clusters)[g]
    x, x2 = rng.uniform(-1, 1, (2, n))
    z, d = x * x2 + rng.normal(size=n), 1.0 * (rng.random(n) < 0.5)
    index = np.sin(2 * x) / 2 + x * x2 / 2 + d * (0.4 + 0.3 * x) + 0.3 * z + shock
    columns = {"g": g, "t": t, "region": g % 4, "x": x, "x2": x2, "z": z, "d": d}
    return pd.DataFrame(columns).assign(
        y=index + 0.5 * rng.normal(size=n),
        took=1.0 * (rng.random(n) < expit(index / 2)),
        visits=1.0 * rng.poisson(np.exp(1 + index)),
        dose=3 + d + 0.5 * rng.normal(size=n),
        w=rng.uniform(0.5, 2, n),
        sex=rng.choice(["f", "m"], n),
    )


def survey(clusters=30, size=36):
    """Two regressors, a control, a treatment and a dose, with three kinds of outcome."""
    return _survey(clusters, size).copy()


def tensor(x, count):
    """The products of cubic splines in two regressors, each with `count` inner knots."""
    margins = []
    for column in x.T:
        knots = np.pad(np.quantile(column, np.linspace(0, 1, count + 2)), 3, "edge")
        margins.append(BSpline(knots, np.eye(count + 4), 3)(column))
    return np.einsum("ia,ib->iab", *margins).reshape(len(x), -1)


class Dense:
    """Both steps. A deletion is one Newton step, which for least squares is a refit."""

    def __init__(self, data, regressors, family=None, treatment=None, linear=None, knots=None):
        self.x, self.y = data[regressors].to_numpy(), data[OUTCOMES[family]].to_numpy()
        self.family, self.groups = FAMILIES[family], data.g.to_numpy()
        self.d = None if treatment is None else data[treatment].to_numpy()
        self.linear = None if linear is None else np.asarray(linear, dtype=float)
        if linear is not None:
            curve = spline(self.x[:, 0]) if len(regressors) == 1 else tensor(self.x, knots)
            self.columns = np.column_stack([self.linear, self.interacted(curve)])
            self.theta = self.optimum(self.columns, np.ones(len(data)), 0.0)

    def interacted(self, columns):
        return columns if self.d is None else np.hstack([columns, columns * self.d[:, None]])

    def step(self, columns, weights, index, moved=0.0):
        means = self.family.fitted(np.where(weights > 0, index, 0))
        variance = self.family.variance(means)
        return newton_step(columns, weights, variance, self.y - means - variance * moved)

    def optimum(self, columns, weights, offset):
        level = self.family.predict(self.y.mean())
        found = np.linalg.lstsq(columns, np.full(len(columns), level), rcond=1e-11)[0]
        for _ in range(20):
            found += self.step(columns, weights, columns @ found + offset)
        return found

    def part(self, kept):
        """Return the linear coefficients and each row's centred part, from the rows kept."""
        if self.linear is None:
            return np.empty(0), np.zeros(len(self.y))
        theta = self.theta + self.step(self.columns, 1.0 * kept, self.columns @ self.theta)
        beta = theta[: self.linear.shape[1]]
        return beta, self.linear @ beta - np.mean(self.linear[kept] @ beta)

    def jackknife(self, point, bw, read):
        """Return ``read(a, b, parts)`` and its standard error, for the local levels a and b."""
        terms = self.interacted(brute_force.design(self.x, point, bw, 2)[0])
        mass = brute_force.weights_at(self.x, point, bw)
        part = self.part(self.groups >= 0)[1]
        fit = self.optimum(terms, mass, part)

        def value(coefficients, parts):
            effect = 0 if self.d is None else coefficients[len(coefficients) // 2]
            return read(coefficients[0], effect, parts)

        def change(coefficients, parts, step, moved):
            up, down = (value(coefficients + e * step, parts + e * moved) for e in (1e-4, -1e-4))
            return (up - down) / 2e-4

        moves = []
        for g in np.unique(self.groups if self.linear is not None else self.groups[mass > 0]):
            kept = self.groups != g
            moved = self.part(kept)[1] - part
            step = self.step(terms, mass * kept, terms @ fit + part, moved)
            # The cluster's rows leave the mean, and the coefficients and the others' parts move.
            left = value(fit, part[kept]) - value(fit, part)
            moves.append(
                left + change(fit, part, step, 0) + change(fit, part[kept], 0, moved[kept])
            )
        return value(fit, part), np.sqrt(np.sum(np.square(moves)) * (1 - 1 / len(moves)))
