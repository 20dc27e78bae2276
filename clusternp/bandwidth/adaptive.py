"""Choosing the size of a window that follows the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import inside, parse_grid
from clusternp.bandwidth.profile import HALF_WIDTH, Windows, along
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.data.sample import Sample
from clusternp.engine.cells import kernel_sums
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import task
from clusternp.engine.smooth import local_fit
from clusternp.kernels import KERNELS

# Candidates run from the widest half-width, in typical reaches, down in equal ratios. They go below
# the usual number only while the least criterion is the last.
_WIDEST, _STEP, _USUAL_CANDIDATES, _MOST_CANDIDATES = 4.0, 2 ** (1 / 4), 21, 80
# A wider candidate is taken if it loses by no more than this many standard errors.
_TOLERATED = 1.0
# This share of the mean variance is added everywhere, so that no quiet stretch decides alone.
_VARIANCE_FLOOR = 0.01
# A large sample's local variance is summed over a grid this fine, which moves it by under 1e-7.
_NODES_PER_KNOT = 1000


def _left_out_errors(windows: Windows, judged: Rows, profile: Floats) -> Floats:
    rows, bw = windows.sample.rows, along(profile, judged.x)
    return local_fit(rows, judged.x, windows.kernel, bw, windows.degree, judged.cluster) - judged.y


def _on_nodes(rows: Rows, values: Floats, knots: Floats) -> tuple[Rows, Floats]:
    """Share each row's weighted values between the two nearest nodes of a fine grid."""
    steps = _NODES_PER_KNOT * np.arange(len(knots))
    nodes = np.interp(np.arange(steps[-1] + 1), steps, knots)
    place = np.interp(rows.lead, knots, steps)
    below = place.astype(np.intp).clip(max=len(nodes) - 2)
    upper = rows.weight * (place - below)
    shares = (below, rows.weight - upper), (below + 1, upper)
    totals = [sum(np.bincount(at, w * each, len(nodes)) for at, w in shares) for each in values.T]
    ones, cluster = np.ones(len(nodes)), np.zeros(len(nodes), dtype=np.int32)
    return Rows(nodes[:, None], ones, ones, cluster, 1), np.column_stack(totals)


def _local_variance(windows: Windows, errors: Floats) -> Floats:
    """Return the Gaussian-weighted mean square of `errors` around each row, over one reach."""
    rows, knots, reach = windows.sample.rows, *np.hsplit(windows.reach, 2)
    summed, values = rows, np.column_stack([errors**2, np.ones(len(rows))])
    if len(rows) > 2 * _NODES_PER_KNOT * len(knots):
        summed, values = _on_nodes(rows, values, knots[:, 0])
    squares, mass = kernel_sums(summed, knots.copy(), KERNELS["gaussian"], reach, values).T
    variance = np.interp(rows.lead, knots[:, 0], squares / mass)
    return variance + _VARIANCE_FLOOR * np.average(variance, weights=rows.weight)


@dataclass(frozen=True, eq=False)
class _Criterion:
    """Squared left-out errors over their local variance, in the rows of the weight window."""

    windows: Windows
    judged: Rows
    pilot_errors: Floats
    weight: Floats

    @classmethod
    def of(cls, windows: Windows, window: Floats) -> "_Criterion":
        sample, rows = windows.sample, windows.sample.rows
        errors = _left_out_errors(windows, rows, windows.pilot())
        # Where no window can spare a cluster, the mean is all that predicts it.
        errors = np.where(np.isnan(errors), rows.y, errors)
        # An exact fit leaves only rounding, which must not be scaled up into evidence.
        variance = np.maximum(_local_variance(windows, errors), 1e6 * sample.rounding)
        weight = rows.weight / np.where(variance > 0, variance, 1) / len(rows)
        first, last = np.flatnonzero(inside(rows.x, window))[[0, -1]]
        chosen = slice(first, last + 1)
        return cls(windows, rows.take(chosen), errors[chosen], weight[chosen])

    def by_cluster(self, bw: float) -> Floats:
        """Return each cluster's part of the criterion."""
        errors = _left_out_errors(self.windows, self.judged, self.windows.profile(bw))
        np.copyto(errors, self.pilot_errors, where=np.isnan(errors))
        return np.bincount(self.judged.cluster, self.weight * errors**2, self.judged.n_clusters)


def _first_tolerated(losses: list[Floats], totals: Floats, present: Floats) -> int:
    """Return the first candidate that the clusters cannot tell from the best."""
    best = int(totals.argmin())
    for number in range(best):
        excess = (losses[number] - losses[best])[present]
        # The small constant treats criteria that are equal but for rounding as equal.
        if excess.sum() <= _TOLERATED * np.sqrt(len(excess) * excess.var(ddof=1)) + 1e-10:
            return number
    return best


def widest_tolerated(
    sample: Sample, by_cluster: Callable[[float], Floats], top: float, window: Floats, grid: Any
) -> Choice:
    """Choose among bandwidths where the reach is typical, given each cluster's loss."""
    if grid is None:
        candidates, usual = top / _STEP ** np.arange(_MOST_CANDIDATES), _USUAL_CANDIDATES
    else:
        candidates = np.unique(parse_grid(sample, grid))[::-1]
        usual = len(candidates)
    losses, totals = [], []
    with task("Choosing the bandwidth", usual) as bar:
        for bw in candidates:
            losses.append(by_cluster(bw))
            totals.append(losses[-1].sum())
            bar.advance()
            if len(totals) >= usual and totals[-1] >= min(totals[:-1], default=0) - 1e-10:
                break
    chosen = _first_tolerated(losses, np.array(totals), sample.cluster_weights > 0)
    at_edge = len(totals) > 1 and chosen in (0, len(totals) - 1)
    return Choice(
        ADAPTIVE,
        selected=candidates[[chosen]],
        grid=candidates[: len(totals)][::-1].copy(),
        criterion=np.array(totals[::-1]),
        window=window,
        at_edge=at_edge,
        on_grid_edge=at_edge and grid is not None,
    )


def select_adaptive(windows: Windows, window: Floats, grid: Any) -> Choice:
    """Carry out ``bw="adaptive"`` for a regression."""
    criterion, top = _Criterion.of(windows, window), _WIDEST * windows.typical_reach / HALF_WIDTH
    return widest_tolerated(windows.sample, criterion.by_cluster, top, window, grid)
