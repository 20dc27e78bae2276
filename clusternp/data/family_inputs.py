"""From ``family``, ``exposure`` and ``offset`` to a sample with a link."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.cleaning import finite_values, used_rows
from clusternp.data.family import Family
from clusternp.data.formulas.pitfalls import TRIALS_ADVICE
from clusternp.data.inputs import Inputs
from clusternp.data.model_sample import ModelSample
from clusternp.data.named import Ids, Numbers
from clusternp.exceptions import InputError
from clusternp.first_step.glm.incidental import MANY_LEVELS
from clusternp.losses import LOSSES

# An offset is a log, so one beyond this is an exposure given by mistake. An exposure's own log is
# below it too.
LARGEST_OFFSET = 150.0
# Groups of T trials inflate a logit's slopes by about 1 / T, and the correction leaves a bias of
# order 1 / T squared. Smaller groups than this are refused.
_FEWEST_TRIALS = 30


def _refuse(column: Numbers, wrong: Bools, inputs: Inputs, rule: str) -> None:
    """Raise an error that shows the first wrong value among the rows used, if there is one."""
    if (rows := np.flatnonzero(wrong & used_rows(inputs))).size:
        value, label = float(column.values[rows[0]]), inputs.index[rows[:1]].tolist()[0]
        others = f", and out of range in {len(rows) - 1} more" if len(rows) > 1 else ""
        raise InputError(f"{column.name!r} is {value!r} in row {label!r}{others}. {rule}")


def _check_options(inputs: Inputs, family: str | None) -> None:
    if inputs.trials is not None and family != "binomial":
        raise InputError(
            "trials= needs family='binomial'. For a Poisson rate, give them as exposure=."
        )
    if family is None:
        for argument, column in ("exposure", inputs.exposure), ("offset", inputs.offset):
            if column is not None:
                raise InputError(
                    f"{argument}= needs family='poisson'. For least squares, adjust the outcome "
                    "yourself."
                )
        return
    if inputs.exposure is not None and not LOSSES[family].multiplicative:
        raise InputError(f"exposure= does not go with family={family!r}. {TRIALS_ADVICE}")


def as_shares(inputs: Inputs, family: str | None) -> Inputs:
    """Turn successes out of trials into their share, weighted by the trials."""
    _check_options(inputs, family)
    successes, trials, weights = inputs.y, inputs.trials, inputs.weights
    if successes is None or trials is None:
        return inputs
    k, n = successes.values, trials.values
    _refuse(trials, (n < 0) | np.isinf(n), inputs, "Set missing-value codes to NaN.")
    rule = f"The successes must lie between 0 and the trials, {trials.name!r}."
    _refuse(successes, (k < 0) | (k > n), inputs, rule)
    counted = k[used_rows(inputs)]
    if (counted <= 1).all() and (counted % 1).any():
        rule = f"With trials=, the outcome counts successes. Multiply shares by {trials.name!r}."
        _refuse(successes, k % 1 > 0, inputs, rule)
    share = Numbers(f"{successes.name} / {trials.name}", k / np.where(n > 0, n, 1))
    weights = (
        trials
        if weights is None
        else Numbers(f"{weights.name} * {trials.name}", weights.values * n)
    )
    return replace(inputs, y=share, weights=weights)


def check_inputs(inputs: Inputs, family: str | None) -> None:
    """Refuse values outside the family's range."""
    # Without any weight there are no rows to check, and building the sample says so.
    if family is None or inputs.y is None or not used_rows(inputs).any():
        return
    y, loss = inputs.y.values, LOSSES[family]
    outside = (y < loss.limits[0]) | (y > loss.limits[1])
    _refuse(inputs.y, outside, inputs, f"family={family!r} {loss.range_rule}")
    if inputs.exposure is not None:
        rule = "An exposure must be above zero. Leave those rows out; a log goes in offset=."
        _refuse(inputs.exposure, inputs.exposure.values <= 0, inputs, rule)
    if inputs.offset is not None and loss.has_link:
        rule = (
            "An offset is on the link's scale. Take its log or give it as exposure=, and leave out "
            "rows with no exposure."
        )
        _refuse(inputs.offset, np.abs(inputs.offset.values) > LARGEST_OFFSET, inputs, rule)
    for informative in loss.informative(used := y[used_rows(inputs)]):
        if not informative.any():
            raise InputError(
                f"{inputs.y.name!r} is {used[0]:g} in every row used, so family={family!r} has "
                "nothing to fit. Check the outcome and subset=."
            )


def _level_codes(parts: list[Ids], used: Bools) -> Ints:
    def crossed(first: Ints, second: Ints) -> Ints:
        return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]

    return reduce(crossed, (ids.codes[used].astype(np.int64) for ids in parts))


def without_constant_groups(inputs: Inputs, family: str) -> tuple[Inputs, list[str]]:
    """Leave out the levels of the effects whose outcome stays at a limit, and say so."""
    used, loss = used_rows(inputs), LOSSES[family]
    if not inputs.effects or inputs.y is None or not used.any() or not loss.has_link:
        return inputs, []
    effects = {":".join(i.name for i in e): _level_codes(e, used) for e in inputs.effects}
    kinds, kept = loss.informative(inputs.y.values[used]), np.ones(used.sum(), dtype=bool)
    counts, before = dict.fromkeys(effects, 0), -1
    # In a logit, dropping one effect's level can leave another's outcome constant.
    while kept.sum() != before:
        before = kept.sum()
        for name, codes in effects.items():
            varies = np.all([np.bincount(codes, kept & kind) > 0 for kind in kinds], axis=0)
            counts[name] += int(np.sum((np.bincount(codes, kept) > 0) & ~varies))
            kept &= varies[codes]
    if kept.all():
        return inputs, []
    always = " or ".join(f"always {limit:g}" for limit in loss.limits if np.isfinite(limit))
    where = " and ".join(f"{count} of {name!r}" for name, count in counts.items() if count)
    if not kept.any():
        raise InputError(
            f"{inputs.y.name!r} is {always} inside every level of the effects ({where}), so they "
            "absorb it and nothing is left to explain. Absorb less."
        )
    note = (
        f"Dropped {np.count_nonzero(~kept)} rows in levels of the effects where {inputs.y.name} is "
        f"{always}: {where}. They say nothing of the curve's shape or the coefficients. The "
        "curve's level describes the rows that remain."
    )
    return inputs.without(np.flatnonzero(used)[~kept]), [note]


def _offset(inputs: Inputs) -> Floats | None:
    used, parts = used_rows(inputs), []
    if inputs.exposure is not None:
        parts.append(np.log(finite_values(inputs.exposure, used, inputs.index)))
    if inputs.offset is not None:
        parts.append(finite_values(inputs.offset, used, inputs.index))
    return np.sum(parts, axis=0) if parts else None


def with_family(sample: ModelSample, inputs: Inputs, family: str) -> ModelSample:
    """Return the sample with its family, and any offsets of the `inputs` it was built from."""
    exposure, offset = (each.name if each else None for each in (inputs.exposure, inputs.offset))
    dropped = 0 if inputs.predicted is None else int(inputs.predicted.sum())
    found = Family(family, _offset(inputs), exposure, offset, dropped)
    if inputs.trials is not None:
        mean = float(inputs.trials.values[used_rows(inputs)].mean())
        found = replace(found, trials_name=inputs.trials.name, mean_trials=mean)
    return replace(sample, family=found)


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
