"""The bias of a logit that has an effect for each of many groups.

Each effect is estimated with an error whose variance V does not shrink as groups are added. Given
the estimated effect, a row's expected outcome then has V (1 - 2p) / 2 taken off its log odds, to
first order (Fernández-Val 2009). With that as an offset, the coefficients lose their bias.
"""

from collections.abc import Sequence

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.losses import LOGIT

# A grouping with fewer levels than this is no different from a few controls.
MANY_LEVELS = 10


def biasing(groupings: Sequence[Grouping], y: Floats, mean_trials: float) -> list[Grouping]:
    """Return the groupings whose effects are so many that their bias can rival the errors."""
    # The bias falls with the events in a group, and the errors with the root of all the events.
    events = mean_trials * min(np.sum(y), np.sum(1 - y))
    return [each for each in groupings if each.count >= MANY_LEVELS and each.count**2 > events]


def bias_offset(groupings: Sequence[Grouping], y: Floats, index: Floats, weight: Floats) -> Floats:
    """Return the offset that removes the bias, given each row's fitted `index`."""
    mean, information = LOGIT.mean(index), weight * LOGIT.slope(index)
    squares, offset = (weight * LOGIT.derivatives(y, index)[0]) ** 2, np.zeros(len(y))
    for grouping in groupings:
        codes = grouping.codes
        total = np.bincount(codes, information).clip(min=1e-100)
        # The sandwich form also holds for shares, and for weights that are not counts of trials.
        variance = np.bincount(codes, squares) / total**2
        # What is constant inside a group would only move its effect.
        offset += variance[codes] * (mean - (np.bincount(codes, information * mean) / total)[codes])
    return offset
