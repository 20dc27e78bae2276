"""Where a local polynomial extrapolates, and the wider window that stops it.

A fit is the sum of l_i y_i, with weights l that sum to one. If their absolute values sum to A, the
fit can leave the range of its window's outcomes by (A - 1) / 2 times that range. A is large where
the rows in the window lie close together, and to one side of the point.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.bandwidth.profile import HALF_WIDTH, Windows, along, floor_profiles, raised_to
from clusternp.data.model_sample import ModelSample
from clusternp.engine.basis import monomials
from clusternp.engine.clusters.cells import map_fit_cells
from clusternp.engine.newton import fit_points
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel

# A fit extrapolates where A exceeds `_TOLERATED` times its value at the edge of evenly spread rows.
# Lower limits would widen ordinary windows and add bias, and higher ones would let the curve swing
# across gaps. In the tails A is larger by chance, so the limit is higher there. Each tail holds
# `_TAIL_SHARE` of the rows, and at least `_TAIL_ROWS`.
_TOLERATED, _TOLERATED_IN_TAILS = 1.25, 2.5
_TAIL_SHARE, _TAIL_ROWS = 0.025, 20
# A window that extrapolates is widened until A falls to `_SOUND` of the limit, which leaves a
# margin for the places between two checks. A wider window is kept only if it lowers A by the factor
# `_WORTHWHILE`.
_SOUND, _WORTHWHILE = 0.8, 1.01
# For speed, the rows are merged into runs no longer than `_RUN` half-widths. Each run is then split
# `_FURTHER_CUTS` more times, since a tight clump merged into one row would lose its spread.
_RUN, _FURTHER_CUTS = 1 / 2, 2
# Runs are split slightly off centre. A value on a regular grid often lies exactly in the middle,
# where rounding would decide its side.
_CUT_AT = 0.4871
# A is checked at places `_PROBE_STEP` half-widths apart, as longer steps could miss a narrow gap.
# Where the widening differs by `_JUMP` between two places, the step is halved, up to `_ROUNDS`
# times.
_PROBE_STEP, _JUMP, _ROUNDS = 1 / 8, 1.25, 9
# A window widens by `_WIDENING` at a time. Beyond `_MODEST` times its first width, bias becomes the
# greater risk, so it stops as soon as A is within the limit.
_WIDENING, _MODEST = 2 ** (1 / 8), 2.0
# The warning about extrapolation checks at most this many points, to keep a long `predict` fast.
_MOST_CHECKED = 2000


def absolute_weight(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, degree: int) -> Floats:
    """Return A at each point, or NaN where the fit is undefined."""
    basis, where = monomials(points.shape[1], degree), (rows.singletons, points, kernel, bw)
    pick = np.zeros((len(points), basis.terms))
    pick[:, 0] = 1
    fits = fit_points(*where, basis, pick)
    totals = map_fit_cells(lambda cells: cells.total(np.abs(cells.mass)), *where, fits, False)
    return np.where(np.isnan(fits.selector[:, 0]), np.nan, np.concatenate(totals))


@cache
def _at_even_edge(kernel: Kernel, degree: int) -> float:
    x, ones = np.linspace(0, 2 * HALF_WIDTH, 400)[:, None], np.ones(400)
    even = Rows(x, ones, ones, np.zeros(400, dtype=np.int32), 1)
    return float(absolute_weight(even, x[:1], kernel, np.ones(1), degree)[0])


def extrapolates(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, degree: int) -> Bools:
    """Mark where a fit in several regressors extrapolates more than it would in a corner."""
    limit = _TOLERATED_IN_TAILS * _at_even_edge(kernel, degree) ** points.shape[1]
    return absolute_weight(rows, points, kernel, bw, degree) > limit


def _merged(rows: Rows, profile: Floats) -> Rows:
    """Return a row for each short run of the rows, at its middle one and with all its weight."""
    x, starts, cuts_left = rows.lead, np.zeros(1, dtype=np.int64), _FURTHER_CUTS
    while True:
        stops = np.append(starts[1:], len(x))
        low, high = x[starts], x[stops - 1]
        widths = HALF_WIDTH * np.minimum(along(profile, low), along(profile, high))
        long = high - low > _RUN * widths
        if not long.any():
            if not cuts_left:
                break
            long, cuts_left = high > low, cuts_left - 1
        places = np.minimum(low + _CUT_AT * (high - low), np.nextafter(high, low))[long]
        starts = np.sort(np.append(starts, np.searchsorted(x, places, side="right")))
    middle = rows.take((starts + stops) // 2)
    mass = np.add.reduceat(rows.weight, starts)
    return Rows(middle.x, middle.y, mass, middle.cluster, rows.n_clusters)


def _probes(profile: Floats, places: Floats) -> Floats:
    """Fill in between ascending `places` until they lie close together beside the window."""
    while True:
        steps, widths = np.diff(places), HALF_WIDTH * along(profile, places)
        coarse = steps > 1.001 * _PROBE_STEP * np.minimum(widths[1:], widths[:-1])
        coarse &= steps > 8 * np.spacing(np.abs(places[1:]))
        if not coarse.any():
            return places
        places = np.sort(np.append(places, (places[:-1] + steps / 2)[coarse]))


def _spread_over(places: Floats) -> Floats:
    """Keep at most `_MOST_CHECKED` of some ascending places, evenly in rank and in distance."""
    if len(places) <= _MOST_CHECKED:
        return places
    marks = np.linspace(places[0], places[-1], _MOST_CHECKED // 2)
    ranks = np.linspace(0, len(places) - 1, _MOST_CHECKED // 2).astype(int)
    return places[np.union1d(ranks, np.searchsorted(places, marks))]


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A polynomial of some `degree` in one regressor, whose bandwidth follows `profile`."""

    rows: Rows
    kernel: Kernel
    degree: int
    profile: Floats

    @cached_property
    def _runs(self) -> Rows:
        return _merged(self.rows, self.profile)

    def _excess_of(self, rows: Rows, x: Floats, bw: Floats) -> Floats:
        """Return A over its limit."""
        lead = self.rows.lead
        tail = min(max(int(_TAIL_SHARE * len(lead)), _TAIL_ROWS), len(lead) - 1)
        tolerated = np.where((x > lead[tail]) & (x < lead[~tail]), _TOLERATED, _TOLERATED_IN_TAILS)
        found = absolute_weight(rows, x[:, None], self.kernel, bw[:, None], self.degree)
        return found / (tolerated * _at_even_edge(self.kernel, self.degree))

    def _excess(self, x: Floats, bw: Floats) -> Floats:
        """Return A over its limit from the merged rows, or from all rows where it may be large."""
        found = self._excess_of(self._runs, x, bw)
        if (unsure := ~(found < _SOUND)).any():
            found[unsure] = self._excess_of(self.rows, x[unsure], bw[unsure])
        return np.nan_to_num(found)

    def at(self, x: Floats) -> Bools:
        """Mark the places where the fit extrapolates."""
        checked = _spread_over(np.unique(x))
        excess = self._excess(checked, along(self.profile, checked))
        return np.interp(x, checked, excess) > 1 if excess.max() > 1 else np.zeros(len(x), bool)

    def _needed(self, x: Floats) -> Floats:
        """Return wider bandwidths for the places that extrapolate, and zero elsewhere."""
        bw = along(self.profile, x)
        least = self._excess(x, bw)
        faulty, best, trial = least > 1, np.zeros(len(x)), bw.copy()
        widest = 2 * np.ptp(self.rows.lead[[0, -1]]) / HALF_WIDTH
        while True:
            enough = np.where(trial < _MODEST * bw, _SOUND, 1.0)
            pending = np.flatnonzero(faulty & (least > enough) & (trial < widest))
            if not len(pending):
                return best
            trial[pending] *= _WIDENING
            found = self._excess_of(self._runs, x[pending], trial[pending])
            better = found < least[pending] / _WORTHWHILE
            best[pending[better]], least[pending[better]] = trial[pending[better]], found[better]

    def widened(self) -> Floats:
        """Return the profile, raised only where the fit extrapolates inside the data's range."""
        places = _probes(self.profile, self.rows.lead[[0, -1]])
        needed = self._needed(places)
        for _ in range(_ROUNDS):
            # The widening can change abruptly. Locating the jump leaves the windows beside it
            # unchanged.
            widening = np.maximum(needed / along(self.profile, places), 1)
            jumps = np.flatnonzero(np.abs(np.diff(np.log(widening))) > np.log(_JUMP))
            if not len(jumps):
                break
            middles = places[jumps] + np.diff(places)[jumps] / 2
            places = np.insert(places, jumps + 1, middles)
            needed = np.insert(needed, jumps + 1, self._needed(middles))
        return raised_to([np.column_stack([places, needed])], self.profile)


def sound_profile(windows: Windows, bw: float, degree: int, adjust: float) -> Floats:
    """Return `adjust` times the profile of the typical `bw`, for a fit of the `degree` reported."""
    # The arms of a treatment are not checked one by one. Widening the window where an arm is absent
    # would trade a wide, honest interval for a narrow, biased one.
    setting = windows.given.rows, windows.kernel, degree
    profile = Extrapolation(*setting, windows.profile(bw)).widened()
    if adjust == 1:
        return profile
    return Extrapolation(*setting, windows.scaled(profile, adjust)).widened()


def sound_for_degree(sample: ModelSample, kernel: Kernel, degree: int, profile: Floats) -> Floats:
    """Raise a profile that was made for a lower degree, wherever this one needs more."""
    floors = floor_profiles(sample, kernel, degree - 1, float(profile[:, 1].min()))
    return Extrapolation(sample.rows, kernel, degree, raised_to(floors, profile)).widened()
