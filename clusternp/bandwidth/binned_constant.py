"""The search for the constant bandwidths of two or three regressors, in a large sample.

It runs on `condensed` rows: globally on coarse bins, and then locally on bins that suit the result.
With three regressors the bins are coarser, so the exact criterion decides among the best few.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth import condensed
from clusternp.bandwidth.binned_surface import Surface
from clusternp.bandwidth.criteria import is_large
from clusternp.bandwidth.search import Lattice, Trace, global_search
from clusternp.data.model_sample import ModelSample
from clusternp.engine.progress import task

# The global search takes steps of this many percent. Shorter ones lead to the same place.
_COARSE_STEP = 14
# A half-width must span `_FEWEST_BINS` bins for its fit to mean anything. A minimum at fewer than
# `_ENOUGH_BINS` is sought again with `_ROUGH_BINS` in its half-width, `_ROUNDS` times at most.
_FEWEST_BINS, _ENOUGH_BINS, _ROUGH_BINS, _ROUNDS = 1.2, 1.8, 2.5, 6
# The last binned search takes steps of this many percent. By the number of regressors, it has the
# first of these pairs that leaves few enough cells: the bins in a half-width, and the multiple of
# the usual clusters that is kept. Less of either would add noise to the choice.
_FINE_STEP = 7
_FINE = {2: ((8, 4), (5, 4), (4, 1), (3, 0.5)), 3: ((3, 3), (2.5, 1), (2, 0.5))}
# Detail that is finer than the bins is looked for at bandwidths that fall by this factor in turn.
# It counts if it lowers the criterion by the second figure. A false alarm only costs time.
_NARROWER, _PLAIN_GAIN = 3, 0.005
# With three regressors the exact criterion is slow, so it only decides among this many candidates.
_FINALISTS = 3


def can_bin(sample: ModelSample) -> bool:
    """Whether bins pay. With more than three regressors, most would hold a single row."""
    if sample.treatment is not None:
        return False
    if sample.dimension == 2:
        return len(sample) > condensed.FEWEST_ROWS
    return sample.dimension == 3 and is_large(sample)


def _best(lattice: Lattice) -> list[Ints]:
    """Return the positions tried, best first. Of equal values, the wider comes first."""
    positions = [np.array(key) for key in sorted(lattice.tried, reverse=True)]
    return sorted(positions, key=lattice.value)


def _by_parabolas(lattice: Lattice, position: Ints, step: int) -> Ints:
    """Walk downhill in long steps, and return the bottom of a parabola along each regressor.

    Short steps would follow the ripples that the bins leave.
    """
    position, vertex = position.copy(), position.copy()

    def settles(q: int) -> bool:
        line, here = lattice.along(position, q), int(position[q])
        down, up = min(step, max(here - lattice.last[q], 0)), min(step, -here)
        lower, higher = line(here - down) - line(here), line(here + up) - line(here)
        if min(lower, higher) < -lattice.noise or (line(here) == inf and up):
            vertex[q] = position[q] = here - down if lower < higher else here + up
            return False
        bend = lower * up + higher * down
        if lattice.noise < bend < inf:
            vertex[q] = here + round((lower * up**2 - higher * down**2) / (2 * bend))
        return True

    settled, q = 0, 0
    while settled < len(position):
        settled, q = (settled + 1, (q + 1) % len(position)) if settles(q) else (0, q)
    return vertex


def _joined(stages: list[Lattice], best: Ints) -> Trace:
    """List the candidates of all stages, each at the value of the last stage that tried it.

    The bins leave out the scatter within cells, so a stage is moved to meet the next one.
    """
    exact = stages[-1]
    for stage in reversed(stages[:-1]):
        known = min(filter(np.isfinite, exact.tried.values()))
        least = stage.value(_best(stage)[0])
        for key, value in stage.tried.items():
            if value != least:
                exact.tried.setdefault(tuple(stage.unit * k for k in key), value - least + known)
    return exact.trace(best)


@dataclass(frozen=True, eq=False)
class BinnedSearch:
    """The search up to the bandwidth `top`. Values closer than `noise` count as equal."""

    surface: Surface
    top: Floats
    noise: float

    @cached_property
    def _exact(self) -> Lattice:
        return Lattice(self.surface.exact(), self.top, self.top * 1e-15, self.noise)

    def _half_widths(self, position: Ints) -> Floats:
        return self.surface.kernel.spread * self._exact.bw_at(position)

    def _binned(self, widths: Floats, effort: float = 1, unit: int = 1) -> Lattice | None:
        criterion = self.surface.binned(widths, effort)
        limit = _FEWEST_BINS * widths / self.surface.kernel.spread
        return criterion and Lattice(criterion, self.top, limit, self.noise, unit)

    def _zoom(self, position: Ints, widths: Floats) -> Ints | None:
        """Make the bins narrower until they no longer hold the minimum back."""
        for _ in range(_ROUNDS):
            if (self._half_widths(position) > _ENOUGH_BINS * widths).all():
                return position
            widths = self._half_widths(position) / _ROUGH_BINS
            if (rough := self._binned(widths)) is None:
                return None
            position = _by_parabolas(rough, position, 2 * _COARSE_STEP)
        return None

    def _hides_detail(self, bw: Floats, start: Floats) -> bool:
        """Whether the kept rows are plainly better predicted at some far narrower bandwidth."""
        criterion = self.surface.at_kept_rows()
        enough = criterion(bw) * (1 - _PLAIN_GAIN) - self.noise
        for narrowed in np.vstack([np.eye(len(bw)), np.ones(len(bw))]):
            candidate = bw / _NARROWER**narrowed
            while (candidate >= start).all() and not np.isnan(value := criterion(candidate)):
                if value < enough:
                    return True
                candidate = candidate / _NARROWER**narrowed
        return False

    def _finish(self, position: Ints, start: Floats) -> tuple[Lattice, Ints] | None:
        """Return the finest bins that pay, and the position that is chosen."""
        reach = self._half_widths(position)
        each = (self._binned(reach / count, effort) for count, effort in _FINE[len(start)])
        fine = next(filter(None, each), None)
        if fine is None:
            return None
        position = _by_parabolas(fine, position, _FINE_STEP)
        if self._hides_detail(fine.bw_at(position), start):
            return None
        if len(start) == 2:
            return fine, position
        fine.value(position)
        return fine, min(_best(fine)[:_FINALISTS], key=self._exact.value)

    def run(self, start: Floats) -> Trace | None:
        """Search down to `start` at least, or return None if the bins cannot be trusted."""
        sample, widths = self.surface.sample, self.surface.coarse_widths
        if (coarse := self._binned(widths, unit=_COARSE_STEP)) is None:
            return None
        roughly = global_search(coarse, start, sample.scales, len(sample))
        if coarse.value(roughly) == inf:
            return None
        with task("Choosing the bandwidth", 20 * len(start)):
            near = self._zoom(roughly * _COARSE_STEP, widths)
            found = None if near is None else self._finish(near, start)
        if found is None or self._exact.value(found[1]) == inf:
            return None
        return _joined([coarse, found[0], self._exact], found[1])
