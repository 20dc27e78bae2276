"""The ingredients of the paper's variance, each at a set of points."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.clusters.cells import Cells, map_sums
from clusternp.engine.pooled import weight_and_total
from clusternp.engine.rows import Rows
from clusternp.inference.scores import ratio
from clusternp.kernels import Kernel


def lambda_hat(sizes: Ints, bw: Floats, cluster_level: Bools) -> float:
    """Return the sum of squared cluster sizes over n, times the individual-level bandwidths."""
    return float(np.sum(sizes**2.0) / sizes.sum() * bw[~cluster_level].prod())


def density(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Floats:
    """Return the kernel density estimate."""
    sums = weight_and_total(rows, points, kernel, bw)[0]
    return sums * np.prod(kernel.height / bw) / len(rows)


def own_factor(n: int, kernel: Kernel, bw: Floats, density: Floats) -> Floats:
    """Return the limit of the sum of squared smoother weights."""
    return ratio(np.array(kernel.roughness ** len(bw) / (n * bw.prod())), density)


def marginal_density(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, kept: Bools) -> Floats:
    """Return the density of some regressors alone, and 1 if there are none."""
    if not kept.any():
        return np.ones(len(points))
    order = np.argsort(rows.x[:, kept.argmax()])
    x = np.ascontiguousarray(rows.x[order][:, kept])
    margin = Rows(x, rows.y, rows.weight[order], rows.cluster[order], rows.n_clusters)
    return density(margin, np.ascontiguousarray(points[:, kept]), kernel, bw[kept])


def conditional_variance(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, residuals: Floats
) -> Floats:
    """Return the kernel-weighted mean of the squared residuals that are defined."""
    defined = ~np.isnan(residuals)
    squares = replace(rows, y=np.where(defined, residuals**2, 0), weight=rows.weight * defined)
    weight, total = weight_and_total(squares, points, kernel, bw)
    return ratio(total, weight)


def _pair_total(rows: Rows, values: Floats) -> float:
    weighted = rows.weight * values
    return float(
        np.sum(np.bincount(rows.cluster, weighted) ** 2 - np.bincount(rows.cluster, weighted**2))
    )


def pair_mean(rows: Rows, residuals: Floats) -> float:
    """Return the mean product of two residuals of one cluster, and 0 without pairs."""
    pairs = _pair_total(rows, np.ones(len(rows)))
    return _pair_total(rows, residuals) / pairs if pairs > 0 else 0.0


def _pair_sums(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, cluster_level: Bools, values: Floats
) -> Floats:
    """Sum the pair kernel's shape times v_j v_l, for each column v of `values`."""
    place = np.zeros((rows.n_clusters, cluster_level.sum()))
    if cluster_level.any():
        place[rows.cluster] = rows.x[:, cluster_level]

    def reduce(cells: Cells) -> Floats:
        sums, squares = np.hsplit(cells.sums, 2)
        # Both rows carry the cluster-level factor, which belongs in the pair kernel once.
        gaps = place[cells.cluster] - cells.spread(points[cells.part][:, cluster_level])
        shared = kernel.shape(gaps / bw[cluster_level]).prod(axis=1, keepdims=True)
        return cells.total((sums**2 - squares) / np.where(shared > 0, shared, np.inf))

    return np.concatenate(map_sums(reduce, rows, points, kernel, bw, values))


def joint_density(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, cluster_level: Bools
) -> Floats:
    """Return the density of two members of one cluster both lying at each point."""
    ones = np.ones((len(rows), 1))
    sums = _pair_sums(rows, points, kernel, bw, cluster_level, ones)[:, 0]
    scale = np.prod((kernel.height / bw) ** np.where(cluster_level, 1, 2))
    return ratio(np.maximum(sums, 0) * scale, np.array(_pair_total(rows, ones[:, 0])))


def conditional_covariance(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, cluster_level: Bools, residuals: Floats
) -> Floats:
    """Return the pair-kernel-weighted mean product of residuals; NaN where no pair is near."""
    defined = ~np.isnan(residuals)
    values = np.column_stack([np.where(defined, residuals, 0), defined])
    return ratio(*_pair_sums(rows, points, kernel, bw, cluster_level, values).T)


def normal_partner_density(rows: Rows, points: Floats, individual: Bools, scales: Floats) -> Floats:
    """Return the normal density of one member's regressors at x, given another's at x.

    Rows are weighted by their number of partners, which keeps the correlation below one. NaN if
    the members of a cluster do not differ.
    """
    if not individual.any():
        return np.ones(len(points))
    scale = scales[individual]
    partners = np.bincount(rows.cluster)[rows.cluster] - 1.0
    pairs = partners.sum()
    origin = rows.x[len(rows) // 2, individual]
    x = (rows.x[:, individual] - origin) / scale
    mean = np.einsum("i,iq->q", partners, x) / pairs
    x -= mean
    sums = np.column_stack([np.bincount(rows.cluster, column) for column in x.T])
    within = np.einsum("i,ia,ib->ab", partners, x, x) / pairs
    between = (np.einsum("ga,gb->ab", sums, sums) - np.einsum("ia,ib->ab", x, x)) / pairs
    if np.linalg.eigvalsh([within - between, within + between]).min() < 1e-12:
        return np.full(len(points), np.nan)
    slope = np.linalg.solve(within, between)
    covariance = within - between @ slope
    # Clipping only keeps far points, whose density is 0 anyway, from overflowing.
    at = ((points[:, individual] - origin) / scale - mean).clip(-1e9, 1e9)
    gap = at - at @ slope
    distance = (gap * np.linalg.solve(covariance, gap.T).T).sum(axis=1)
    return np.exp(-distance / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance)) / scale.prod()
