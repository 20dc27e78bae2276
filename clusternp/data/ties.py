"""The regressor's values as a further way of clustering."""

from dataclasses import replace

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.data.model_sample import ModelSample
from clusternp.dependence.ways import single_ways
from clusternp.engine.clusters.cell_loops import tied_cells


def _value_ways(
    sample: ModelSample, x: Floats, given: tuple[Grouping, ...]
) -> tuple[Grouping, ...]:
    """Return the values and their intersections with the `given` ways; none if they add nothing."""
    order = sample.order if len(x) == len(sample) else np.argsort(x)
    ascending, name = x[order], sample.x_names[0]
    counts = np.diff(np.flatnonzero(np.r_[True, ascending[1:] > ascending[:-1], True]))
    apart = np.flatnonzero(sample.separate_code(x) >= 0)

    def divided_by_value(name: str, way: Grouping) -> Grouping:
        groups = way.codes.copy()
        # A separate value is reported as its own mean, so its effect is no error.
        groups[apart] = way.count + given[-1].codes[apart]
        codes = np.empty(len(x), dtype=np.int32)
        codes[order] = tied_cells(counts, groups[order])
        return Grouping(name, codes, int(codes.max()) + 1)

    values = divided_by_value(name, Grouping("", np.zeros(len(x), dtype=np.int32), 1))
    if any(values.is_nested_in(way) for way in single_ways(given)):
        return ()
    return values, *(divided_by_value(f"{way.name}:{name}", way) for way in given)


def clustered_by_value(sample: ModelSample) -> ModelSample:
    """Return the sample with rows that share a value of its one regressor in a cluster too."""
    step = sample.first_step
    if step is None:
        return replace(sample, value_ways=_value_ways(sample, sample.x[:, 0], sample.groupings))
    ways = _value_ways(sample, step.x[:, 0], step.ways)
    own = tuple(way.take(np.asarray(sample.origin)) for way in ways)
    return replace(sample, value_ways=own, first_step=step.deleting_values(ways))


def without_value_ways(sample: ModelSample) -> ModelSample:
    """Undo `clustered_by_value`."""
    if not sample.value_ways:
        return sample
    step = sample.first_step and sample.first_step.deleting_values(())
    return replace(sample, value_ways=(), first_step=step)
