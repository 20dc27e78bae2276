"""A test that a constant, or a line, leaves no pattern in the residuals."""

import numpy as np
from scipy import special

from clusternp._typing import Floats
from clusternp.engine.clusters.cells import map_sums
from clusternp.engine.picks import out_of_step
from clusternp.engine.rows import Rows
from clusternp.inference.bootstrap import WEBB_UP_TO, Resampler, fold_cells, fold_clusters
from clusternp.inference.critical import largest_normal, two_sided_pvalue
from clusternp.inference.scores import Scores
from clusternp.kernels import KERNELS

# The test uses three half-widths, given as shares of the weight window, each at this number of
# points. Wide windows detect smooth departures and narrow ones detect local bumps. They do not
# depend on y, because a cross-validated bandwidth would be narrow just when noise looks like a
# pattern.
_LADDER = ((1 / 2, 7), (1 / 5, 15), (1 / 12, 30))
LADDER_KERNEL = KERNELS["epanechnikov"]


def ladder(candidates: Floats, widths: Floats) -> list[tuple[Floats, Floats]]:
    """Return the test's bandwidths, each with its points, taken evenly from sorted `candidates`."""
    d, mass, found = len(widths), np.ones(len(candidates)), []
    for share, count in _LADDER:
        even = np.linspace(0, len(candidates) - 1, count * d).round().astype(int)
        bw = widths * share ** (1 / d) / LADDER_KERNEL.half_width
        found.append((candidates[out_of_step(candidates, mass, even)], bw))
    return found


def null_design(rows: Rows, linear: bool) -> Floats:
    """Return the columns of a constant, or of a line."""
    ones = np.ones((len(rows), 1))
    return np.c_[ones, (rows.x - rows.x.mean(axis=0)) / rows.x.std(axis=0)] if linear else ones


def null_residuals(rows: Rows, design: Floats) -> Floats:
    """Return the residuals of weighted least squares on those columns."""
    weighted = design * rows.weight[:, None]
    return rows.y - design @ np.linalg.solve(weighted.T @ design, weighted.T @ rows.y)


def largest_t_test(
    means: Floats, scores: Scores, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the largest |t| of some `means`, and the level at which their band first leaves 0."""
    covariance, df = scores.covariance(), scores.df()
    variance = np.diag(covariance)
    usable = (variance > 1e-16 * np.nanmax(variance, initial=0)) & (df > 0)
    if not usable.any():
        return np.nan, np.nan
    statistics = np.abs(means[usable]) / np.sqrt(variance[usable])
    as_normal = -special.ndtri(two_sided_pvalue(statistics, df[usable]).min() / 2)
    largest = largest_normal(covariance[np.ix_(usable, usable)], draws, rng)
    return float(statistics.max()), float((1 + (largest >= as_normal).sum()) / (draws + 1))


def polynomial_test(
    rows: Rows,
    windows: list[tuple[Floats, Floats]],
    linear: bool,
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Return the largest studentised local mean of the null's residuals, and its p-value."""
    design = null_design(rows, linear)
    weighted = design * rows.weight[:, None]
    inverse, residual = np.linalg.inv(weighted.T @ design), null_residuals(rows, design)
    if np.abs(residual).max() <= 1e-10 * np.abs(rows.y).max():
        return 0.0, 1.0

    def by_cluster(values: Floats) -> Floats:
        return fold_clusters(np.bincount(rows.cluster, values, rows.n_clusters))

    shift = inverse @ [by_cluster(column * residual) for column in weighted.T]
    products = np.array([[by_cluster(a * b) for a in weighted.T] for b in design.T])
    values, k = np.column_stack([design, residual]), design.shape[1]
    sums = []
    for points, bw in windows:
        sums += map_sums(
            lambda cells: fold_cells(cells, cells.sums[:, : k + 1], rows.n_clusters),
            rows,
            points,
            LADDER_KERNEL,
            bw,
            values,
        )
    local = np.concatenate(sums)
    # Fitting the null absorbs part of each local mean; the scores allow for that.
    absorbed = local[:, :k].sum(axis=2)
    own = local[:, k] - absorbed @ shift
    feedback = local[:, :k] - np.einsum("pa,abg->pbg", absorbed @ inverse, products)
    spread = np.linalg.norm(own, axis=1)
    informative = spread > 1e-8 * np.linalg.norm(local[:, k], axis=1)
    if not informative.any():
        return 0.0, 1.0
    own, feedback = own[informative], feedback[informative]
    statistic = float((np.abs(own.sum(axis=1)) / spread[informative]).max())
    resampler = Resampler(
        np.concatenate([np.broadcast_to(shift, feedback.shape), own[:, None]], axis=1),
        own,
        np.concatenate([feedback, np.zeros_like(own[:, None])], axis=1),
        np.eye(k + 1)[k],
    )
    few = int(np.count_nonzero(np.bincount(rows.cluster))) <= WEBB_UP_TO
    largest = resampler.statistics(draws, few, rng).max(axis=0)
    return statistic, float((1 + (largest >= statistic * (1 - 1e-9)).sum()) / (draws + 1))
