"""Slow, obvious versions of the estimators. They share no code with the package."""

from itertools import combinations_with_replacement
from math import factorial

import numpy as np
from scipy.optimize import brentq

SHAPES = {
    "epanechnikov": (5**0.5, lambda t: 3 / 4 * (1 - t**2)),
    "biweight": (7**0.5, lambda t: 15 / 16 * (1 - t**2) ** 2),
    "triangular": (6**0.5, lambda t: 1 - np.abs(t)),
    "uniform": (3**0.5, lambda t: np.full_like(t, 0.5)),
}
KERNEL_NAMES = [*SHAPES, "gaussian"]


def kernel(name, v):
    if name == "gaussian":
        return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)
    half_width, shape = SHAPES[name]
    return np.where(np.abs(v) <= half_width, shape(v / half_width), 0) / half_width


def columns(x):
    x = np.asarray(x, dtype=float)
    return x.reshape(len(x), -1)


def weights_at(x, point, bw, name="epanechnikov", weights=1.0):
    return (kernel(name, (columns(x) - point) / bw) / bw).prod(axis=1) * weights


def design(x, point, bw, degree):
    u = (columns(x) - point) / bw
    products = [
        product
        for order in range(degree + 1)
        for product in combinations_with_replacement(range(u.shape[1]), order)
    ]
    return np.column_stack([u[:, list(product)].prod(axis=1) for product in products]), products


def smoother(
    x, point, bw, degree=1, name="epanechnikov", weights=1.0, deriv=0, wrt=0, d=None, mix=(1,)
):
    """Return l, with the estimate l @ y, and the design's condition number.

    The polynomial enters again times each column of `d`, and `mix` weights the polynomials.
    """
    mass = weights_at(x, point, bw, name, weights)
    z, products = design(x, point, bw, degree)
    if d is not None:
        z = np.column_stack([z, *(z * column[:, None] for column in columns(d).T)])
    used = mass > 0
    scaled = z[used] * np.sqrt(mass[used])[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    if used.sum() < z.shape[1] or not norms.all() or np.linalg.cond(scaled / norms) > 1e12:
        return np.full(len(mass), np.nan), np.inf
    rows = slice(products.index((wrt,) * deriv), None, len(products))
    loading = np.zeros(len(mass))
    loading[used] = mix / norms[rows] @ np.linalg.pinv(scaled / norms)[rows] * np.sqrt(mass[used])
    step = np.broadcast_to(bw, columns(x).shape[1])[wrt]
    return loading * factorial(deriv) / step**deriv, np.linalg.cond(scaled / norms)


def fit(x, y, point, bw, **options):
    return smoother(x, point, bw, **options)[0] @ y


def residuals(x, y, bw, groups=None, weights=1.0, **options):
    """Residuals at every row, leaving out its cluster if `groups` is given."""
    x = columns(x)
    kept = [1 if groups is None else groups != groups[i] for i in range(len(y))]
    return y - [fit(x, y, x[i], bw, weights=weights * kept[i], **options) for i in range(len(y))]


def pilot(x, y, groups=None, weights=None):
    """Residuals and summed second derivatives of the additive quartic in standardised units."""
    x = columns(x)
    weights = np.ones(len(y)) if weights is None else weights
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    terms = [(q, p) for q in range(x.shape[1]) for p in range(1, min(5, len(set(x[:, q]))))]
    basis = np.column_stack([np.ones(len(y))] + [z[:, q] ** p for q, p in terms])
    bends = np.column_stack([0 * y] + [p * (p - 1) * z[:, q] ** max(p - 2, 0) for q, p in terms])
    residual, curvature = np.empty((2, len(y)))
    for label in [None] if groups is None else set(groups):
        mine = np.ones(len(y), bool) if groups is None else groups == label
        root = np.sqrt(weights) * (1 if groups is None else ~mine)
        beta = np.linalg.lstsq(basis * root[:, None], y * root, rcond=None)[0]
        residual[mine], curvature[mine] = (y - basis @ beta)[mine], (bends @ beta)[mine]
    return residual, curvature


def pair_sum(values, groups):
    same = (groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool)
    return values @ same @ values


def jackknife_differences(x, y, groups, point, bw, weights=1.0, **options):
    """Delete each cluster in turn; return the changes, scaled by sqrt((G_x - 1) / G_x)."""
    mass = weights_at(x, point, bw, options.get("name", "epanechnikov"), weights)
    count = len(set(groups[mass > 0]))
    full = fit(x, y, point, bw, weights=weights, **options)
    deleted = [
        fit(x, y, point, bw, weights=weights * (groups != label), **options)
        for label in np.unique(groups)
    ]
    return (full - np.array(deleted)) * np.sqrt((count - 1) / count)


def sandwich_se(x, y, groups, point, bw, cov_type, degree=1, weights=1.0):
    mass = weights_at(x, point, bw, weights=weights)
    used = mass > 0
    root = np.sqrt(mass[used])
    z = design(x, point, bw, degree)[0][used] * root[:, None]
    projector = np.linalg.pinv(z)
    error = y[used] * root - z @ projector @ (y[used] * root)
    total, labels = 0.0, set(groups[used])
    for label in labels:
        mine = groups[used] == label
        values, vectors = np.linalg.eigh(np.eye(mine.sum()) - z[mine] @ projector[:, mine])
        adjust = (vectors * values ** (-0.5 if cov_type == "cr2" else 0)) @ vectors.T
        total += (projector[0, mine] @ adjust @ error[mine]) ** 2
    if cov_type == "cr1":
        total *= (len(z) - 1) / (len(z) - z.shape[1]) * len(labels) / (len(labels) - 1)
    return np.sqrt(total)


def density_weights(x, point, bw, name, bounds, degree, sites=None):
    """Each row's corrected kernel, with moments by quadrature or over (values, lengths) `sites`."""
    if sites is None:
        nodes, rule = np.polynomial.legendre.leggauss(40)
        reach, axes = (SHAPES[name][0] if name in SHAPES else 9) * np.ones(len(point)) * bw, []
        for centre, half, (low, high) in zip(point, reach, bounds, strict=True):
            radii = np.array([max(low, centre - half), min(high, centre + half)]) - centre
            axes.append([centre + np.outer(radii, nodes + 1) / 2, np.outer(abs(radii), rule) / 2])
        places, lengths = (np.meshgrid(*(axis[k].ravel() for axis in axes)) for k in (0, 1))
        sites = np.column_stack([each.ravel() for each in places]), np.prod(lengths, axis=0).ravel()
    terms = design(sites[0], point, bw, degree)[0]
    gram = terms.T * weights_at(sites[0], point, bw, name, sites[1]) @ terms
    return weights_at(x, point, bw, name) * (
        design(x, point, bw, degree)[0] @ np.linalg.inv(gram)[0]
    )


def density_cv(x, groups, bw, name, weights):
    """Least-squares cross-validation, with the kernel's convolution found by quadrature."""
    x = columns(x)
    gaps = (x[:, None] - x) / bw
    half = SHAPES[name][0] if name in SHAPES else 12.0
    shift = np.abs(gaps)[..., None]
    # Gauss-Legendre is exact between the kinks of the two kernels.
    kinks = np.sort(np.concatenate([shift - half, 0 * shift, shift, 0 * shift + half], -1), -1)
    nodes, rule = np.polynomial.legendre.leggauss(40)
    middle, radius = (kinks[..., 1:] + kinks[..., :-1]) / 2, np.diff(kinks) / 2
    v = middle[..., None] + radius[..., None] * nodes
    overlap = ((kernel(name, v) * kernel(name, v - shift[..., None])) @ rule * radius).sum(-1)
    square = weights @ (overlap / bw).prod(axis=2) @ weights / weights.sum() ** 2
    others = (groups[:, None] != groups) * weights
    left_out = ((kernel(name, gaps) / bw).prod(axis=2) * others).sum(axis=1) / others.sum(axis=1)
    return square - 2 * np.average(left_out, weights=weights)


def reach(x, point):
    """The width of the Gaussian around `point` that holds a fifth of the capped counts."""
    values, counts = np.unique(x, return_counts=True)
    shares = np.minimum(counts, 0.05 * len(x))
    return brentq(
        lambda r: np.average(np.exp(-(((values - point) / r) ** 2) / 2), weights=shares) - 0.2,
        1e-9,
        1e9,
        maxiter=500,
    )


def varying_residuals(x, y, groups, bandwidths, weights, **options):
    """Leave-cluster-out residuals, with a bandwidth for each row."""
    return y - [
        fit(x, y, x[i], bandwidths[i], weights=weights * (groups != groups[i]), **options)
        for i in range(len(y))
    ]
