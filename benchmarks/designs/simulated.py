"""The designs of the coverage study."""

import numpy as np

from clusternp.simulation.designs import PAPER_SETUPS, Design, clustered_design, correlated_normal

SEED = 5
UNIT = {"regressor": "uniform", "window": (0.025, 0.975), "rho_x": 0.2, "rho_e": 0.3}
INSIDE = (0.1, 0.3, 0.5, 0.7, 0.9)
PAPER = {"sizes": [20] * 99 + [100], "rho_x": 0.5, "rho_e": 0.5}


def sine(x):
    return np.sin(2 * np.pi * x)


def nearly_linear(x):
    return x + 0.1 * x**2


def probability(x):
    return 0.4 + 0.2 * np.sin(2 * np.pi * x)


def growing(x):
    return 0.1 + x


def trial_curve(x, window, slope, bump):
    """A null or a modest alternative, scaled to the design's window."""
    u = (x - window[0]) / (window[1] - window[0]) - 0.5
    return 0.4 + slope * u + bump * np.exp(-25 * u**2)


def geometric_sizes(smallest, largest, count):
    return np.geomspace(smallest, largest, count).round().astype(int)


SPECIFICATIONS = {
    "setup 1": PAPER_SETUPS[1] | PAPER | {"points": (-1.5, -0.75, 0.0, 0.75, 1.5)},
    "setup 2": PAPER_SETUPS[2] | PAPER | {"points": (0.0, 0.2, 0.4, 0.6, 0.8)},
    "edges": UNIT | {"mean": sine, "sizes": [20] * 50, "points": (0.0, 0.05, 0.5, 0.95, 1.0)},
    "nearly linear": UNIT | {"mean": nearly_linear, "sizes": [20] * 50, "points": INSIDE},
    "30 unequal": UNIT | {"mean": sine, "sizes": geometric_sizes(4, 200, 30), "points": INSIDE},
    "growing variance": UNIT
    | {"mean": sine, "scale": growing, "sizes": geometric_sizes(3, 120, 50), "points": INSIDE},
    "binary": UNIT | {"mean": probability, "binary": True, "sizes": [20] * 60, "points": INSIDE},
    "cluster-level": UNIT | {"mean": sine, "rho_x": 1.0, "sizes": [10] * 100, "points": INSIDE},
    "10 clusters": UNIT | {"mean": sine, "sizes": [50] * 10, "points": INSIDE},
}


def design(name, **changes):
    return clustered_design(**(SPECIFICATIONS[name] | changes), name=name)


def surface(x):
    return np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] ** 2


def draw_two_regressors(rng):
    groups = np.repeat(np.arange(100), 10)
    x = np.column_stack([correlated_normal(rng, groups, 0.2), correlated_normal(rng, groups, 1.0)])
    return surface(x) + 0.5 * correlated_normal(rng, groups, 0.3), x, groups


TWO_REGRESSORS = Design(
    name="two regressors",
    draw=draw_two_regressors,
    mean=surface,
    points=((0.0, 0.0), (0.75, 0.0), (-0.5, 0.75)),
    window=((-1.5, 1.5), (-1.5, 1.5)),
)
