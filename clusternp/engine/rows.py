"""The engine's view of a sample: plain arrays, sorted by the first regressor."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import Loop
from clusternp.losses import SQUARES
from clusternp.losses.base import Loss

# Below `_FEWEST_PACKED` values, packing saves no time. A sample of `_PROBES` values is checked for
# ties first, since ties would force a second sort.
_FEWEST_PACKED, _PROBES = 50_000, 5000
# Bins number about this many times the root of the rows, with half of the edges at equal steps and
# half at equal counts. More would slow Newton's steps on them, and fewer would need another pass
# over the rows. Offsets within the second figure of each other, in the loss's unit, share a bin.
_BINS_PER_ROOT, _OFFSET_STEP = 8, 0.25


@Loop
def _counting_sort(keys: Ints, cursor: Ints, order: Ints) -> None:
    for i in range(len(keys)):
        order[cursor[keys[i]]] = i
        cursor[keys[i]] += 1


def group_by(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the stable order of int32 `keys`, and where each key starts in that order."""
    starts = np.concatenate([[0], np.bincount(keys, minlength=count).cumsum()])
    order = np.empty(len(keys), dtype=np.int64)
    _counting_sort(keys, starts.copy(), order)
    return order, starts


def sort_order(values: Floats) -> Ints:
    """Return ``np.argsort(values)``, several times sooner for many finite values without ties."""
    probes = values[:: len(values) // _PROBES + 1]
    if len(values) < _FEWEST_PACKED or not np.diff(np.sort(probes)).all():
        return np.argsort(values)
    # A processor set to flush tiny numbers would lose the position packed into a zero.
    if np.abs(values).min() < 1e-300:
        return np.argsort(values)
    # NumPy sorts numbers far faster than it sorts positions, so each value's position is stored in
    # its lowest bits.
    last_bits = (1 << len(values).bit_length()) - 1
    packed = values.view(np.int64) & ~last_bits
    packed |= np.arange(len(values))
    packed.view(float).sort()
    order, rough = packed & last_bits, packed & ~last_bits
    # Values that differ only in those bits are put right afterwards.
    same = rough[1:] == rough[:-1]
    close = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    order[close] = order[close][np.argsort(values[order[close]])]
    # The order of ties numbers the clusters, and so decides their bootstrap draws.
    return order if np.diff(values[order[close]]).all() else np.argsort(values)


def distinct_values(ordered: Floats) -> tuple[Floats, Ints]:
    """Return the distinct ones of some sorted values, with how often they occur."""
    fresh = np.append(True, ordered[1:] != ordered[:-1])
    if fresh.all():
        return ordered, np.broadcast_to(1, len(ordered))
    starts = np.flatnonzero(fresh)
    return ordered[starts], np.diff(starts, append=len(ordered))


def unique_rows(points: Floats) -> tuple[Ints, Ints]:
    """Return the positions of the distinct rows, in sorted order, and each row's rank there."""
    if (points[1:, 0] > points[:-1, 0]).all():
        return np.arange(len(points)), np.arange(len(points))
    single = points.shape[1] == 1 and points.dtype == float and np.isfinite(points).all()
    order = sort_order(np.ascontiguousarray(points[:, 0])) if single else np.lexsort(points.T[::-1])
    ordered = points.take(order, axis=0)
    fresh = np.ones(len(points), dtype=bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    rank = np.empty(len(points), dtype=np.int64)
    rank[order] = fresh.cumsum() - 1
    return order[fresh], rank


def _bin_of(ordered: Floats, count: int) -> Ints:
    """Number some sorted values by their bin, with `count` edges of each kind."""
    even = np.linspace(ordered[0], ordered[-1], count)
    edges = np.r_[even, ordered[np.arange(count) * len(ordered) // count]]
    starts = np.unique(np.searchsorted(ordered, edges))
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(ordered)))


@dataclass(frozen=True)
class Rows:
    """A sample sorted by its first regressor.

    Attributes
    ----------
    x : (n, d) ndarray
    y : (n,) ndarray
        Centred, so that a large mean costs no precision.
    weight : (n,) ndarray
        Positive, with mean one.
    cluster : (n,) int32 ndarray
        Codes below `n_clusters`; some codes may be unused.
    further : (n, k) ndarray or None
        Further columns, at most one in size. A fit uses them only if it is given a `mix`.
    loss : Loss
        Unless it is quadratic, `y` is not centred, and the cells hold the moments of a Newton step.
    offset : (n,) ndarray or None
        What each row adds to the index of that loss.
    shape : (n, k) ndarray or None
        The settings of a loss that differs between rows. The first is the row's own `Loss.unit`.
    start : (n,) ndarray or None
        A guess at each row's index without its offset, from which Newton's steps start.
    """

    x: Floats
    y: Floats
    weight: Floats
    cluster: Ints
    n_clusters: int
    further: Floats | None = None
    loss: Loss = SQUARES
    offset: Floats | None = None
    shape: Floats | None = None
    start: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def dimension(self) -> int:
        """The number of regressors."""
        return int(self.x.shape[1])

    @cached_property
    def lead(self) -> Floats:
        """The first regressor."""
        return np.ascontiguousarray(self.x[:, 0])

    @property
    def flat_further(self) -> Floats:
        """The further columns as the compiled loops take them, row after row."""
        return np.empty(0) if self.further is None else self.further.reshape(-1)

    @property
    def flat_offset(self) -> Floats:
        """Any offsets, as the compiled loops take them."""
        return np.empty(0) if self.offset is None else self.offset

    @property
    def flat_shape(self) -> Floats:
        """Any settings of the loss, as the compiled loops take them."""
        return np.empty((len(self), 0)) if self.shape is None else self.shape

    @cached_property
    def own_mix(self) -> Floats | None:
        """The weights on a local regression's polynomials that predict each row's outcome."""
        return None if self.further is None else np.c_[np.ones(len(self)), self.further]

    @cached_property
    def distinct(self) -> tuple[Floats, Ints]:
        """The first regressor's distinct values, with how often they occur."""
        return distinct_values(self.lead)

    @cached_property
    def clusters_present(self) -> int:
        """The number of clusters that have rows."""
        return int(np.count_nonzero(np.bincount(self.cluster)))

    @cached_property
    def second(self) -> tuple[Floats, Ints]:
        """The second regressor's values in ascending order, and each row's place among them."""
        values = np.ascontiguousarray(self.x[:, 1])
        order, rank = sort_order(values), np.empty(len(self), dtype=np.int32)
        rank[order] = np.arange(len(self), dtype=np.int32)
        return values[order], rank

    @cached_property
    def by_power(self) -> list["Rows"]:
        """The rows with their weights times the powers 0, 1 and 2 of their one further column."""
        column = self.flat_further
        return [replace(self, weight=self.weight * column**k, further=None) for k in range(3)]

    @cached_property
    def by_cluster(self) -> "Segments":
        """The rows gathered cluster by cluster."""
        return self.segments(self.cluster, self.n_clusters)

    @property
    def whole(self) -> "Segments":
        """The rows as one segment."""
        return Segments(self, np.array([0, len(self)]), np.empty(0, dtype=np.int64))

    @cached_property
    def run_end(self) -> Ints:
        """For each row, the next row that belongs to another cluster."""
        ends = np.append(np.flatnonzero(np.diff(self.cluster)) + 1, len(self))
        return np.repeat(ends, np.diff(ends, prepend=0))

    @cached_property
    def binned(self) -> "Rows":
        """The means of neighbouring rows with similar offsets. Tied values always share a bin."""
        count = int((_BINS_PER_ROOT * np.sqrt(len(self))) ** (1 / self.dimension) / 2) + 1
        code = _bin_of(self.lead, count)
        if self.dimension > 1:
            code = code * (2 * count + 1) + _bin_of(self.second[0], count)[self.second[1]]
        if self.offset is not None:
            steps = (self.offset - self.offset.min()) / (self.loss.unit(self.y) * _OFFSET_STEP)
            steps = steps.clip(max=400).astype(int)
            code = code * (steps.max() + 1) + steps
        mass = np.bincount(code, self.weight)
        used = np.flatnonzero(mass)

        def mean(values: Floats) -> Floats:
            return np.bincount(code, self.weight * values)[used] / mass[used]

        places = np.column_stack([x[0] + mean(x - x[0]) for x in self.x.T])
        offset = None if self.offset is None else mean(self.offset)
        cluster = np.zeros(len(used), dtype=np.int32)
        bins = Rows(places, mean(self.y), mass[used], cluster, 1, None, self.loss, offset)
        return bins.take(np.argsort(places[:, 0], kind="stable"))

    @cached_property
    def singletons(self) -> "Rows":
        """The same rows, each in a cluster of its own."""
        return replace(self, cluster=np.arange(len(self), dtype=np.int32), n_clusters=len(self))

    def take(self, chosen: Ints | slice) -> "Rows":
        """Select rows."""
        x = self.x[chosen] if isinstance(chosen, slice) else self.x.take(chosen, axis=0)
        vectors = self.y[chosen], self.weight[chosen], self.cluster[chosen]
        optional = self.further, self.offset, self.shape, self.start
        further, offset, shape, start = (None if v is None else v[chosen] for v in optional)
        return Rows(x, *vectors, self.n_clusters, further, self.loss, offset, shape, start)

    def segments(self, keys: Ints, count: int) -> "Segments":
        """Gather the rows by key, keeping their order within each key."""
        order, starts = group_by(keys, count)
        return Segments(self.take(order), starts, order)

    def window(self, lead: Floats, reach: Floats | float) -> tuple[Ints, Ints]:
        """Return row ranges that hold every row within the distance `reach` of each of `lead`."""
        padded = reach * (1 + 1e-9)
        return (
            np.searchsorted(self.lead, lead - padded, side="left"),
            np.searchsorted(self.lead, lead + padded, side="right"),
        )


@dataclass(frozen=True)
class Segments:
    """Rows in consecutive segments, each sorted by the first regressor.

    Segment s is ``starts[s]:starts[s + 1]``; `order` gives each row's original position.
    """

    rows: Rows
    starts: Ints
    order: Ints
