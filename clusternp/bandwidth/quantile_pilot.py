"""What the fit of a quantile needs to know of each row: a guess, a sparsity and a smoothing.

Local polynomials are fitted at knots, and each row takes the values of its nearest knot. The
smoothing depends on the residuals and the fit on the smoothing, so the two are found in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.profile import HALF_WIDTH, along, floor_profiles, raised_to
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_family import GUESS, SPARSITY
from clusternp.engine.basis import Basis, count_further, monomials
from clusternp.engine.newton import minimise
from clusternp.engine.pooled import point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.kernels import KERNELS
from clusternp.losses import SQUARES
from clusternp.losses.quantile import CELL, Quantile, within_cells

# The first pilot's half-width is this many standard deviations of one regressor, or of each of
# several. A narrower one would be noisy, and a wider one would count curvature as spread.
_ALONG_ONE, _ALONG_SEVERAL = 0.8, 2.0
# Knots lie at most this many half-widths apart. Several regressors have this many knots.
_KNOT_STEP, _SURFACE_KNOTS = 0.75, 100
# A window's rows are thinned to about this many, or to so many times `Loss.fewest_rows`, which
# gives the sparsity to some 10%. With several regressors, all rows are thinned to ten times as
# many.
_ENOUGH, _TIMES_FEWEST = 1500, 15
# This stands for `Loss.settled`, as a pilot need not be exact.
_ROUGHLY = 0.03
# The turns stop once nine in ten sparsities have moved by under this factor, or after so many.
_SETTLED, _MOST_TURNS = 1.25, 5
_KERNEL = KERNELS["epanechnikov"]

Bandwidths = Callable[[Floats], Floats]


def _knots(rows: Rows, bw_for: Bandwidths, scales: Floats) -> tuple[Floats, Callable[..., Ints]]:
    """Return the knots, and what finds the nearest to each of some points."""
    if rows.dimension > 1:
        picked = np.linspace(0, len(rows) - 1, _SURFACE_KNOTS).astype(int)
        knots = np.unique(rows.x[picked], axis=0)
        tree = scipy.spatial.KDTree(knots / scales)
        return knots, lambda x: tree.query(x / scales)[1]
    x = rows.distinct[0]
    steps = np.diff(x) / (_KNOT_STEP * _KERNEL.spread * bw_for(x[1:, None]).ravel())
    places = x[np.unique(np.r_[0, steps.clip(max=1).cumsum()].astype(int), return_index=True)[1]]
    places = np.union1d(places, x[-1:])
    return places[:, None], lambda x: np.searchsorted((places[1:] + places[:-1]) / 2, x[:, 0])


def _strides(rows: Rows, arms: list[Ints], bw_for: Bandwidths, enough: int) -> Floats:
    """Return how many rows each stands for, if windows are thinned to `enough` of each arm."""
    found = np.ones(len(rows))
    for arm in (arm for arm in arms if len(arm) > enough):
        if rows.dimension > 1:
            found[arm] = max(len(arm) / (10 * enough), 1)
            continue
        x, probes = rows.lead[arm], np.linspace(0, len(arm) - 1, 500).astype(int)
        reach = _KERNEL.spread * bw_for(x[probes, None]).ravel()
        counts = np.searchsorted(x, x[probes] + reach) - np.searchsorted(x, x[probes] - reach)
        found[arm] = np.interp(np.arange(len(arm)), probes, counts / enough).clip(min=1)
    return found


def _polynomials(
    rows: Rows, knots: Floats, bw: Floats, basis: Basis, fits: Floats, own: Ints
) -> Floats:
    """Return each row's value of the polynomial of its `own` knot."""
    u = (rows.x - knots[own]) / (_KERNEL.unit * (bw[own] if bw.ndim > 1 else bw))
    variables, found = [*u.T, *(() if rows.further is None else rows.further.T)], np.zeros(len(u))
    for coefficients, powers in zip(fits.T, basis.powers, strict=False):
        term = coefficients[own]
        for variable in np.repeat(np.arange(len(powers)), powers):
            term *= variables[variable]
        found += term
    return found


@dataclass(frozen=True, eq=False)
class _Thinned:
    """Some `rows`, each with its arm, half its cell's width and the rows that it stands for."""

    loss: Quantile
    rows: Rows
    arm: Ints
    cells: Floats
    stride: Floats
    knots: Floats
    bw: Floats

    @cached_property
    def _windows(self) -> list[list[tuple[Ints, Floats]]]:
        """The rows of each arm in each knot's window, with their weights."""
        rows, found = self.rows, []
        half_widths = _KERNEL.spread * np.broadcast_to(self.bw, self.knots.shape)
        ranges = zip(*rows.window(self.knots[:, 0], half_widths[:, 0]), strict=True)
        for knot, half_width, (start, stop) in zip(self.knots, half_widths, ranges, strict=True):
            u = (rows.x[start:stop] - knot) / half_width
            weight = rows.weight[start:stop] * np.prod((1 - u * u).clip(min=0), axis=1)
            each = (np.flatnonzero((weight > 0) & (self.arm[start:stop] == k)) for k in (0, 1))
            found.append([(start + own, weight[own]) for own in each])
        return found

    @cached_property
    def counts(self) -> Floats:
        """The effective number of rows, before thinning, as (knots, arms)."""
        return np.array(
            [
                [w.sum() ** 2 / (w**2 @ (1 / self.stride[i])) if len(i) else 1 for i, w in arms]
                for arms in self._windows
            ]
        )

    def sparsities(self, residuals: Floats) -> Floats:
        """Return them as (knots, arms). A window with few rows takes that of all the rows."""
        spread, loss = within_cells(residuals, self.cells), self.loss
        pooled, fewest = loss.sparsity(spread, self.rows.weight), loss.fewest_rows / 2
        found = [
            [loss.sparsity(spread[i], w) if len(i) >= fewest else pooled for i, w in arms]
            for arms in self._windows
        ]
        return np.clip(found, 1e-9 * loss.unit(self.rows.y), None)


def _pilot_of(
    loss: Quantile,
    rows: Rows,
    y: Floats,
    arm: Ints,
    bw_for: Bandwidths,
    degree: int,
    scales: Floats,
) -> Floats:
    """Return the pilot of the engine's rows, whose outcomes were `y`."""
    arms = [np.flatnonzero(arm == k) for k in (0, 1)]
    stride = _strides(rows, arms, bw_for, max(_ENOUGH, _TIMES_FEWEST * loss.fewest_rows))
    fresh = (np.diff((0.5 + (1 / stride[own]).cumsum()).astype(int), prepend=0) > 0 for own in arms)
    kept = np.sort(np.concatenate([own[new] for own, new in zip(arms, fresh, strict=True)]))
    few = rows.take(kept)
    outcome = few.y if few.offset is None else few.y - few.offset
    few = replace(
        few,
        y=outcome,
        weight=few.weight * stride[kept],
        offset=None,
        loss=replace(loss, settled=_ROUGHLY),
    )
    knots, nearest = _knots(few, bw_for, scales)
    bw, own = bw_for(knots), nearest(few.x)
    thinned = _Thinned(loss, few, arm[kept], loss.ties.cells(y[kept]), stride[kept], knots, bw)
    basis = monomials(rows.dimension, degree, count_further(rows.own_mix))
    squares = replace(few, y=loss.trimmed(few.y), loss=SQUARES)
    fits = solve(point_moments(squares, knots, _KERNEL, bw, basis), basis)
    # Where no polynomial is defined, the median of all rows has to do.
    fits = np.where(np.isnan(fits), np.median(few.y) * np.eye(1, basis.terms), fits)
    guess = _polynomials(few, knots, bw, basis, fits, own)
    sparsity = thinned.sparsities(few.y - guess)
    for _ in range(_MOST_TURNS):
        reach = loss.reach(sparsity, thinned.counts)[own, thinned.arm]
        setting = replace(few, shape=loss.shape(reach, thinned.cells), start=guess)
        found = minimise(setting, knots, _KERNEL, bw, basis)[0]
        fits = np.where(np.isnan(found), fits, found)
        guess, before = _polynomials(few, knots, bw, basis, fits, own), sparsity
        sparsity = thinned.sparsities(few.y - guess)
        if np.quantile(np.abs(np.log(sparsity / before))[own, thinned.arm], 0.9) < np.log(_SETTLED):
            break
    own = nearest(rows.x)
    tables = (
        table.ravel()[2 * own + arm] for table in (sparsity, loss.reach(sparsity, thinned.counts))
    )
    return np.column_stack([_polynomials(rows, knots, bw, basis, fits, own), *tables])


def _arm_of(sample: ModelSample) -> Ints:
    return np.zeros(len(sample), np.int8) if sample.treatment is None else 1 * sample.in_arms[1]


def _first_window(sample: ModelSample) -> Floats:
    """Return a wide profile, or for several regressors their bandwidths."""
    if sample.dimension > 1:
        return _ALONG_SEVERAL * sample.scales / HALF_WIDTH
    least = _ALONG_ONE * sample.scales[0] / HALF_WIDTH
    profile = np.c_[sample.support[0], [least, least]]
    return raised_to(floor_profiles(sample, _KERNEL, 1, least), profile)


def quantile_pilot(sample: ModelSample, window: Floats | None = None, degree: int = 2) -> Floats:
    """Return a `ModelSample.quantile_pilot` for a profile or bandwidths; by default a wide one."""
    curve, loss = sample.on_curve, sample.quantile
    assert loss is not None
    window = _first_window(curve) if window is None else window

    def bw_for(points: Floats) -> Floats:
        return along(window, points) if window.ndim > 1 else window

    degree = min(degree, min(len(values) for values, _ in curve.distinct) - 1)
    y = np.asarray(curve.y)[curve.order]
    found = _pilot_of(loss, curve.fitted_rows, y, _arm_of(curve), bw_for, degree, curve.scales)
    if curve is sample:
        return found
    whole = np.tile(np.median(found, axis=0), (len(sample), 1))
    whole[sample.smoothed[sample.order]] = found
    codes = sample.separate_code(sample.rows.lead)
    if len(apart := np.flatnonzero(codes >= 0)):
        # With each value replaced by its number, a narrow window holds that value's rows alone.
        rows = replace(sample.fitted_rows, x=codes[:, None].astype(float)).take(apart)
        y, arm = np.asarray(sample.y)[sample.order[apart]], _arm_of(sample)[apart]
        whole[apart] = _pilot_of(loss, rows, y, arm, lambda _: np.array([0.1]), 0, curve.scales)
    return whole


def working_quantile(sample: ModelSample) -> ModelSample:
    """Return the least-squares sample of the outcome ``guess + sparsity * score``."""
    if sample.quantile_pilot is None:
        sample = sample.with_pilot(quantile_pilot(sample))
    rows, pilot = sample.fitted_rows, np.asarray(sample.quantile_pilot)
    index = pilot[:, GUESS] if rows.offset is None else pilot[:, GUESS] + np.nan_to_num(rows.offset)
    scores = rows.loss.derivatives(rows.y, index, rows.flat_shape.T)[0]
    y, weights = np.empty((2, len(sample)))
    y[sample.order] = pilot[:, GUESS] + pilot[:, SPARSITY] * scores
    weights[sample.order] = 1 / pilot[:, SPARSITY]
    return sample.by_least_squares(y, weights)


def gaps_beyond(sample: ModelSample) -> Floats:
    """Return how far each engine row's cell reaches beyond the pilot; zero for the median."""
    rows, loss = sample.fitted_rows, sample.quantile
    assert loss is not None and rows.start is not None
    index = rows.start if rows.offset is None else rows.start + np.nan_to_num(rows.offset)
    side = np.sign(loss.level - 0.5)
    return side * (rows.y - index) + abs(side) * rows.flat_shape[:, CELL]
