"""Large clustered samples of several regressors, with a known surface."""

import numpy as np


def waves(x):
    return np.sin(2 * x[:, 0]) + np.cos(x[:, 1:]).sum(axis=1)


# Each design overrides some of the arguments of `draw`.
SURFACES = {
    "waves": {},
    "bump": {"surface": lambda x: waves(x) + 2 * np.exp(-16 * x[:, 0] ** 2)},
    "ridge": {"surface": lambda x: np.tanh(2 * x.sum(axis=1))},
    "first alone": {"surface": lambda x: np.sin(2 * x[:, 0])},
    "plane": {"surface": lambda x: x.sum(axis=1)},
    "ripples": {"surface": lambda x: waves(x) + 0.5 * np.sin(60 * x[:, 0])},
    "little noise": {"noise": 0.05},
    "skewed": {"change": lambda x: np.exp(0.8 * x)},
    "integers": {"change": lambda x: np.c_[x[:, 0], (3 * x[:, 1:]).round() / 3]},
    "heap at zero": {"change": lambda x: x.clip(min=-0.5) + 0.5},
    "correlated": {"change": lambda x: 0.8 * x[:, :1] + 0.4 * x},
    "cluster-level": {"between": 1.0},
    "pairs, weighted": {"size": 2, "weighted": True},
    "clusters of 100": {"size": 100},
}


def draw(
    n, d, rng, surface=waves, change=lambda x: x, noise=1.0, size=20, between=0.2, weighted=False
):
    """Return the model's arguments and the true surface at the rows.

    `between` is the share of the last regressor's variance that lies between the clusters.
    """
    groups, shares = np.arange(n) // size, np.append(np.full(d - 1, 0.2), between)
    common = rng.normal(size=(groups[-1] + 1, d + 1))[groups]
    x = change(np.sqrt(shares) * common[:, 1:] + np.sqrt(1 - shares) * rng.normal(size=(n, d)))
    y = surface(x) + noise * (0.45 * common[:, 0] + 0.9 * rng.normal(size=n))
    weights = rng.uniform(0.2, 3, n) if weighted else None
    return {"endog": y, "exog": x, "groups": groups, "weights": weights}, surface(x)
