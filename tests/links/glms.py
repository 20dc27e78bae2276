"""Samples with a link, and both steps by statsmodels, with each deletion as a dense Newton step."""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from clusternp import ClusterKernelReg
from tests import brute_force
from tests.controls.refits import spline, subsets
from tests.samples import panel

FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
OUTCOMES = {"binomial": "took", "poisson": "visits"}


@cache
def _outcomes(seed, units, periods):
    data, rng = panel(seed, units, periods), np.random.default_rng([seed, 26])
    index, size = 0.5 * data.y - 0.3, rng.uniform(0.5, 4, len(data))
    return data.assign(
        took=1.0 * (rng.random(len(data)) < expit(0.5 * index)),
        share=expit(index).round(1),
        visits=1.0 * rng.poisson(size * np.exp(index)),
        size=size,
        shift=rng.normal(0, 0.3, len(data)),
    )


def outcomes(seed=0, units=40, periods=16):
    """The panel with a binary outcome, a share, and a count whose exposure is `size`."""
    return _outcomes(seed, units, periods).copy()


def model_of(family, data=None, **options):
    data, options = outcomes() if data is None else data, {"groups": "g"} | options
    return ClusterKernelReg.from_formula(f"{OUTCOMES[family]} ~ x", data, family=family, **options)


def glm(family, y, columns, weights, offset):
    model = sm.GLM(y, columns, FAMILIES[family], offset=offset, var_weights=weights)
    return model.fit(tol=1e-13, tol_criterion="params").params


def local_glm(family, x, y, point, bw, degree=2, name="epanechnikov", weights=1.0, offset=0.0):
    """Return the local polynomial's coefficients in powers of x less the point."""
    mass = brute_force.weights_at(x, point, bw, name, weights)
    used, offset = mass > 1e-30, np.broadcast_to(offset, len(mass))
    powers = np.vander(np.asarray(x) - point, degree + 1, increasing=True)
    return glm(family, np.asarray(y)[used], powers[used], mass[used], offset[used])


def newton_step(columns, weights, variance, residuals):
    """Return the least-squares step; a column without rows stays where it is."""
    root = np.sqrt(weights * variance)
    return np.linalg.lstsq(columns * root[:, None], root * residuals / variance, rcond=1e-11)[0]


class TwoSteps:
    """`linear` holds the controls and dummies, if there are any. The spline has no thin range."""

    def __init__(self, family, data, linear=None, weights=None, offset=0.0, matches_total=False):
        self.family, self.data, self.offset = family, data, np.broadcast_to(offset, len(data))
        self.x, self.y = data.x.to_numpy(), data[OUTCOMES[family]].to_numpy()
        self.weights = np.ones(len(data)) if weights is None else data[weights].to_numpy()
        self.mean, self.variance = FAMILIES[family].fitted, FAMILIES[family].variance
        self.linear, self.matches_total = linear, matches_total
        if linear is not None:
            self.linear, self.spline = np.asarray(linear, dtype=float), spline(self.x)
            self.columns = np.column_stack([self.linear, self.spline])
            self.theta = glm(family, self.y, self.columns, self.weights, self.offset)
            # statsmodels clips tiny means, as in the spline's tail, and so misses the maximum.
            for _ in range(3):
                self.theta += self._step(self.weights)

    def _step(self, weights):
        means = self.mean(self.columns @ self.theta + self.offset)
        return newton_step(self.columns, weights, self.variance(means), self.y - means)

    def first_step(self, kept):
        """Return the linear coefficients, and each row's centred part, after a deletion."""
        if self.linear is None:
            return np.empty(0), np.zeros(len(self.x))
        weights, count = self.weights * kept, self.linear.shape[1]
        step = self._step(weights)
        beta = (self.theta + step)[:count]
        level = np.average(self.linear @ beta, weights=weights)
        if self.matches_total:
            curve = weights * np.exp(self.spline @ self.theta[count:] + self.offset)
            level = np.log(weights @ self.y / curve.sum())
            level -= np.average(self.spline @ step[count:], weights=curve)
        return beta, self.linear @ beta - level

    def scores(self, points, bw, way=("g",)):
        """Return the local coefficients, (points, 3), and the scaled moves of those and of beta."""
        beta, part = self.first_step(True)
        offset, codes = self.offset + part, self.data.groupby(list(way)).ngroup().to_numpy()
        deleted = [(codes != g, *self.first_step(codes != g)) for g in np.unique(codes)]
        fits, moves = [], []
        for point, h in zip(points, np.broadcast_to(bw, len(points)), strict=True):
            fits.append(
                local_glm(
                    self.family, self.x, self.y, point, h, weights=self.weights, offset=offset
                )
            )
            powers = np.vander(self.x - point, 3, increasing=True)
            mass = brute_force.weights_at(self.x, point, h, weights=self.weights)
            means = self.mean(np.where(mass > 0, powers @ fits[-1] + offset, 0))
            variance = self.variance(means)
            each = [
                newton_step(powers, mass * kept, variance, self.y - means - variance * (own - part))
                for kept, _, own in deleted
            ]
            count = len(deleted) if self.linear is not None else len(np.unique(codes[mass > 0]))
            moves.append(np.array(each) * np.sqrt((count - 1) / count))
        betas = np.array([each[1] - beta for each in deleted]) * np.sqrt(1 - 1 / len(deleted))
        return np.array(fits), np.array(moves), betas

    def jackknife(self, points, bw, ways=("g",)):
        """Return the index, its standard errors, and those of the linear coefficients."""
        parts = {}
        for names in subsets(ways):
            fits, moves, betas = self.scores(points, bw, names)
            parts[names] = np.r_[np.sum(moves[..., 0] ** 2, axis=1), np.sum(betas**2, axis=0)]
        variances = [-sum((-1) ** len(s) * parts[s] for s in subsets(names)) for names in parts]
        return fits[:, 0], *np.split(np.sqrt(np.max(variances, axis=0)), [len(points)])


def dummies(data, *names):
    return np.column_stack([pd.get_dummies(data[n], drop_first=True) for n in names]).astype(float)
