"""A local quantile by a linear program, and its smoothed form by quadrature."""

import numpy as np
from scipy import optimize

from benchmarks.designs.quantile_designs import DESIGNS
from clusternp import ClusterKernelReg


def draw(name="sine", seed=0):
    return DESIGNS[name](np.random.default_rng(seed))[0]


def model(data, formula="y ~ x", groups="g", **options):
    return ClusterKernelReg.from_formula(formula, data, groups, **options)


def local_terms(x, point, half_width, degree=1):
    u = np.asarray(x) - point
    return np.vander(u, degree + 1, increasing=True), (1 - (u / half_width) ** 2).clip(min=0)


def check_minimum(terms, y, weight, level):
    """The coefficients that minimise the check loss, as the multipliers of the dual program."""
    used = weight > 0
    bounds = np.c_[weight * (level - 1), weight * level][used]
    zeros = np.zeros(terms.shape[1])
    found = optimize.linprog(-np.asarray(y)[used], A_eq=terms[used].T, b_eq=zeros, bounds=bounds)
    return -found.eqlin.marginals


def smoothed(residuals, reach, level):
    """The score and the curvature of the check loss under a biweight kernel of that reach."""
    t = np.linspace(-1, 1, 200_001)
    kernel, u = 15 / 16 * (1 - t**2) ** 2, -residuals / reach
    below = np.interp(u, t, (kernel.cumsum() - kernel / 2) * (t[1] - t[0]))
    return level - below, np.interp(u, t, kernel) / reach


def deletions(terms, weight, scores, curvature, groups):
    """Return each cluster's move of the intercept by one Newton step, and its size."""
    moves, sizes = [], []
    loadings = np.linalg.solve(terms.T * (weight * curvature) @ terms, terms.T * weight)[0]
    for g in np.unique(groups[weight > 0]):
        kept = terms.T * weight * (groups != g)
        moves.append(np.linalg.solve(kept * curvature @ terms, kept @ scores)[0])
        sizes.append(np.sum((loadings**2 * curvature)[groups == g]))
    return np.array(moves), np.array(sizes)
