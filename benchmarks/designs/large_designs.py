"""Large samples that are awkward in one way each."""

import numpy as np

CURVES = {
    "sine": lambda x: np.sin(2 * x),
    "bump": lambda x: np.sin(2 * x) + 2 * np.exp(-16 * x**2),
    "line": lambda x: x,
    "nearly a line": lambda x: x + 0.02 * x**2,
    "jump": lambda x: 1.0 * (x > 0.3),
    "ripples": lambda x: 0.3 * np.sin(25 * x),
}
REGRESSORS = {
    "lognormal": np.exp,
    "very long tails": lambda x: np.sinh(3 * x),
    "rounded": lambda x: x.round(2),
    "integers": lambda x: (4 * x).round(),
    "heap": lambda x: np.maximum(x, -0.3),
    "gap": lambda x: x + 8 * (x > 0),
}
SIZES = {"singletons": 1, "pairs": 2, "clusters of 100": 100, "clusters of 5000": 5000}
CORRELATIONS = {"persistent": 0.95, "cluster-level": 1.0}
OTHERS = ["little noise", "uneven noise", "t(2.5) errors", "binary", "weights", "unequal clusters"]
NAMES = [*CURVES, *REGRESSORS, *SIZES, *CORRELATIONS, *OTHERS]


def draw(name, n, rng):
    """Return the arguments of the model. Unless named, the curve is a sine in clusters of 20."""
    groups = np.arange(n) // SIZES.get(name, 20)
    if name == "unequal clusters":
        groups = (300 * rng.pareto(1, n)).clip(max=n).astype(int)
    shared_x, shared_error = rng.normal(size=(2, groups.max() + 1))[:, groups]
    rho = CORRELATIONS.get(name, 0.2)
    x = rho**0.5 * shared_x + (1 - rho) ** 0.5 * rng.normal(size=n)
    own_error = rng.standard_t(2.5, n) if name == "t(2.5) errors" else rng.normal(size=n)
    scale = {"little noise": 0.01, "uneven noise": np.exp(x)}.get(name, 1)
    y = CURVES.get(name, CURVES["sine"])(x) + scale * (0.45 * shared_error + 0.9 * own_error)
    return {
        "endog": 1.0 * (y > 1.5) if name == "binary" else y,
        "exog": REGRESSORS.get(name, np.asarray)(x),
        "groups": groups,
        "weights": rng.lognormal(0, 1.2, n) if name == "weights" else None,
    }
