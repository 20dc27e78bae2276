"""Cross-validation criteria, as functions of the bandwidth."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.arguments import in_criterion
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.engine.picks import staggered
from clusternp.engine.rows import Rows, unique_rows
from clusternp.engine.smooth import kernel_total, local_fit
from clusternp.kernels import Kernel

Criterion = Callable[[Floats], float]

# A bandwidth is infeasible if it leaves more than this share of the left-out fits undefined. With
# no allowance, one isolated row would dictate the bandwidth.
MAX_UNDEFINED_SHARE = 0.01
# With three or more regressors the criterion's cost is quadratic in the rows. Beyond `_MOST_EXACT`
# of them, unless bins can serve, it is evaluated at `_SUBSAMPLE`.
_MOST_EXACT, _SUBSAMPLE = 20_000, 10_000


def levels_of(sample: ModelSample) -> Ints | None:
    """Return each engine row's level of the finest fixed effect, if there is one."""
    step = sample.first_step
    if step is None or not step.effects:
        return None
    finest = max(step.effects, key=lambda effect: effect.count)
    return finest.codes[np.asarray(sample.origin)[sample.order]]


def within_levels(errors: Floats, weight: Floats, levels: Ints | None) -> Floats:
    """Return the errors less their weighted mean in each level of a fixed effect.

    Those effects were fitted beside the first step's spline, so a level's mean error is least for a
    window that traces the spline, however noisy it is.
    """
    if levels is None:
        return errors
    means = np.bincount(levels, weight * errors) / np.bincount(levels, weight).clip(min=1e-300)
    return errors - means[levels]


def is_large(sample: ModelSample) -> bool:
    """Whether a search in three or more regressors may take a short cut."""
    return len(sample) > _MOST_EXACT


def subsample_size(sample: ModelSample, approximate: bool) -> int:
    """Return at how many rows the criterion is evaluated, or 0 for all of them."""
    return _SUBSAMPLE if approximate and sample.dimension > 2 and is_large(sample) else 0


def _subsample(sample: ModelSample, chosen: Ints, count: int) -> tuple[Ints, Floats]:
    """Return `count` of the chosen rows, evenly spread, and the weight that each stands for."""
    rows = sample.rows
    # Sorting by every value, and then by the row's cluster, makes the rows' order irrelevant.
    ranks = unique_rows(np.c_[rows.x, rows.y, rows.weight])[1]
    marks = [np.bincount(rows.cluster, ranks**power)[rows.cluster] for power in (0, 1)]
    order = chosen[np.lexsort([each[chosen] for each in (*marks, ranks)])]
    # Equal steps could fall on one value of a gridded regressor every time.
    picked, times = np.unique(order[staggered(rows.weight[order], count)], return_counts=True)
    return picked, rows.weight[order].sum() / count * times


def scored_rows(sample: ModelSample, degree: int, window: Floats) -> Ints:
    """Return the engine's rows that count in the criterion."""
    x = sample.rows.x
    marks = [in_criterion(sample, q, values, window, degree) for q, values in enumerate(x.T)]
    chosen = np.flatnonzero(np.logical_and.reduce(marks))
    return chosen if len(chosen) else np.flatnonzero(inside(x, window))


def regression_criterion(
    sample: ModelSample,
    kernel: Kernel,
    degree: int,
    window: Floats,
    by_cluster: bool,
    count: int = 0,
    levels: Ints | None = None,
) -> Criterion:
    """Return the mean squared left-out residual in the window; NaN if too many are undefined.

    With a `count`, only so many residuals are taken, each still from a fit to all the rows. With
    the rows' `levels` of a fixed effect, they are taken within those.
    """
    rows = sample.rows if by_cluster else sample.rows.singletons
    chosen, weight = scored_rows(sample, degree, window), None
    if 0 < count < len(chosen):
        chosen, weight = _subsample(sample, chosen, count)
    return criterion_at(sample, rows, kernel, degree, chosen, weight, levels)


def criterion_at(
    sample: ModelSample,
    rows: Rows,
    kernel: Kernel,
    degree: int,
    chosen: Ints,
    weight: Floats | None = None,
    levels: Ints | None = None,
) -> Criterion:
    """Return that criterion over the `chosen` rows, with their own weights or others."""
    unbroken = chosen[-1] - chosen[0] < len(chosen)
    scored = rows.take(slice(chosen[0], chosen[-1] + 1) if unbroken else chosen)
    scored = scored if weight is None else replace(scored, weight=weight)
    buffer, levels = np.empty(len(scored)), None if levels is None else levels[chosen]

    def criterion(bw: Floats) -> float:
        where = scored.x, kernel, bw, degree, scored.cluster
        errors = local_fit(rows, *where, out=buffer, mix=scored.own_mix)
        errors -= scored.y
        if len(undefined := np.flatnonzero(np.isnan(errors))):
            if len(undefined) > MAX_UNDEFINED_SHARE * len(scored):
                return np.nan
            # These errors are the fit less the outcome, and the pilot's residuals the reverse.
            errors[undefined] = -sample.pilot.left_out.residual[chosen[undefined]]
        errors = within_levels(errors, scored.weight, levels)
        return float(np.einsum("i,i,i->", scored.weight, errors, errors)) / len(rows)

    return criterion


def density_criterion(
    sample: ModelSample, kernel: Kernel, by_cluster: bool, count: int = 0
) -> Criterion:
    """Return least-squares cross-validation: the integral of f^2 less twice the left-out mean."""
    rows = sample.rows if by_cluster else sample.rows.singletons
    n, d = len(rows), rows.dimension
    scored = rows
    if count:
        chosen, weight = _subsample(sample, np.arange(n), count)
        scored = replace(rows.take(chosen), weight=weight)
    own = (sample.cluster_weights if by_cluster else rows.weight)[scored.cluster]
    share = scored.weight / (n - own)
    # With one variable, each pair is summed once and doubled. Tied pairs are added separately.
    halved = d == 1 and bool(kernel.pieces)
    overlap = kernel.convolved(left_half=halved)
    tied = 0.0
    if halved:
        counts = sample.distinct[0][1]
        masses = np.add.reduceat(rows.weight, counts.cumsum() - counts)
        tied = float(np.sum(masses**2)) * kernel.convolution[0][2][0]

    def criterion(bw: Floats) -> float:
        pairs = np.einsum("i,i->", scored.weight, kernel_total(rows, scored.x, overlap, bw))
        square = (2 * pairs + tied if halved else pairs) * overlap.height**d / n**2
        cross = np.einsum("i,i->", share, kernel_total(rows, scored.x, kernel, bw, scored.cluster))
        return float((square - 2 * cross * kernel.height**d / n) / bw.prod())

    return criterion
