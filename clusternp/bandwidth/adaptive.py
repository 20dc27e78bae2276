"""Choosing the size of a regression's window that follows the data."""

from dataclasses import replace
from functools import cache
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


def _on_nodes(rows: Rows, knots: Floats) -> Rows:
    """Share each row's weight and outcome between the two nearest nodes of a fine grid."""
    steps = _NODES_PER_KNOT * np.arange(len(knots))
    nodes = np.interp(np.arange(steps[-1] + 1), steps, knots)
    place = np.interp(rows.lead, knots, steps)
    below = place.astype(np.intp).clip(max=len(nodes) - 2)
    upper = rows.weight * (place - below)
    shares = (below, rows.weight - upper), (below + 1, upper)
    mass, total = (
        np.sum([np.bincount(at, w * each, len(nodes)) for at, w in shares], axis=0)
        for each in (1, rows.y)
    )
    mean = total / np.where(mass > 0, mass, 1)
    return Rows(nodes[:, None], mean, mass, np.zeros(len(nodes), dtype=np.int32), 1)


def _precision(windows: Windows, errors: Floats) -> Floats:
    """Return one over the local variance of `errors` at each row."""
    rows, knots = windows.sample.rows, windows.reach[:, 0]
    squares = replace(rows, y=errors**2)
    if len(rows) > 2 * _NODES_PER_KNOT * len(knots):
        squares = _on_nodes(squares, knots)
    return precision(windows, squares, rows)


def select_adaptive(windows: Windows, window: Floats, grid: Any, approximate: bool) -> Choice:
    """Carry out ``bw="adaptive"``: judge left-out errors against their local variance."""
    rows, top = windows.sample.rows, _WIDEST * windows.typical_reach / HALF_WIDTH
    first, last = np.flatnonzero(inside(rows.x, window))[[0, -1]]
    part, pilot = slice(first, last + 1), cache(lambda: pilot_errors(windows))
    quick = approximate and grid is None and len(rows) > condensed.FEWEST_ROWS
    if quick and (choice := condensed.search(windows, pilot, part, top, window)):
        return choice
    judged, weight = rows.take(part), (rows.weight * _precision(windows, pilot()))[part] / len(rows)

    def by_cluster(bw: float) -> Floats:
        errors = left_out_errors(windows, rows, judged, windows.profile(bw))
        np.copyto(errors, pilot()[part], where=np.isnan(errors))
        return np.bincount(judged.cluster, weight * errors**2, judged.n_clusters)

    return widest_tolerated(windows.sample, by_cluster, top, window, grid)
