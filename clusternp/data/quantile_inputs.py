"""From ``quantile`` to a sample with its loss, unless the data cannot give that quantile."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from clusternp._grouping import Grouping
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_family import QuantileFamily
from clusternp.exceptions import InputError
from clusternp.first_step.glm.incidental import MANY_LEVELS
from clusternp.losses.quantile import Quantile
from clusternp.losses.ties import TiedOutcome

# With fewer rows than this beyond it, a quantile is little more than the largest outcome.
_FEWEST_BEYOND = 5
# A group with an effect of its own needs that many too, and this many rows in all.
_FEWEST_IN_GROUP = 30
# More curves than this cannot be told apart, and each takes its own search.
MOST_QUANTILES = 25


def _level(given: Any) -> float:
    if isinstance(given, Real) and not isinstance(given, bool):
        # Rounding lets 0.3 find a level that was computed as 0.1 * 3, or stored as a float32.
        if 0 < (level := round(float(given), 7)) < 1:
            return level
        if 1 < level < 100:
            raise InputError(f"quantile={level:g} looks like a percentile. Give {level / 100:g}.")
    raise InputError(f"quantile={given!r}: give a share between 0 and 1, as 0.5 for the median.")


def quantile_levels(given: Any, family: str | None) -> float | list[float] | None:
    """Read ``quantile``. A list comes back in ascending order."""
    if given is None:
        return None
    if family is not None:
        raise InputError(
            f"family={family!r} fits a mean through a link, and quantile= fits a quantile, which "
            "needs none: the log of a quantile is the quantile of the log. Leave one out."
        )
    if isinstance(given, str) or not np.iterable(given):
        return _level(given)
    levels = sorted({_level(each) for each in given})
    if not 1 <= len(levels) <= MOST_QUANTILES:
        raise InputError(f"quantile has {len(levels)} values. Give from 1 to {MOST_QUANTILES}.")
    return levels


def with_quantile(sample: ModelSample, level: float) -> ModelSample:
    """Return the sample with the loss of that quantile."""
    y = np.asarray(sample.y)
    if not np.ptp(y):
        raise InputError(
            f"{sample.y_name!r} is {y[0]:g} in every row used, so quantile= has nothing to fit. "
            "Check the outcome and subset=."
        )
    return replace(sample, family=QuantileFamily(level=level, ties=TiedOutcome.of(y)))


def _rounded_up(share: float) -> float:
    digits = 1 - int(np.floor(np.log10(share)))
    return ceil(share * 10**digits - 1e-9) / 10**digits


def check_reach(sample: ModelSample, where: str = "") -> None:
    """Refuse a quantile that has too few rows of any arm beyond it."""
    if (loss := sample.quantile) is None:
        return
    names = [f" with {name}" for name in sample.treatment.arm_names] if sample.treatment else [""]
    for arm, name in zip(sample.on_curve.arms, names, strict=True):
        if len(arm) * loss.tail < _FEWEST_BEYOND * (1 - 1e-9):
            tail = _rounded_up(_FEWEST_BEYOND / len(arm))
            reach = f"only from {tail:g} to {1 - tail:g}" if tail <= 0.5 else "no quantile"
            raise InputError(
                f"quantile={loss.level:g} is too extreme for the {len(arm)} rows{name}{where}. It "
                f"needs {_FEWEST_BEYOND} rows beyond it, so these data reach {reach}."
            )


def check_effects(effects: Sequence[Grouping], loss: Quantile) -> None:
    """Refuse an effect for each of many groups that are too small to have the quantile."""
    needed = max(_FEWEST_IN_GROUP, ceil(_FEWEST_BEYOND / loss.tail - 1e-9))
    for effect in (each for each in effects if each.count >= MANY_LEVELS):
        if (size := len(effect.codes) / effect.count) < needed:
            raise InputError(
                f"quantile={loss.level:g} cannot have an effect for each of the {effect.count} "
                f"groups of {effect.name!r}, which have {size:.1f} rows on average and would need "
                f"{needed}. No subtraction removes an effect from a quantile, and so many bias it "
                "however large the sample (the incidental parameters problem). Use coarser "
                "groups, or give the groups' means of the regressors as controls=."
            )
