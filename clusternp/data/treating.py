"""From ``effect_of`` and ``reference`` to a sample with a treatment that can have an effect."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from clusternp._options import first_few
from clusternp._typing import Floats
from clusternp.data.cleaning import MAX_LEVELS, finite_values, used_rows
from clusternp.data.controls import Category
from clusternp.data.extras import Assignment
from clusternp.data.identification import is_function_of_x
from clusternp.data.ids import check_case
from clusternp.data.inputs import Inputs
from clusternp.data.model_sample import ModelSample
from clusternp.data.named import Numbers
from clusternp.data.treatment import REFERENCE, Treatment
from clusternp.dependence.ways import single_ways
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


def _with_labels(sample: ModelSample, given: Assignment, arms: Category) -> ModelSample:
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
    # Each level of ``by`` has its own reference rows, and each of its arms becomes a level.
    within = np.zeros(len(sample), dtype=int) if sample.level is None else sample.level
    own = within * len(others) + arms.codes - (arms.codes > base)
    levels = list(product(sample.levels, others)) if sample.levels else others
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"The {len(others)} arms of {name!r} in each level of {sample.by_name!r} make "
            f"{len(levels)} curves, and the limit is {MAX_LEVELS}. Group either."
        )
    return replace(
        sample,
        treatment=treatment,
        level=np.where(arms.codes == base, REFERENCE - within, own).astype(np.int32),
        level_labels=pd.Index(levels, tupleize_cols=False),
        by_name=f"{sample.by_name}:{name}" if sample.levels else name,
        dropped_by_level=None,
    )


def _reaches(first: Floats, second: Floats) -> bool:
    """Whether, along every regressor, some of the `first` rows lie below some of the `second`."""
    return bool((first.min(axis=0) < second.max(axis=0)).all())


def _check_arms(sample: ModelSample, where: str) -> None:
    """Refuse a treatment that does not vary at a given x, or that rests on one cluster."""
    treatment, x_name = sample.treatment, " and ".join(sample.x_names)
    assert treatment is not None
    if not np.ptp(treatment.column):
        value = treatment.labels[int(treatment.column[0])] if treatment.labels else None
        raise _constant(treatment.name, value or f"{treatment.values[0]:g}", where)
    first, second = (arm.x for arm in sample.arms)
    overlap = len(first) and len(second) and _reaches(first, second) and _reaches(second, first)
    if not overlap or is_function_of_x(treatment.column, sample):
        raise InputError(
            f"The treatment {treatment.name!r} is a function of {sample.regressors}{where}, so no "
            f"rows with the same {x_name} differ in it, and its effect along {x_name} is not "
            "identified. If it starts at a cutoff, the design is a regression discontinuity: use "
            "ClusterRD."
        )
    for way, clusters in zip(single_ways(sample.ways), sample.clusterings, strict=True):
        for number, arm in enumerate(way.arms):
            if not np.ptp(arm.cluster):
                raise InputError(
                    f"Only one cluster of {clusters.name!r} has {treatment.arm_names[number]}"
                    f"{where}, so the effect cannot be told from that cluster's own. At least two "
                    "are needed: cluster at a finer level."
                )


def check_treatment(sample: ModelSample) -> None:
    """Refuse a treatment whose effect is not identified on one of the curves."""
    if sample.treatment is None:
        return
    start = " in the fit of" if sample.treatment.several_arms else f" where {sample.by_name} is"
    wheres = [f"{start} {label!r}" for label in sample.levels]
    for part, where in zip(sample.by_level or [sample], wheres or [""], strict=True):
        if part.on_curve is not part:
            where += " in the rows that are smoothed"
        _check_arms(part.on_curve, where)


def with_treatment(sample: ModelSample, inputs: Inputs) -> ModelSample:
    """Return the sample with the treatment of the `inputs` that it was built from."""
    if (given := inputs.treatment) is None:
        return sample
    name, kept = given.name, used_rows(inputs)
    if name in sample.x_names and sample.dimension > 1:
        raise InputError(
            f"The treatment {name!r} is also a regressor. It does not go in the formula: write "
            "only what its effect varies along."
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
