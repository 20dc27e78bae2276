"""Sums over the pairs of clusters that lie near each other, without storing the pairs.

Places are sorted into cubes as wide as the radius. A place's neighbours then lie in a few runs of
that order, so time grows with the number of pairs, and memory with the number of places.
"""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import Loop
from clusternp.engine.products import inner_products
from clusternp.engine.runtime import even_slices, map_chunks

# These are the columns of cubes, beside a place's own, that come later in the order.
_LATER_COLUMNS = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))
# With more cubes along each axis, their numbers would not fit in an int64.
_MOST_CUBES = 2e6
# One chunk looks at about this many pairs, and has at most this many places.
_PAIRS_AT_ONCE, _PLACES_AT_ONCE = 1 << 20, 1 << 11


@Loop
def _add_later(
    places: Floats,
    order: Ints,
    first: int,
    runs: Ints,
    radius: float,
    power: int,
    values: Floats,
    near: Ints,
    out: Floats,
) -> None:
    """Add the weighted values of the later neighbours of each place from `first` on."""
    for j in range(len(out)):
        x, y, z = places[first + j, 0], places[first + j, 1], places[first + j, 2]
        count, total = 0, out[j]
        for run in range(runs.shape[1]):
            for i in range(np.uint64(runs[j, run, 0]), np.uint64(runs[j, run, 1])):
                a, b, c = places[i, 0] - x, places[i, 1] - y, places[i, 2] - z
                # The processor cannot predict which are near, so counting is faster than a branch.
                near[np.uint64(count)] = i
                count += a * a + b * b + c * c <= radius * radius
        for step in range(count):
            other, weight = np.uint64(near[step]), 1.0
            if power:
                a, b, c = places[other, 0] - x, places[other, 1] - y, places[other, 2] - z
                weight = (1 - np.sqrt(a * a + b * b + c * c) / radius) ** power
            own = values[np.uint64(order[other])]
            for k in range(len(total)):
                total[k] += weight * own[k]


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Clusters at `places` in three dimensions, which are linked within a `radius`.

    Attributes
    ----------
    order, cube : (n,) ndarray
        The code of the cluster at each of the sorted places, and the number of its cube.
    runs : (n, 5, 2) ndarray
        The ranges of later places that may be within the radius.
    """

    places: Floats
    order: Ints
    cube: Ints
    runs: Ints
    radius: float

    @classmethod
    def of(cls, places: Floats, radius: float) -> "Neighbours":
        """Sort the places. One that is NaN takes no part."""
        known = np.flatnonzero(~np.isnan(places[:, 0]))
        offsets = places[known] - places[known].min(axis=0)
        side = max(radius * (1 + 1e-9), offsets.max() / _MOST_CUBES) or 1.0
        cubes = (offsets / side).astype(np.int64)
        base = int(cubes.max()) + 3
        keys = cubes @ [base**2, base, 1]
        order = np.argsort(keys, kind="stable")
        keys, rank = np.unique(keys[order], return_inverse=True)
        starts = np.r_[0, np.bincount(rank).cumsum()]
        shifts = np.array(_LATER_COLUMNS) @ [base**2, base]
        runs = starts[np.searchsorted(keys, keys[:, None, None] + shifts[:, None] + [-1, 2])][rank]
        runs[:, 0, 0] = np.arange(1, len(order) + 1)
        return cls(places[known[order]], known[order], rank, runs, float(radius))

    def products(self, values: Floats, power: int, joint: bool) -> Floats:
        """Return v'Kv for each column v of (clusters, k) values; if `joint`, u'Kv for each pair.

        Within the radius, K is this `power` of one less the distance over the radius.
        """
        values, candidates = np.ascontiguousarray(values), np.diff(self.runs).sum(axis=(1, 2))

        def run(part: slice) -> Floats:
            own, near = values[self.order[part]], np.empty(candidates[part].max() + 1, np.int64)
            # Each pair is met once, so a place counts half as its own neighbour.
            sums, where = own / 2, (self.places, self.order, part.start, self.runs[part])
            _add_later(*where, self.radius, power, values, near, sums)
            return inner_products(own, sums) if joint else np.einsum("gk,gk->k", own, sums)

        size = min(_PAIRS_AT_ONCE / max(candidates.mean(), 1), _PLACES_AT_ONCE)
        half = np.sum(map_chunks(run, even_slices(len(self.order), size), "Neighbours"), axis=0)
        return half + half.T
