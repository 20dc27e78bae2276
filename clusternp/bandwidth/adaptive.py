"""Choosing the size of a regression's window that follows the data."""

from typing import Any

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth import condensed
from clusternp.bandwidth.arguments import inside
from clusternp.bandwidth.candidates import widest_tolerated
from clusternp.bandwidth.left_out import left_out_errors, pilot_errors, precision
from clusternp.bandwidth.profile import HALF_WIDTH, Windows
from clusternp.bandwidth.record import Choice
from clusternp.engine.rows import Rows

# The widest half-width, in typical reaches.
_WIDEST = 4.0
# A large sample's local variance is summed over a grid this fine, which moves it by under 1e-7.
_NODES_PER_KNOT = 1000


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


def _precision(windows: Windows, errors: Floats) -> Floats:
    """Return one over the local variance of `errors` at each row."""
    rows, knots = windows.sample.rows, windows.reach[:, 0]
    places, sums = rows, np.column_stack([errors**2, np.ones(len(rows))])
    if len(rows) > 2 * _NODES_PER_KNOT * len(knots):
        places, sums = _on_nodes(rows, sums, knots)
    return precision(windows, places, sums, rows)


def select_adaptive(windows: Windows, window: Floats, grid: Any, approximate: bool) -> Choice:
    """Carry out ``bw="adaptive"``: judge left-out errors against their local variance."""
    rows, top = windows.sample.rows, _WIDEST * windows.typical_reach / HALF_WIDTH
    first, last = np.flatnonzero(inside(rows.x, window))[[0, -1]]
    pilot, part = pilot_errors(windows), slice(first, last + 1)
    quick = approximate and grid is None and len(rows) > condensed.FEWEST_ROWS
    if quick and (choice := condensed.search(windows, pilot, part, top, window)):
        return choice
    judged, weight = rows.take(part), (rows.weight * _precision(windows, pilot))[part] / len(rows)

    def by_cluster(bw: float) -> Floats:
        errors = left_out_errors(windows, rows, judged, windows.profile(bw))
        np.copyto(errors, pilot[part], where=np.isnan(errors))
        return np.bincount(judged.cluster, weight * errors**2, judged.n_clusters)

    return widest_tolerated(windows.sample, by_cluster, top, window, grid)
