"""Bandwidths that vary along one regressor.

A profile is a piecewise linear function of x, held as (knots, 2): places, and its values there. The
reach r(x) measures how sparse the data are: it is the standard deviation of the Gaussian window
around x that holds a fifth of the rows. The adaptive bandwidth is a power of the reach. A floor is
a profile of the least bandwidths at which a window holds enough values and clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.model_sample import ModelSample
from clusternp.dependence.ways import single_ways
from clusternp.engine.rows import Rows
from clusternp.engine.spans import least_half_width, with_neighbours
from clusternp.kernels import Kernel

# A bandwidth times this is the Epanechnikov's half-width, in which the window is defined. Other
# kernels take the same bandwidth, and so smooth as much.
HALF_WIDTH = sqrt(5)
# The reach takes in `_REACH_SHARE` of the rows. A smaller share would follow chance gaps in x, and
# a larger one would hardly adapt. No value counts for more than `_LARGEST_SHARE`, or a mass point
# would shrink the reach around it to nothing.
_REACH_SHARE, _LARGEST_SHARE = 0.2, 0.05
# With very few values, the reach takes in the most common one and this share of the others, so that
# it is never zero.
_REST_SHARE = 1 / 30
# Beyond this many distinct values, neighbours are merged, which moves the reach by under 1%.
_MOST_VALUES = 500
# Knots lie at most this many reaches apart. Fewer knots would put visible corners in the profile,
# and more would slow every candidate.
_KNOT_STEP = 0.25
# Weights affect the reach only if they shift the distribution function of x by more than `_TILTED`,
# and by more than `_BEYOND_CHANCE` times what unrelated weights would. Lower limits would let
# ordinary survey weights add noise to the window.
_TILTED, _BEYOND_CHANCE = 0.45, 1.5
# A window extends `FLOOR_MARGIN` times as far as the last row that it needs, since a row on its
# edge has no weight. It holds at least `FLOOR_CLUSTERS` clusters, below which standard errors are
# unreliable.
FLOOR_MARGIN, FLOOR_CLUSTERS = 1.1, 10
# With a family, or rare events, it also holds this many clusters with an outcome away from each
# limit, since the standard error rests on those.
EVENT_CLUSTERS = 20
# Where nearby clusters share shocks, it reaches into this many regions. With fewer, a curve along
# time follows the shocks and has no usable standard error. More would smooth real features away.
FLOOR_REGIONS = 4
# Floors are first computed only where they exceed the least reach divided by this, which is much
# faster. A narrower bandwidth has them computed in full, so the value affects speed alone.
_USUAL_NARROWING = 100


def along(profile: Floats, points: Floats) -> Floats:
    """Read a profile at (points, 1). It is linear between its knots, and flat beyond them."""
    return np.interp(points, profile[:, 0], profile[:, 1])


def _solve_reach(
    values: Floats, shares: Floats, places: Floats, target: float, guess: Floats | float = np.inf
) -> Floats:
    """Find r with sum(shares * exp(-((values - place) / r)**2 / 2)) equal to `target`."""
    squares = (values - places[:, None]) ** 2
    # In p = 1 / (2 r**2) the log of the sum is convex and falls, so Newton's steps never pass the
    # root from below, and one step from above leads there.
    p = np.full(len(places), 0.5) / guess / guess
    for _ in range(200):
        mass = np.exp(-p[:, None] * squares) * shares
        total = mass.sum(axis=1)
        excess = np.log(total / target)
        if np.abs(excess).max() < 1e-10:
            break
        p = np.maximum(p + excess * total / np.einsum("pv,pv->p", mass, squares), 0)
    return np.sqrt(0.5 / p)


def _equal_shares(shares: Floats) -> Ints:
    """Return where each of at most `_MOST_VALUES` groups of about equal share starts."""
    totals, marks = shares.cumsum(), (np.arange(_MOST_VALUES) - 1e-7) / _MOST_VALUES
    starts = np.searchsorted(totals, marks)
    # A value belongs to the group that holds the middle of its share.
    starts += totals[starts] - shares[starts] / 2 < marks
    return np.unique(starts[starts < len(shares)])


def tilted_masses(sample: ModelSample) -> Floats | None:
    """Return each value's weight, if the weights move the distribution of x far from the rows'."""
    if sample.weights is None:
        return None
    counts = sample.distinct[0][1]
    masses = np.add.reduceat(sample.rows.weight, counts.cumsum() - counts)
    shift = np.abs((masses - counts).cumsum()).max() / len(sample)
    # Weights that are unrelated to x move it by about this much, even if whole clusters share them.
    excess = np.bincount(sample.rows.cluster, sample.rows.weight - 1) / len(sample)
    chance = max(np.linalg.norm(excess), np.std(sample.rows.weight) / sqrt(len(sample)))
    if shift <= max(_TILTED, _BEYOND_CHANCE * chance):
        return None
    # Every row keeps a little mass, since the reach must take in more than one value.
    return masses + counts / 1000


def reach_profile(values: Floats, masses: Floats | Ints) -> Floats:
    """Return the reach r(x), the width of a Gaussian that holds a fifth of the mass."""
    ends, shares = values[[0, -1]], np.minimum(masses, _LARGEST_SHARE * masses.sum())
    shares = shares / shares.sum()
    # With very few values one of them holds a fifth by itself, at no reach at all.
    target = max(_REACH_SHARE, shares.max() + _REST_SHARE * (1 - shares.max()))
    if len(values) > _MOST_VALUES:
        starts = _equal_shares(shares)
        masses, moments = np.add.reduceat(shares, starts), values - ends[0]
        moments *= shares
        offsets = np.add.reduceat(moments, starts) / masses
        values, shares = ends[0] + offsets, masses
    knots, reach = ends, _solve_reach(values, shares, ends, target)
    while True:
        steps, nearer = np.diff(knots), np.minimum(reach[1:], reach[:-1])
        divisible = steps > 8 * np.spacing(np.abs(knots[1:]))
        coarse = np.flatnonzero(divisible & (steps > _KNOT_STEP * nearer))
        if not len(coarse):
            return np.column_stack([knots, reach])
        middles = knots[coarse] + steps[coarse] / 2
        guess = np.maximum((reach[1:] + reach[:-1]) / 2, steps)[coarse]
        knots = np.insert(knots, coarse + 1, middles)
        reach = np.insert(reach, coarse + 1, _solve_reach(values, shares, middles, target, guess))


def half_widths_over(
    span: Floats, x: Floats, ids: Ints, count: int, fragile: int = 0, least: float = 0.0
) -> Floats:
    """Return the profile of `least_half_width`, continued beyond the rows to the ends of `span`."""
    found = np.column_stack(least_half_width(x, ids, count, fragile, least))
    ends = np.c_[span, found[[0, -1], 1] + np.abs(span - x[[0, -1]])]
    return np.vstack([ends[:1][span[:1] < x[0]], found, ends[1:][span[1:] > x[-1]]])


def _demands(rows: Rows, degree: int) -> list[tuple[Floats, Ints, int, int]]:
    """Return what a window must hold of some rows, as arguments of `least_half_width`."""
    values, counts = rows.distinct
    needed, ranks, sources = degree + 2, np.arange(len(values), dtype=np.int32), rows.cluster
    # The jackknife deletes all the values that belong to one cluster alone, so together they count
    # as one source. A value that several clusters share is a source of its own.
    if len(values) < len(rows):
        starts = counts.cumsum() - counts
        owner = np.minimum.reduceat(rows.cluster, starts)
        shared = np.maximum.reduceat(rows.cluster, starts) > owner
        sources = np.where(shared, rows.n_clusters + ranks, owner)
    return [
        (values, ranks, needed, 0),
        (values, sources, needed, rows.n_clusters),
        (rows.lead, rows.cluster, min(FLOOR_CLUSTERS, ceil(rows.clusters_present / 2)), 0),
    ]


def floor_profiles(sample: ModelSample, kernel: Kernel, degree: int, least: float) -> list[Floats]:
    """Return bandwidths below which a fit of one degree higher, or its jackknife, may not exist.

    They are exact only where they exceed `least`. Otherwise nearly every row would need a knot.
    """
    scale = FLOOR_MARGIN / kernel.spread
    ways = single_ways(sample.ways)
    demands = [demand for way in ways for arm in way.arms for demand in _demands(arm, degree)]
    demands += [
        (rows.lead, rows.cluster, min(EVENT_CLUSTERS, ceil(rows.clusters_present / 2)), 0)
        for way in ways
        for rows in way.events
    ]
    for arm in sample.arms if sample.loss.fewest_rows else ():
        demands.append((arm.lead, np.arange(len(arm), dtype=np.int32), sample.loss.fewest_rows, 0))
    for way in (way for way in ways if way.dependence.regions is not None):
        regions = np.asarray(way.dependence.regions)[way.rows.cluster]
        present = np.count_nonzero(np.bincount(regions))
        demands.append((way.rows.lead, regions, min(FLOOR_REGIONS, ceil(present / 2)), 0))
    return [
        half_widths_over(sample.support[0], *demand, least / scale) * [1, scale]
        for demand in demands
    ]


def _across(profile: Floats, span: Floats) -> Floats:
    """Keep the knots that decide a profile between two places."""
    first, last = np.searchsorted(profile[:, 0], span)
    return profile[max(first - 1, 0) : last + 1]


def raised_to(floors: list[Floats], profile: Floats) -> Floats:
    """Return a profile that is nowhere below the floors, and as it was where they do not bind."""
    for floor in floors:
        above = floor[:, 1] > profile[:, 1].min()
        above[above] = floor[above, 1] > along(profile, floor[above, 0])
        if not above.any():
            continue
        # The knots beside a binding stretch keep the profile from rising any earlier.
        knots = np.union1d(profile[:, 0], floor[with_neighbours(above), 0])
        profile = np.column_stack([knots, np.maximum(along(profile, knots), along(floor, knots))])
    return profile


@dataclass(frozen=True, eq=False)
class Windows:
    """The adaptive windows of one sample, one for each typical bandwidth.

    If `sample` holds a working outcome, the `original` sets the reach and the floors.
    """

    sample: ModelSample
    kernel: Kernel
    degree: int
    power: float = 0.5
    original: ModelSample | None = None

    @property
    def given(self) -> ModelSample:
        """The sample as the model has it."""
        return self.sample if self.original is None else self.original

    @cached_property
    def _tilted(self) -> Floats | None:
        return tilted_masses(self.given)

    @cached_property
    def reach(self) -> Floats:
        """The profile of r(x)."""
        values, counts = self.given.distinct[0]
        of_rows = reach_profile(values, counts)
        if self._tilted is None:
            return of_rows
        # Rows with small weights are no less precise than others, so weights may only narrow the
        # reach.
        of_weights = reach_profile(values, self._tilted)
        knots = np.union1d(of_rows[:, 0], of_weights[:, 0])
        return np.c_[knots, np.minimum(along(of_rows, knots), along(of_weights, knots))]

    @cached_property
    def typical_reach(self) -> float:
        """The geometric mean of the reach over the rows, weighted if the reach is."""
        rows = self.given.rows
        reach, weight = along(self.reach, rows.lead), None if self._tilted is None else rows.weight
        return float(np.exp(np.average(np.log(reach, out=reach), weights=weight)))

    @property
    def _usual_least(self) -> float:
        return float(self.reach[:, 1].min()) / _USUAL_NARROWING

    @cached_property
    def _usual_floors(self) -> list[Floats]:
        return floor_profiles(self.given, self.kernel, self.degree, self._usual_least)

    @cached_property
    def _all_floors(self) -> list[Floats]:
        return floor_profiles(self.given, self.kernel, self.degree, 0.0)

    def _raised(self, profile: Floats, span: Floats | None = None) -> Floats:
        usual = profile[:, 1].min() > self._usual_least
        floors = self._usual_floors if usual else self._all_floors
        if span is not None:
            floors = [_across(floor, span) for floor in floors]
        return raised_to(floors, profile)

    def scaled(self, profile: Floats, factor: float) -> Floats:
        """Multiply a profile, also where a floor has set it, but never to below the floors."""
        return profile if factor == 1 else self._raised(profile * [1, factor])

    def pilot(self) -> Floats:
        """Return the profile whose half-width is twice the reach."""
        return self._raised(self.reach * np.array([1, 2 / HALF_WIDTH]))

    def profile(self, bw: float, span: Floats | None = None) -> Floats:
        """Return the profile that is `bw` where the reach is typical.

        Given a `span`, the floors are heeded only there, which is much quicker.
        """
        knots, reach = self.reach.T
        return self._raised(np.c_[knots, bw * (reach / self.typical_reach) ** self.power], span)
