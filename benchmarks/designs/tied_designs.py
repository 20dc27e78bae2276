"""Designs whose regressor has ties, with and without an effect of each value's own.

    x, groups, curve, outcomes = DESIGNS["grades"]()    # as in real_designs.py

Where values have their own effects, these are drawn afresh for each outcome, and `curve` is the
trend without them. The last four have none, and must not get worse.
"""

import numpy as np

from benchmarks.designs.real_designs import DRAWS, TAU, R, simulated


def with_value_effects(design, sd):
    x, groups, curve, outcomes = design
    value = np.unique(x, return_inverse=True)[1]
    effects = sd * np.random.default_rng(2).normal(size=(value.max() + 1, DRAWS))
    return x, groups, curve, outcomes + effects[value]


def drawn_from(values):
    """Give the regressor a real column's distribution, ties included."""
    values = np.sort(np.asarray(values, float))
    return lambda z, u, v: values[(u * len(values)).astype(int)]


def grades():
    averages = drawn_from(R("mlmRev", "Chem97").gcsescore.clip(lower=3))
    return simulated(averages, lambda x: 3 * np.tanh((x - 6) / 2), [12] * 200, lambda x: 1 + 0 * x)


def families():
    """Three people share an income, but the clusters given are the people."""
    x, _, curve, outcomes = simulated(lambda z, u, v: np.exp(z / 2), np.log, [1] * 2400)
    x = np.repeat(x[:200], 12)
    noise = outcomes - outcomes.mean(axis=1, keepdims=True)
    return x, np.repeat(np.arange(600), 4), curve, curve(x)[:, None] + noise


def lattice(values, curve, sizes, sd=0.5):
    return simulated(
        lambda z, u, v: np.floor(values * u) / values, curve, sizes, lambda x: sd + 0 * x
    )


def sine(x):
    return np.sin(TAU * x)


DESIGNS = {
    "grades": lambda: with_value_effects(grades(), 0.4),
    "families": lambda: with_value_effects(families(), 0.4),
    "months": lambda: with_value_effects(lattice(120, sine, [60] * 40), 0.2),
    "ages": lambda: with_value_effects(lattice(45, sine, [20] * 120), 0.15),
    "grades, smooth": grades,
    "ages, smooth": lambda: lattice(45, sine, [20] * 120),
    "ages, sharp": lambda: lattice(45, lambda x: np.exp(-((20 * (x - 0.5)) ** 2)), [20] * 120, 0.2),
    "twelve values": lambda: lattice(12, sine, [20] * 120, 0.2),
}
