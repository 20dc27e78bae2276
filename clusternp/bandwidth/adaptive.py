"""Choosing the overall size of a regression's adaptive window by cross-validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth import binned_adaptive, condensed
from clusternp.bandwidth.candidates import widest_tolerated
from clusternp.bandwidth.criteria import levels_of, within_levels
from clusternp.bandwidth.left_out import left_out_errors, pilot_errors, precision
from clusternp.bandwidth.profile import HALF_WIDTH, Windows
from clusternp.bandwidth.record import Choice
from clusternp.data.irregular import inside
from clusternp.engine.rows import Rows

# The widest candidate's half-width is this many typical reaches (see `profile`). A wider one would
# be close to a global fit, and a narrower one would add needless variance to a nearly straight
# curve.
_WIDEST = 4.0
# Under a log link a row's weight grows with its mean, so a wide window leans to one side and the
# cubic term's bias no longer cancels. With the usual limit, ``benchmarks/coverage/links.py`` covers
# 92% on "spending". A lower one than this lengthens the intervals for little gain.
_WIDEST_FOR_LOG = _WIDEST / 2**0.5
# A large sample's local variance is summed over a grid with this many nodes per knot, which changes
# it by less than 1e-7. A finer grid would save no time.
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


@dataclass(frozen=True, eq=False)
class Search:
    """The search of ``bw="adaptive"``, which scales left-out errors by their local variance."""

    windows: Windows
    window: Floats
    grid: Any
    approximate: bool

    @property
    def top(self) -> float:
        """The widest candidate."""
        widest = _WIDEST_FOR_LOG if self.windows.given.loss.multiplicative else _WIDEST
        return widest * self.windows.typical_reach / HALF_WIDTH

    @cached_property
    def scored(self) -> slice:
        """The rows in the weight window."""
        first, last = np.flatnonzero(inside(self.windows.sample.rows.x, self.window))[[0, -1]]
        return slice(first, last + 1)

    @cached_property
    def _pilot(self) -> Floats:
        return pilot_errors(self.windows)

    @cached_property
    def _scored_precision(self) -> Floats:
        """One over the local variance, for each scored row."""
        return _precision(self.windows, self._pilot)[self.scored]

    @cached_property
    def _levels(self) -> Ints | None:
        levels = levels_of(self.windows.given)
        return None if levels is None else levels[self.scored]

    def _exact(self, without_value: bool, least: float) -> Choice:
        windows, rows = self.windows, self.windows.sample.rows
        scored = rows.take(self.scored)
        weight = scored.weight * self._scored_precision / len(rows)

        def by_cluster(bw: float) -> Floats:
            errors = left_out_errors(windows, rows, scored, windows.profile(bw), without_value)
            np.copyto(errors, self._pilot[self.scored], where=np.isnan(errors))
            errors = within_levels(errors, weight, self._levels)
            return np.bincount(scored.cluster, weight * errors**2, scored.n_clusters)

        return widest_tolerated(windows.sample, by_cluster, self.top, self.window, self.grid, least)

    def choose(self, without_value: bool = False, least: float = 0.0) -> Choice:
        """Choose a bandwidth of at least `least`, by predicting each row from the other clusters.

        With `without_value`, the rows that share its value of the regressor are left out too.
        """
        large, binned = len(self.windows.sample) > condensed.FEWEST_ROWS, None
        can_bin = self._levels is None or self.windows.given.treatment is None
        if large and can_bin and self.approximate and self.grid is None:
            setting = self.windows, lambda: self._pilot, self.scored, self.top, self.window
            binned = binned_adaptive.search(*setting, without_value, least)
        return binned or self._exact(without_value, least)
