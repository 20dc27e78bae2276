"""Both steps with a dummy for every level, fitted anew without each cluster."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from tests import brute_force


def spline(x, at=None):
    at = x if at is None else at
    count, values = min(int(np.ceil(1.5 * len(x) ** (1 / 3))), 60), np.unique(x)
    if len(values) <= count + 4:
        return 1.0 * (at[:, None] == values)
    knots = np.unique(np.quantile(x, np.linspace(0, 1, count + 2)))
    knots = np.r_[[x.min()] * 3, knots, [x.max()] * 3]
    return BSpline(knots, np.eye(len(knots) - 4), 3)(at)


def subsets(names):
    return [each for size in range(len(names)) for each in combinations(names, size + 1)]


class Refits:
    """`curves` labels the rows that share a spline, whose knots the `shaping` rows set.

    Each spline enters again times each of the columns in `treatment`.
    """

    def __init__(
        self, data, controls, absorb=(), weights=None, curves=None, shaping=True, treatment=()
    ):
        self.data, self.x, self.y = data, data.x.to_numpy(float), data.y.to_numpy()
        self.weights = np.ones(len(data)) if weights is None else data[weights].to_numpy()
        curves, blocks = np.zeros(len(data)) if curves is None else np.asarray(curves), []
        for label in np.unique(curves):
            own = spline(self.x[(curves == label) & shaping], self.x[curves == label])
            blocks.append(np.zeros((len(data), own.shape[1])))
            blocks[-1][curves == label] = own
        blocks += [block * np.asarray(d, float)[:, None] for d in treatment for block in blocks]
        effects = [pd.get_dummies(data[name]).to_numpy(float) for name in absorb]
        self.linear, self.count = np.column_stack([controls, *effects]), np.shape(controls)[1]
        self.columns = np.column_stack([self.linear, *blocks])
        self.scales = np.abs(self.columns).max(axis=0).clip(min=1e-300)

    def first_step(self, kept):
        """Return the controls' coefficients, the adjusted outcome and the weights."""
        weights = self.weights * kept
        root = np.sqrt(weights)
        scaled = self.columns * root[:, None] / self.scales
        theta = np.linalg.lstsq(scaled, self.y * root, rcond=1e-11)[0] / self.scales
        part = self.linear @ theta[: self.linear.shape[1]]
        return theta[: self.count], self.y - part + np.average(part, weights=weights), weights

    def curve(self, y, weights, points, bw, **options):
        each = zip(points, np.broadcast_to(bw, len(points)), strict=True)
        return np.array(
            [brute_force.fit(self.x, y, p, h, weights=weights, **options) for p, h in each]
        )

    def jackknife(self, estimator, ways):
        """Return ``estimator(beta, y, weights)`` on all rows, and its standard errors."""
        full, parts = estimator(*self.first_step(True)), {}
        for names in subsets(ways):
            codes = self.data.groupby(list(names)).ngroup().to_numpy()
            moved = [estimator(*self.first_step(codes != g)) - full for g in np.unique(codes)]
            parts[names] = np.sum(np.square(moved), axis=0) * (len(moved) - 1) / len(moved)
        variances = [-sum((-1) ** len(s) * parts[s] for s in subsets(names)) for names in parts]
        return full, np.sqrt(np.max(variances, axis=0))
