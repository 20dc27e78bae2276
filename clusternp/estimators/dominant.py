"""The cluster that dominates a window with many clusters but few degrees of freedom."""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._grouping import single_ways
from clusternp._typing import Bools, Floats
from clusternp.data.points import Points
from clusternp.estimators.estimates import Estimates


@dataclass(frozen=True, eq=False)
class Dominant:
    """A cluster, and its share at the point with fewest `df`.

    The share is of the squared weights, or of the variance if that is what limits the `df`.
    """

    cluster: str
    share: float
    point: Floats
    df: float


def dominant_cluster(estimates: Estimates, marked: Bools) -> Dominant:
    """Find the dominant cluster at the marked point with the fewest degrees of freedom."""
    evaluation = estimates.evaluation
    df = np.where(marked, evaluation.counts()[2], np.inf)
    point = evaluation.points.values[df.argmin()]
    scores = evaluation.at(Points(point[None])).scores(evaluation.fitted.sandwich_type(None))
    way = min(single_ways(range(len(scores.ways))), key=lambda k: scores.df_of(scores.ways[k])[0])
    own, even = scores.ways[way], replace(scores, heavy_tailed=False)
    block = own.whole()
    sizes = block.scores[0] ** 2 if scores.df_of(own) < even.df_of(own) else block.sizes[0]
    code = int(sizes.argmax())
    samples = (fit.sample for fit in evaluation.fits if way < len(fit.sample.groupings))
    largest = max(samples, key=lambda sample: sample.groupings[way].counts[code])
    return Dominant(largest.cluster_name(way, code), sizes[code] / sizes.sum(), point, df.min())
