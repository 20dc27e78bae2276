"""A logit with an effect for each of many groups, which is biased unless the groups are large."""

from collections.abc import Sequence

from clusternp._grouping import Grouping
from clusternp.exceptions import InputError
from clusternp.first_step.glm.incidental import MANY_LEVELS

# Groups of T trials inflate a logit's slopes by about 1 / T, and the correction leaves a bias of
# order 1 / T squared. Smaller groups than this are refused.
_FEWEST_TRIALS = 30


def check_group_sizes(effects: Sequence[Grouping], trials: float) -> None:
    """Refuse groups that are too small for the bias to be corrected, given all their `trials`."""
    many = [effect for effect in effects if effect.count >= MANY_LEVELS]
    if not many:
        return
    finest = max(many, key=lambda effect: effect.count)
    size = trials / finest.count
    if size < _FEWEST_TRIALS:
        raise InputError(
            f"family='binomial' cannot have an effect for each of the {finest.count} groups of "
            f"{finest.name!r}, which have {size:.1f} trials on average. A logit with so many "
            "effects is biased however large the sample (the incidental parameters problem), and "
            f"it needs {_FEWEST_TRIALS} a group. If a row stands for several, give trials=. "
            "Otherwise use coarser groups, leave family out for a linear probability model, or "
            "use family='poisson', which has no such bias."
        )
