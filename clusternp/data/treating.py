"""From ``effect_of`` and ``reference`` to a sample with a treatment that can have an effect."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clusternp._grouping import single_ways
from clusternp._options import first_few
from clusternp.data.cleaning import finite_values, used_rows
from clusternp.data.controls import Category
from clusternp.data.extras import Assignment, Numbers
from clusternp.data.identification import is_function_of_x
from clusternp.data.ids import check_case
from clusternp.data.inputs import Inputs
from clusternp.data.sample import Sample
from clusternp.data.treatment import REFERENCE, Treatment
from clusternp.exceptions import InputError

# More labels than this are almost surely a dose or an id.
MAX_ARMS = 20


def _constant(name: str, value: Any, where: str = "") -> InputError:
    return InputError(
        f"The treatment {name!r} is constant{where}, at {value}, so it has no effect to estimate. "
        "Check effect_of=, and that subset= and missing values leave both arms."
    )


def _reference_code(name: str, labels: list[Any], reference: Any) -> int:
    if reference is None:
        return 0
    if not pd.api.types.is_scalar(reference) or pd.isna(reference) or reference not in labels:
        raise InputError(
            f"reference={reference!r} is not a value of {name!r} in the rows used. Choose from "
            f"{first_few([repr(label) for label in labels])}."
        )
    return labels.index(reference)


def _with_labels(sample: Sample, given: Assignment, arms: Category) -> Sample:
    """Compare one label with the reference; or several, each as a level."""
    name = given.name
    if len(arms.levels) == 1:
        raise _constant(name, repr(arms.levels[0]))
    if len(arms.levels) > MAX_ARMS:
        raise InputError(
            f"The treatment {name!r} has {len(arms.levels)} labels, and the limit is {MAX_ARMS}. "
            "Group them, or give a dose as numbers and without reference=."
        )
    check_case(name, arms.labels)
    given.check_order(arms.levels, "Name that label as reference=.")
    base = _reference_code(name, arms.levels, given.reference)
    others = arms.levels[:base] + arms.levels[base + 1 :]
    treatment = Treatment(name, (arms.codes != base) * 1.0, labels=(str(arms.levels[base]),))
    if len(others) == 1:
        labels = *treatment.labels, str(others[0])
        return replace(sample, treatment=replace(treatment, labels=labels))
    if sample.levels:
        raise InputError(
            f"{name!r} has {len(arms.levels)} arms, which cannot be split further by "
            f"by={sample.by_name!r}. Fit each level with subset=."
        )
    level = np.where(arms.codes == base, REFERENCE, arms.codes - (arms.codes > base))
    level = level.astype(np.int32)
    level_labels = pd.Index(others, tupleize_cols=False)
    return replace(
        sample, treatment=treatment, level=level, level_labels=level_labels, by_name=name
    )


def _check_arms(sample: Sample, where: str) -> None:
    """Refuse a treatment that does not vary at a given x, or that rests on one cluster."""
    treatment, (x_name,) = sample.treatment, sample.x_names
    assert treatment is not None
    if not np.ptp(treatment.column):
        value = treatment.labels[int(treatment.column[0])] if treatment.labels else None
        raise _constant(treatment.name, value or f"{treatment.values[0]:g}", where)
    first, second = (arm.lead for arm in sample.arms)
    overlap = len(first) and len(second) and first[0] < second[-1] and second[0] < first[-1]
    if not overlap or is_function_of_x(treatment.column, sample):
        raise InputError(
            f"The treatment {treatment.name!r} is a function of {x_name!r}{where}, so no rows with "
            f"the same {x_name} differ in it, and its effect along {x_name} is not identified. If "
            "it starts at a cutoff, the design is a regression discontinuity: use ClusterRD."
        )
    for way, clusters in zip(single_ways(sample.ways), sample.clusterings, strict=True):
        for number, arm in enumerate(way.arms):
            if not np.ptp(arm.cluster):
                raise InputError(
                    f"Only one cluster of {clusters.name!r} has {treatment.arm_names[number]}"
                    f"{where}, so the effect cannot be told from that cluster's own. At least two "
                    "are needed: cluster at a finer level."
                )


def check_treatment(sample: Sample) -> None:
    """Refuse a treatment whose effect is not identified on one of the curves."""
    if sample.treatment is None:
        return
    start = " in the fit of" if sample.treatment.several_arms else f" where {sample.by_name} is"
    wheres = [f"{start} {label!r}" for label in sample.levels]
    for part, where in zip(sample.by_level or [sample], wheres or [""], strict=True):
        if part.on_curve is not part:
            where += " in the rows that are smoothed"
        _check_arms(part.on_curve, where)


def with_treatment(sample: Sample, inputs: Inputs) -> Sample:
    """Return the sample with the treatment of the `inputs` that it was built from."""
    if (given := inputs.treatment) is None:
        return sample
    name, kept = given.name, used_rows(inputs)
    if sample.dimension > 1:
        raise InputError(
            f"effect_of= needs one regressor, and there are {sample.dimension}: "
            f"{list(sample.x_names)}. Keep the one that the effect varies along, and move the "
            "others to controls=. The treatment itself does not go in the formula."
        )
    if isinstance(given.factor, Category):
        sample = _with_labels(sample, given, given.factor.take(kept))
    else:
        values = finite_values(Numbers(name, given.factor.values[:, 0]), kept, inputs.index)
        if np.ptp(values) <= 4 * np.spacing(np.abs(values).max()):
            raise _constant(name, f"{values[0]:g}")
        sample = replace(sample, treatment=Treatment.of_numbers(name, values))
    assert sample.treatment is not None
    if np.allclose(
        sample.treatment.values, np.asarray(sample.y), 0, 1e-12 * sample.treatment.scale
    ):
        raise InputError(f"The treatment {name!r} is the outcome. Check effect_of=.")
    check_treatment(sample)
    return sample
