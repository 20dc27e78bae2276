"""A clustered sample with a cutoff at zero, and its jump by dense least squares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from clusternp import ClusterRD


def scores(seed=0, clusters=30, size=14):
    """y jumps by 0.6, which is 1 for each unit of the jump in d. `year` cuts across clusters."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(clusters), rng.integers(size // 2, 3 * size // 2 + 1, clusters))
    n, common = len(g), rng.normal(size=(2, clusters))[:, g]
    x = np.tanh(0.25 * common[0] + 0.6 * rng.normal(size=n))
    z, d = 0.5 * x + rng.normal(size=n), (rng.random(n) < 0.2 + 0.6 * (x >= 0)) * 1.0
    y = np.sin(2 * x + 1) + d + 0.2 * z + 0.3 * common[1] + 0.2 * rng.normal(size=n)
    others = {"w": rng.uniform(0.3, 3, n), "year": rng.integers(0, 12, n)}
    return pd.DataFrame({"y": y, "x": x, "d": d, "z": z, "g": g, **others})


def model(data, groups="g", formula="y ~ x", **options):
    return ClusterRD.from_formula(formula, data, groups, **options)


@dataclass
class Dense:
    """The local regression, with a dummy for every level of each effect."""

    data: pd.DataFrame
    half_width: float
    degree: int
    deriv: int = 0
    controls: tuple = ()
    absorb: tuple = ()
    weights: str | None = None

    @property
    def near(self):
        return self.data[self.data.x.abs() < self.half_width]

    def loadings(self, rows):
        x = rows.x.to_numpy()
        powers = np.vander(x, self.degree + 1, increasing=True)
        dummies = [pd.get_dummies(rows[name], dtype=float) for name in self.absorb]
        columns = np.hstack([powers * (x >= 0)[:, None], powers, rows[[*self.controls]], *dummies])
        weight = (1 - np.abs(x) / self.half_width) * (rows[self.weights] if self.weights else 1)
        root = np.sqrt(np.asarray(weight))
        return np.linalg.pinv(columns * root[:, None], 1e-11)[self.deriv] * root

    def jump(self, outcome="y", rows=None):
        rows = self.near if rows is None else rows
        return self.loadings(rows) @ rows[outcome].to_numpy()

    def scores(self, outcome="y", way="g"):
        """Each cluster's scaled move, as it is deleted from both sides; zero outside the window."""
        near, whole = self.near, self.jump(outcome)
        moves = {g: self.jump(outcome, near[near[way] != g]) - whole for g in near[way].unique()}
        scaled = pd.Series(moves) * np.sqrt((len(moves) - 1) / len(moves))
        return scaled.reindex(self.data[way].unique(), fill_value=0).to_numpy()

    def se(self, outcome="y", way="g"):
        return np.linalg.norm(self.scores(outcome, way))

    def df(self, way="g"):
        squares = pd.Series(self.loadings(self.near) ** 2).groupby(self.near[way].to_numpy()).sum()
        return min(squares.sum() ** 2 / (squares**2).sum(), len(squares) - 1)

    def worst_bias(self, curvature):
        x = self.near.x.to_numpy()
        return abs(curvature / 2 * self.loadings(self.near) @ (x**2 * np.sign(x)))
