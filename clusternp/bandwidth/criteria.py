"""Cross-validation criteria, as functions of the bandwidth."""

from collections.abc import Callable

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import inside, judging
from clusternp.data.sample import Sample
from clusternp.engine.smooth import kernel_total, local_fit
from clusternp.kernels import Kernel

Criterion = Callable[[Floats], float]

MAX_UNDEFINED_SHARE = 0.01


def regression_criterion(
    sample: Sample, kernel: Kernel, degree: int, window: Floats, by_cluster: bool
) -> Criterion:
    """Return the mean squared left-out residual in the window; NaN if too many are undefined."""
    rows = sample.rows if by_cluster else sample.rows.singletons
    marks = [judging(sample, q, x, window, degree) for q, x in enumerate(rows.x.T)]
    chosen = np.flatnonzero(np.logical_and.reduce(marks))
    if not len(chosen):
        chosen = np.flatnonzero(inside(rows.x, window))
    unbroken = chosen[-1] - chosen[0] < len(chosen)
    judged = rows.take(slice(chosen[0], chosen[-1] + 1) if unbroken else chosen)
    buffer = np.empty(len(judged))

    def criterion(bw: Floats) -> float:
        errors = local_fit(rows, judged.x, kernel, bw, degree, judged.cluster, out=buffer)
        errors -= judged.y
        total = np.einsum("i,i,i->", judged.weight, errors, errors)
        if np.isnan(total):
            undefined = np.flatnonzero(np.isnan(errors))
            if len(undefined) > MAX_UNDEFINED_SHARE * len(judged):
                return np.nan
            errors[undefined] = sample.pilot.left_out.residual[chosen[undefined]]
            total = np.einsum("i,i,i->", judged.weight, errors, errors)
        return float(total) / len(rows)

    return criterion


def density_criterion(sample: Sample, kernel: Kernel, by_cluster: bool) -> Criterion:
    """Return least-squares cross-validation: the integral of f^2 less twice the left-out mean."""
    rows = sample.rows if by_cluster else sample.rows.singletons
    n, d = len(rows), rows.dimension
    own = sample.cluster_weights[rows.cluster] if by_cluster else rows.weight
    share = rows.weight / (n - own)
    # On a line each pair can be met once, from its upper member; tied pairs are added apart.
    halved = d == 1 and bool(kernel.pieces)
    overlap = kernel.convolved(left_half=halved)
    tied = 0.0
    if halved:
        counts = sample.distinct[0][1]
        masses = np.add.reduceat(rows.weight, counts.cumsum() - counts)
        tied = float(np.sum(masses**2)) * kernel.convolution[0][2][0]

    def criterion(bw: Floats) -> float:
        pairs = np.einsum("i,i->", rows.weight, kernel_total(rows, rows.x, overlap, bw))
        square = (2 * pairs + tied if halved else pairs) * overlap.height**d / n**2
        cross = np.einsum("i,i->", share, kernel_total(rows, rows.x, kernel, bw, rows.cluster))
        return float((square - 2 * cross * kernel.height**d / n) / bw.prod())

    return criterion
