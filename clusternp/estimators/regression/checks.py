"""Checks of a one-regressor fit against its data: uneven rows, and bias that remains."""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.profile import floor_profiles, raised_to
from clusternp.bandwidth.value_effects import shares_values
from clusternp.data.grids import points_among_data, slice_points
from clusternp.data.ties import clustered_by_value
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.scores import FEW_EFFECTIVE_CLUSTERS, ratio

# The fit is compared, at this many points, with fits at these fractions of its bandwidth. Wider
# ones would share its bias, and narrower ones would be too noisy to reveal it.
_PROBES = 20
_NARROWER = (1 / 2, 1 / 4)


def unevenness(curve: Curve) -> list[str]:
    """Name what makes the regressor hard for a constant bandwidth."""
    (pattern,), (low, high) = curve.sample.on_curve.patterns, curve.choice.window[0]
    found = {
        "skewed": pattern.skewed,
        "heaped": len(pattern.heaps) or len(pattern.stranded()),
        "tied": curve.discrete[0] or curve.choice.raised,
        "split by a gap": ((pattern.gaps[:, 1] > low) & (pattern.gaps[:, 0] < high)).any(),
    }
    return [word for word, applies in found.items() if applies]


@dataclass(frozen=True, eq=False)
class VisibleBias:
    """The point where a narrower fit departs furthest from the one reported, and both estimates."""

    point: Floats
    reported: float
    narrower: float


def _narrower(curve: Curve) -> list[Curve]:
    sample = curve.sample.on_curve
    if sample.dimension > 1:
        return [replace(curve, bw=curve.bw * factor) for factor in _NARROWER]
    profile = curve.smoother.along_the_line
    floors = floor_profiles(
        sample, curve.kernel, curve.degree, profile[:, 1].min() * min(_NARROWER)
    )
    return [replace(curve, profile=raised_to(floors, profile * [1, each])) for each in _NARROWER]


def visible_bias(curve: Curve) -> VisibleBias | None:
    """Find where the 95% interval does not overlap that of a much narrower, less biased fit."""
    narrower = _narrower(curve)
    found = _furthest_apart(curve, narrower)
    sample = curve.sample.on_curve
    if found is None or sample.dimension > 1 or sample.value_ways or not shares_values(sample):
        return found
    # A narrow fit follows any effects of single values, and those are not bias.
    by_value = clustered_by_value(curve.sample)
    return _furthest_apart(curve, [replace(each, sample=by_value) for each in narrower])


def _furthest_apart(curve: Curve, others: list[Curve]) -> VisibleBias | None:
    sample, window = curve.sample.on_curve, curve.choice.window
    spanning = points_among_data if sample.dimension == 1 else slice_points
    points = spanning(sample, window, _PROBES)
    reported, *narrower = (
        Estimates.of(each.evaluate(points), "jackknife") for each in (curve, *others)
    )
    reach, worst, largest = np.ptp(reported.interval(0.05), axis=1), None, 1.0
    for other in narrower:
        gap = np.abs(reported.predicted - other.predicted)
        apart = ratio(2 * gap, reach + np.ptp(other.interval(0.05), axis=1))
        sound = (other.df >= FEW_EFFECTIVE_CLUSTERS) & ~other.evaluation.no_width("jackknife")
        sound &= ~other.evaluation.extrapolating
        apart = np.where(sound & (gap**2 > 1e6 * sample.rounding), np.nan_to_num(apart), 0)
        if apart.max() > largest:
            j, largest = apart.argmax(), apart.max()
            worst = VisibleBias(points.values[j], reported.predicted[j], other.predicted[j])
    return worst
