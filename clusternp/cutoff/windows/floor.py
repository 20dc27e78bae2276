"""The narrowest window that leaves enough values and clusters on each side of a cutoff."""

from math import ceil

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.profile import EVENT_CLUSTERS, FLOOR_CLUSTERS, FLOOR_MARGIN, FLOOR_REGIONS
from clusternp.cutoff.data.sides import Sides
from clusternp.data.columns import rare_events
from clusternp.engine.spans import least_half_width


def _distance_for_clusters(distances: Floats, codes: Ints, most: int = FLOOR_CLUSTERS) -> float:
    """Return how far some ascending distances must go to take in enough of their clusters."""
    present = int(np.count_nonzero(np.bincount(codes)))
    count = min(most, max(ceil(present / 2), 2), present)
    half_widths = least_half_width(distances, codes, count, least=distances[-1])[1]
    return float(distances[0] + half_widths[0])


def cluster_floor(sides: Sides) -> float:
    """Return the half-width that takes in enough clusters of every way, on each side.

    With fixed effects, only levels that have rows on both sides identify the jump, so it takes in
    as many clusters of those too.
    """
    needs = [
        _distance_for_clusters(distances, codes)
        for way in sides.clusterings
        for distances, codes in zip(sides.distances, sides.outwards(way.codes), strict=True)
    ]
    for way in (way for way in sides.clusterings if way.dependence.regions is not None):
        regions = sides.outwards(np.asarray(way.dependence.regions)[way.codes])
        for distances, codes in zip(sides.distances, regions, strict=True):
            needs.append(_distance_for_clusters(distances, codes, FLOOR_REGIONS))
    for effect in sides.effects:
        linking = sides.linking_distances(effect)
        for way in sides.clusterings:
            nearest = np.full(way.count, np.inf)
            np.minimum.at(nearest, way.codes, linking)
            nearest = np.sort(nearest[np.isfinite(nearest)])
            needs.append(_distance_for_clusters(nearest, np.arange(len(nearest))))
    return FLOOR_MARGIN * max(needs)


def event_floor(sides: Sides, y: Floats) -> float:
    """Return the half-width that takes in enough clusters with an event, where those are rare."""
    needs = [0.0]
    for side, (distances, outcome) in enumerate(
        zip(sides.distances, sides.outwards(y), strict=True)
    ):
        events = rare_events(outcome)
        for way in sides.clusterings if events.any() else ():
            codes = sides.outwards(way.codes)[side][events]
            needs.append(_distance_for_clusters(distances[events], codes, EVENT_CLUSTERS))
    return FLOOR_MARGIN * max(needs)


def value_floor(sides: Sides, degree: int) -> float:
    """Return the half-width that takes in `degree` + 2 values on each side, or all there are."""
    return FLOOR_MARGIN * max(float(values[: degree + 2][-1]) for values in sides.values)
