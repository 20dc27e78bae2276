"""Scoring only the errors within the levels of a fixed effect.

Those effects were fitted beside the first step's spline, so a level's mean error is least for a
window that traces the spline, however noisy it is.
"""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.model_sample import ModelSample


def levels_of(sample: ModelSample) -> Ints | None:
    """Return each engine row's level of the finest fixed effect, if there is one."""
    step = sample.first_step
    if step is None or not step.effects:
        return None
    finest = max(step.effects, key=lambda effect: effect.count)
    return finest.codes[np.asarray(sample.origin)[sample.order]]


def within_levels(errors: Floats, weight: Floats, levels: Ints | None) -> Floats:
    """Return the errors less their weighted mean in each level."""
    if levels is None:
        return errors
    means = np.bincount(levels, weight * errors) / np.bincount(levels, weight).clip(min=1e-300)
    return errors - means[levels]
