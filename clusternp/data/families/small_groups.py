"""A logit with an effect for each of many groups, which is biased unless the groups are large."""

from collections.abc import Sequence

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.exceptions import InputError

# A grouping with fewer levels than this is no different from a few controls.
MANY_LEVELS = 10
# Groups of T rows inflate a logit's slopes by about 1 / T, so smaller ones than this are refused.
_FEWEST_ROWS = 30


def small_group_notes(effects: Sequence[Grouping], y: Floats) -> list[str]:
    """Refuse small groups, and warn where the bias of larger ones can rival the standard errors."""
    many = [effect for effect in effects if effect.count >= MANY_LEVELS]
    if not many:
        return []
    finest = max(many, key=lambda effect: effect.count)
    size = len(y) / finest.count
    if size < _FEWEST_ROWS:
        raise InputError(
            f"family='binomial' cannot have an effect for each of the {finest.count} groups of "
            f"{finest.name!r}, which have {size:.1f} rows on average. A logit with so many effects "
            "is biased however large the sample (the incidental parameters problem), and it needs "
            f"{_FEWEST_ROWS} rows a group. Use coarser groups, leave family out for a linear "
            "probability model, or use family='poisson', which has no such bias."
        )
    # The bias falls with the events in a group, and the errors with the root of all the events.
    events = min(np.sum(y), np.sum(1 - y))
    if finest.count**2 <= events:
        return []
    return [
        f"The logit has an effect for each of {finest.count} groups of {finest.name!r}, with about "
        f"{events / finest.count:.0f} rows of the rarer outcome in each. That biases log odds away "
        f"from zero, by roughly {1 / size:.0%} or more, which the intervals do not allow for. "
        "Coarser groups or family='poisson' avoid it."
    ]
