"""The global search for a criterion's minimum.

Candidates lie on a lattice with steps of 1%, counted down from the widest bandwidth. A lattice,
unlike a continuous optimiser, gives the same answer whatever the units or the rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import inf, isnan, log

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.criteria import Criterion
from clusternp.engine.progress import current_task, task

STEP = 1.01
# The criterion can have several local minima, and this many of the lowest are refined. With several
# regressors, each bandwidth is searched in turn for at most `_ROUNDS` rounds. More of either would
# cost time, and fewer could stop at a worse minimum.
_MINIMA_REFINED = 3
_ROUNDS = 4
# A large sample is first scanned in double steps. The skipped candidates are then tried wherever
# the criterion is within a share `_CHANCE_ROWS` / n of its least value, since noise alone could put
# the minimum there.
_CHANCE_ROWS = 10

Line = Callable[[int], float]


@dataclass(frozen=True)
class Trace:
    """Every candidate tried, as (candidates, d), its criterion, and which one won."""

    grid: Floats
    criterion: Floats
    best: int


def lowest(values: dict[int, float], noise: float) -> int:
    """Return the key of the least value; among values equal up to rounding, the largest key."""
    least = min(values.values())
    limit = least + 1e-11 * abs(least) + noise
    return max(key for key, value in values.items() if value <= limit)


def _refine(line: Line, seen: dict[int, float], low: int, high: int, noise: float) -> None:
    """Close in on a minimum between two tried candidates until both its neighbours are worse."""
    previous = inf
    while True:
        near = {k: value for k, value in seen.items() if low <= k <= high}
        best = lowest(near, noise)
        low = max((k for k in near if k < best), default=best)
        high = min((k for k in near if k > best), default=best)
        left, right = best - low, high - best
        if left <= 1 and right <= 1:
            return
        rise_left, rise_right = seen[low] - seen[best], seen[high] - seen[best]
        bend = rise_left * right + rise_right * left
        toward = 1 if right >= left else -1
        if 0 < bend < inf and left + right < 0.75 * previous:
            move = round((rise_left * right**2 - rise_right * left**2) / (2 * bend)) or toward
        else:
            move = toward * max(1, round(0.38 * max(left, right)))
        previous = left + right if abs(move) > 1 else inf
        if not low < best + move < high:
            move = toward
        seen[best + move] = line(best + move)


def _scan(line: Line, start: int, limit: int, stride: int, noise: float) -> dict[int, float]:
    """Step down from 0 to `start`, and on towards `limit` while the minimum is the last step."""
    seen, k, feasible = {}, 0, False
    while True:
        seen[k] = line(k)
        # Narrowing only ever removes rows from a window, so nothing below is feasible either.
        if (seen[k] == inf and feasible) or k <= limit:
            return seen
        feasible |= seen[k] < inf
        if k <= start and (not feasible or lowest(seen, noise) != k):
            return seen
        k = max(k - stride, limit)


def _minima(seen: dict[int, float], noise: float) -> list[tuple[int, int, int]]:
    """Return each local minimum between its two neighbours."""
    keys = sorted(seen)
    brackets = [
        (keys[max(j - 1, 0)], k, keys[min(j + 1, len(keys) - 1)]) for j, k in enumerate(keys)
    ]
    return [
        b for b in brackets if seen[b[1]] < inf and lowest({k: seen[k] for k in b}, noise) == b[1]
    ]


def _fill_in(line: Line, seen: dict[int, float], stride: int, n: int, noise: float) -> None:
    """Add the candidates that a scan at twice `stride` passed over, wherever one could win."""
    least = min(seen.values())
    close = least + abs(least) * _CHANCE_ROWS / n
    promising = {k for _, k, _ in _minima(seen, noise)} | {k for k in seen if seen[k] < close}
    for low, high in pairwise(sorted(seen)):
        if promising & {low, high} and low < high - stride:
            seen[high - stride] = line(high - stride)


def _minimise(line: Line, seen: dict[int, float], noise: float, thorough: bool) -> int:
    minima = _minima(seen, noise)
    minima.sort(key=lambda bracket: seen[bracket[1]])
    for rank, (low, k, high) in enumerate(minima[:_MINIMA_REFINED]):
        depth = max(seen[low], seen[high]) - seen[k]
        if rank and seen[k] - depth > min(seen.values()):
            continue
        # A kernel with corners leaves small ripples in the criterion.
        for between in range(low + 4, high, 4) if thorough else ():
            seen[between] = line(between)
        _refine(line, seen, low, high, noise)
    return lowest(seen, noise)


def _strides(n: int, d: int) -> tuple[int, int]:
    """Return the lattice steps between the first candidates, and between those near a minimum.

    The steps are longer in larger samples, where each candidate costs more.
    """
    near = 70 if n > 300_000 else 35 if n > 10_000 or d > 1 else 16
    return 70 if n > 50_000 and d == 1 else near, near


@dataclass(frozen=True, eq=False)
class Lattice:
    """A criterion at whole numbers of steps below `top`, down to `limit`, and its values so far.

    A step is `unit` times 1%. Values closer than `noise` count as equal.
    """

    criterion: Criterion
    top: Floats
    limit: Floats
    noise: float
    unit: int = 1
    tried: dict[tuple[int, ...], float] = field(default_factory=dict, init=False)

    def steps_to(self, bw: Floats) -> Ints:
        """Return the position at or just below a bandwidth."""
        steps = np.log(bw / self.top) / log(STEP) / self.unit
        return np.minimum(0, np.floor(steps + 1e-6)).astype(int)

    @cached_property
    def last(self) -> Ints:
        """The lowest position."""
        return self.steps_to(self.limit)

    def bw_at(self, position: Ints) -> Floats:
        """Return the bandwidth at a position, or at each of several."""
        return self.top * STEP ** (self.unit * position)

    def value(self, position: Ints) -> float:
        """Return the criterion; infinite where it is infeasible."""
        key = tuple(position.tolist())
        if key not in self.tried:
            self.tried[key] = self.criterion(self.bw_at(position))
            if bar := current_task.get():
                bar.advance()
        return inf if isnan(self.tried[key]) else self.tried[key]

    def along(self, position: Ints, q: int) -> Line:
        """Return the criterion as a function of one regressor's steps."""
        return lambda k: self.value(np.where(np.arange(len(position)) == q, k, position))

    def descend(self, position: Ints, q: int, step: int) -> int:
        """Return the nearest minimum along one regressor, starting with steps of this length."""
        line = self.along(position, q)
        seen = _bracket(line, int(position[q]), int(self.last[q]), self.noise, step)
        return _minimise(line, seen, self.noise, thorough=False)

    def trace(self, best: Ints) -> Trace:
        """List the candidates tried."""
        keys = sorted(self.tried)
        values = np.array([self.tried[key] for key in keys])
        return Trace(self.bw_at(np.array(keys)), values, keys.index(tuple(best.tolist())))


def global_search(lattice: Lattice, start: Floats, scales: Floats, n: int) -> Ints:
    """Minimise from the top down to `start`, and as far as the limit if the minimum lies lower."""
    top, noise, d = lattice.top, lattice.noise, len(start)
    stride, near, across = (steps // lattice.unit for steps in (*_strides(n, d), 70))
    first, last = lattice.steps_to(start), lattice.last
    with task("Choosing the bandwidth", (10 - first.min() // stride) * (2 * d - 1)):
        # The first pass scales all the bandwidths together, in proportion to the standard
        # deviations. Each one stops at its own widest value.
        offset = np.log(scales / top * (top / scales).max()) / log(STEP) / lattice.unit
        offset = np.round(offset).astype(int)

        def together(k: int) -> float:
            return lattice.value((offset + k).clip(last, 0))

        seen = _scan(together, (first - offset).min(), (last - offset).min(), stride, noise)
        if near < stride:
            _fill_in(together, seen, near, n, noise)
        best = _minimise(together, seen, noise, thorough=d == 1 and stride == 16)
        position = (offset + best).clip(last, 0)
        for sweep in range(_ROUNDS if d > 1 and seen[best] < inf else 0):
            before = position.copy()
            for q in range(d):
                if sweep:
                    position[q] = lattice.descend(position, q, 2)
                    continue
                line, here = lattice.along(position, q), int(position[q])
                seen = _scan(line, first[q], last[q], across, noise) | {here: line(here)}
                position[q] = _minimise(line, seen, noise, thorough=False)
            if np.abs(position - before).max() <= 1:
                break

    if d == 1:
        for k in range(min(lattice.tried)[0] - stride, first[0] - 1, -stride):
            lattice.tried[(k,)] = np.nan
    return position


def _bracket(line: Line, here: int, limit: int, noise: float, step: int) -> dict[int, float]:
    """Walk downhill in doubling steps until the minimum has a worse candidate on each side."""
    seen = {here: line(here)}
    while True:
        best = lowest(seen, noise)
        sides = []
        if best == min(seen) and best > limit:
            sides.append(best - step)
        if best == max(seen) and best < 0:
            sides.append(best + step)
        if not sides:
            return seen
        for k in sides:
            k = min(max(k, limit), 0)
            seen[k] = line(k)
        step *= 2


def grid_search(criterion: Criterion, grid: Floats, noise: float) -> Trace:
    """Try exactly the candidates given."""
    values = np.empty(len(grid))
    with task("Choosing the bandwidth", len(grid)) as bar:
        for j, bw in enumerate(grid):
            values[j] = criterion(bw)
            bar.advance()
    order = np.argsort(grid.prod(axis=1), kind="stable")
    ranked = dict(enumerate(np.nan_to_num(values[order], nan=inf)))
    return Trace(grid, values, int(order[lowest(ranked, noise)]))
