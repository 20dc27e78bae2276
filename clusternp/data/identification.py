"""Whether the controls and effects leave the curve identified, and what to say if they do not."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._options import first_few
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.model_sample import ModelSample
from clusternp.exceptions import InputError
from clusternp.first_step.absorbed import LOST, lost_functions
from clusternp.first_step.conditioning import conditioned, is_explained
from clusternp.first_step.design import Design
from clusternp.first_step.seasons import RECURS, coarsened, crossings
from clusternp.first_step.step import FirstStep

# Sorted by x, a function of x changes direction seldom. A control counts as one if it departs from
# its median `_FEWER_TURNS` times as often as it changes direction, in at least `_FEWEST_CLUSTERS`
# clusters. Lower limits would refuse rare dummies.
_FEWER_TURNS, _FEWEST_CLUSTERS = 10, 3
# A range of x that the effects do not link to the rest is refused if it has many clusters, or
# several clusters and a large part of the rows. A few clusters with a range of their own, such as
# the largest firms, are common and get a warning instead.
_MANY_CLUSTERS, _SEVERAL_CLUSTERS, _LARGE_PART = 10, 4, 0.2


def _left_share(design: Design, values: Floats, stop: int) -> float:
    """Return the share of a variance that the effects, and the columns up to `stop`, leave."""
    values = values - np.average(values, weights=design.weight)
    return design.weight @ design.regress(values, stop)[1] ** 2 / (design.weight @ values**2)


def _column(columns: sparse.csc_array, j: int) -> Floats:
    return columns[:, [j]].toarray()[:, 0]


def _steps(values: Floats, width: float) -> Floats:
    """Return the differences of values whose range is `width` at most, with rounding set to 0."""
    steps = np.diff(values)
    steps[np.abs(steps) <= 1e-9 * width] = 0
    return steps


def _turns(steps: Floats) -> int:
    rising = steps[steps != 0] > 0
    return int(np.sum(rising[1:] != rising[:-1]))


def count_turns(values: Floats) -> int:
    """Count how often a series changes from rising to falling, or back."""
    return _turns(_steps(values, np.ptp(values)))


def _follows_x(values: Floats, fresh: Ints, cluster: Ints) -> bool:
    """Whether a column, sorted by x, is a function of it. `fresh` marks each new value of x."""
    steps = _steps(values, np.ptp(values))
    if steps[~fresh[1:]].any():
        return False
    needed = _FEWER_TURNS * (1 + _turns(steps))
    if needed > len(values):
        return False
    # A rare dummy also turns rarely, and so does one that marks a cluster with a range of its own.
    unusual = values != np.median(values)
    pairs = fresh.cumsum()[unusual] * (cluster.max() + 1.0) + cluster[unusual]
    spread = len(np.unique(cluster[unusual])) >= _FEWEST_CLUSTERS
    return bool(spread and len(np.unique(pairs)) >= needed)


def is_function_of_x(values: Floats, sample: ModelSample) -> bool:
    """Whether a column is decided by one of the regressors, or is linear in several."""
    for q, x in enumerate(sample.x.T):
        order = np.argsort(x) if q else sample.order
        if _follows_x(values[order], np.r_[True, np.diff(x[order]) != 0], sample.cluster[order]):
            return True
    if sample.dimension == 1:
        return False
    standard = (sample.x - sample.x.mean(axis=0)) / sample.scales
    left = np.linalg.lstsq(standard, values - values.mean(), rcond=None)[1].sum()
    return bool(left < LOST * len(values) * values.var())


def _function_of_x(name: str, sample: ModelSample) -> InputError:
    by = f" and {sample.by_name!r}" if sample.levels else ""
    return InputError(
        f"The control {name} is a function of {sample.regressors}{by} alone, which the curve "
        "already takes in. Leave it out of controls; to give one value its own mean, use separate=."
    )


def _check_along(step: FirstStep, sample: ModelSample, x: Floats, order: Ints) -> None:
    if sample.level is not None:
        order = order[np.argsort(sample.level[order], kind="stable")]
    # Noise turns at two rows in three, so the first rows clear most controls.
    first = step.controls[order[: 2 * len(order) // _FEWER_TURNS]].tocsc()
    widest = 2 * np.abs(step.controls.data).max(initial=0)
    turns = [_turns(_steps(_column(first, j), widest)) for j in range(len(step.names))]
    suspects = np.flatnonzero(np.multiply(_FEWER_TURNS, turns) < len(order))
    if not len(suspects):
        return
    fresh = np.r_[True, (np.diff(x[order]) != 0) | (np.diff(step.piece[order]) != 0)]
    columns, cluster = step.controls[order].tocsc(), sample.cluster[order]
    for j in suspects.tolist():
        values = _column(columns, j)
        if not _follows_x(values, fresh, cluster):
            continue
        if crossings(values, step.piece[order]) < RECURS:
            raise _function_of_x(step.names[j], sample)


def check_controls(step: FirstStep, sample: ModelSample) -> None:
    """Refuse a control that is a function of a regressor, unless it recurs as a season does."""
    for x, order in zip(step.x.T, step.orders, strict=True):
        _check_along(step, sample, x, order)


def _no_link(cause: str, sample: ModelSample, q: int, rows: Ints | Bools) -> InputError:
    name, x = sample.x_names[q], sample.x[rows, q]
    low, high = x.min(), x.max()
    start, end = (sample.rulers[q].text(each, 6) for each in (low, high))
    where = f"at {name} = {start}" if low == high else f"for {name} from {start} to {end}"
    return InputError(
        f"The {cause} absorb part of the curve {where} ({len(x)} rows), since no level links those "
        "rows to the other values. Leave them out with subset=, or absorb less."
    )


def _blame_effects(step: FirstStep, sample: ModelSample, lost: Floats) -> InputError:
    design = step.design
    stop, effects = design.controls.start, " and ".join(repr(each.name) for each in step.effects)
    for name, x in zip(sample.x_names, step.x.T, strict=True):
        distinct, codes = np.unique(x, return_inverse=True)
        for effect in step.effects:
            if effect.is_nested_in(Grouping(name, codes, len(distinct))):
                return InputError(
                    f"{name!r} is constant inside each level of {effect.name!r}, so those effects "
                    f"absorb the whole curve. Leave {effect.name!r} out of absorb, or absorb a "
                    "coarser grouping."
                )
        if _left_share(design, x, stop) < LOST:
            return InputError(
                f"{name!r} is a sum of the effects of {effects}, as age is of person and year, so "
                "its slope is not identified. Leave one of them out of absorb."
            )
    for code, level in enumerate(sample.levels if len(sample.levels) > 1 else []):
        if _left_share(design, np.where(sample.level == code, 1.0, 0.0), stop) < LOST:
            return InputError(
                f"The effects of {effects} absorb the difference between {sample.by_name} = "
                f"{level} and the other levels, as when no unit changes level. Fit each level "
                "alone with subset=, and compare their shapes with relative_to=."
            )
    off = np.abs(lost - np.median(lost)) > 1e-3 * np.ptp(lost)
    if off.mean() > 0.5 and design.columns.shape[1] + len(design.means) > len(sample):
        return InputError(
            f"The effects of {effects} leave too few of the {len(sample)} rows for a curve. Absorb "
            "less, or a coarser grouping."
        )
    if off.mean() > 0.5 or sample.dimension > 1:
        return InputError(
            f"A function of {sample.regressors} is a sum of the effects of {effects}, so the curve "
            "is not identified. Leave one of them out of absorb."
        )
    return _no_link(f"effects of {effects}", sample, 0, off)


def _reproducing(design: Design, lost: Floats) -> Ints:
    """Return the controls that take part in reproducing a lost function."""
    coefficients = design.regress(lost - lost.mean(), design.curve.start)[0][design.controls]
    sizes = np.abs(coefficients) * np.sqrt(np.diag(design.gram)[design.controls])
    return np.flatnonzero(sizes > 1e-4 * sizes.max())


def _blame_controls(step: FirstStep, sample: ModelSample, lost: Floats) -> InputError:
    blamed = _reproducing(step.design, lost)
    names = [step.names[j] for j in blamed]
    alone = step.controls[:, blamed[:1]].toarray()[:, 0]
    if len(names) == 1 and abs(np.corrcoef(alone, lost)[0, 1]) > 1 - 1e-6:
        return _function_of_x(names[0], sample)
    by = f" or {sample.by_name!r}" if sample.levels else ""
    parts = f"The control{'s' if len(names) > 1 else ''} {first_few(names)}"
    return InputError(
        f"{parts}{' and the effects' if step.effects else ''} add up to "
        f"a function of {sample.regressors}{by}, so the curve is not identified. Leave one out."
    )


def is_identified(step: FirstStep) -> bool:
    """Whether the effects and controls can reproduce no function of x but a constant.

    With a treatment, they must leave the shape of its effect.
    """
    if step.treatment is not None:
        return not step.absorbed.effect_shape
    return not lost_functions(step.design, step.design.curve.start).size


def check_effect(step: FirstStep, sample: ModelSample, name: str) -> None:
    """Refuse controls that reproduce any part of the curves, and effects that hide the shape."""
    design, x_name = step.design, sample.regressors
    lost = lost_functions(design, design.curve.start)
    if lost.shape[1] > lost_functions(design, design.controls.start).shape[1]:
        functions = (design.columns[:, design.curve] @ lost).T
        worst = max(functions, key=lambda each: _left_share(design, each, design.controls.start))
        names = [step.names[j] for j in _reproducing(design, worst)]
        raise InputError(
            f"The control{'s' if len(names) > 1 else ''} {first_few(names)} can reproduce the "
            f"treatment {name!r}, or a function of it and {x_name} that the fit already takes "
            "in. Leave that out of controls. Dummies for the units that were treated go in "
            "absorb=, which still gives differences along the effect."
        )
    if step.absorbed.effect_shape:
        effects = " and ".join(repr(each.name) for each in step.effects)
        raise InputError(
            f"The effects of {effects} absorb part or all of the effect of {name!r}, as when "
            f"neither it nor {x_name} varies inside their levels. Absorb less, or leave out "
            "those levels with subset=."
        )


def check_curve(step: FirstStep, sample: ModelSample) -> None:
    """Refuse effects and controls that can reproduce any function of x but a constant."""
    design = step.design
    if is_identified(step):
        return
    for stop, blame in (
        (design.controls.start, _blame_effects),
        (design.curve.start, _blame_controls),
    ):
        lost = lost_functions(design, stop)
        if lost.size:
            raise blame(step, sample, design.columns[:, design.curve] @ lost[:, 0])


def check_links(step: FirstStep, sample: ModelSample) -> None:
    """Refuse a range of x whose level is identified only by the smoothness of the spline."""
    for stretch in step.unlinked:
        needed = _SEVERAL_CLUSTERS if stretch.rows >= _LARGE_PART * len(sample) else _MANY_CLUSTERS
        if min(stretch.clusters, stretch.other_clusters) >= needed:
            effects = " and ".join(repr(each.name) for each in step.effects)
            causes = {f"effects of {effects}": step.effects, "controls": step.names}
            cause = " and the ".join(each for each, present in causes.items() if present)
            raise _no_link(cause, sample, stretch.regressor, stretch.members)


def apart_from_seasons(step: FirstStep, sample: ModelSample) -> FirstStep:
    """Keep the spline from following what recurs along x, or refuse if even a cubic can."""
    if (found := coarsened(step)) is not None:
        return found
    # A treatment's effect needs no baseline, and an exact loss has an error that names its cause.
    if step.treatment is not None or not is_identified(step):
        return step
    name = sample.x_names[0]
    raise InputError(
        f"The controls or effects are functions of {name!r} that even a cubic can nearly "
        "reproduce, so they cannot be told from the curve. Leave them out, or use data that "
        "span more of their cycles."
    )


def supported_surface(step: FirstStep, sample: ModelSample) -> FirstStep:
    """Take knots away until the rows support every spline, which a thin corner may not."""

    def is_supported(step: FirstStep) -> bool:
        lost = lost_functions(step.design, step.design.curve.start).shape[1]
        return lost <= lost_by_cubic and not step.failed

    cubic = replace(step, most_knots=0)
    lost_by_cubic = lost_functions(cubic.design, cubic.design.curve.start).shape[1]
    # Effects that absorb a treatment's baseline take the more of it, the more knots it has.
    if step.treatment is not None and cubic.absorbed.baseline_shape and is_identified(step):
        return step
    while step.most_knots and not is_supported(step):
        step = replace(step, most_knots=step.most_knots - 1)
    return step


def check_identified(step: FirstStep, sample: ModelSample) -> None:
    """Refuse effects and controls that leave the curve, or a treatment's effect, unknown."""
    if sample.treatment is None:
        check_curve(step, sample)
    else:
        check_effect(step, sample, sample.treatment.name)
    if not step.rests_on_treatment:
        check_links(step, sample)


def well_conditioned(step: FirstStep) -> FirstStep:
    """Make the controls safe to solve for, or refuse those that rounding has spoilt."""
    found = conditioned(step)
    if found.doubtful:
        raise InputError(
            f"The control {first_few(found.doubtful)} lies so far from zero that rounding hides "
            "whether it adds anything to the others. Centre the variables before taking powers or "
            "products, as in I((year - 2000)**3), or leave it out."
        )
    return found.step


def check_outcome(step: FirstStep, sample: ModelSample) -> None:
    """Refuse an outcome of which the effects and controls leave nothing."""
    design = step.design
    if not np.ptp(step.y) or not is_explained(step, design.curve.start):
        return
    if step.effects and is_explained(step, design.controls.start):
        effects = " and ".join(repr(each.name) for each in step.effects)
        raise InputError(
            f"The effects of {effects} absorb the outcome {sample.y_name!r}, as when it is "
            "constant inside each unit, so nothing is left to explain. Absorb less."
        )
    raise InputError(
        f"The controls{' and the effects' if step.effects else ''} add up to the outcome "
        f"{sample.y_name!r}, so nothing is left to explain. Leave out those that it is made from."
    )


def dropped_notes(step: FirstStep, empty_terms: list[str]) -> list[str]:
    """Name the controls that add nothing."""
    names = [*empty_terms, *compress(step.names, ~step.kept)]
    # A control that separated the outcome has a note of its own.
    names = [n for n in names if not any(n in (u, u.partition("[")[0]) for u in step.undefined)]
    if not names:
        return []
    others = "the effects or other controls" if step.effects else "other controls"
    return [
        f"Dropped from the controls, as constant or collinear with {others}: {first_few(names)}. "
        "The curve is the same without them; leave them out to silence this."
    ]
