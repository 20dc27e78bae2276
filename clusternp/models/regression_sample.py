"""A regression's sample, and whether it can carry the polynomial that is asked for."""

from math import comb
from typing import Any

import numpy as np

from clusternp._options import first_few
from clusternp.data.adjusting import with_first_step
from clusternp.data.cleaning import build_sample, used_rows, with_notes
from clusternp.data.family_inputs import (
    as_shares,
    check_inputs,
    with_family,
    without_constant_groups,
)
from clusternp.data.inputs import Inputs
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_inputs import with_quantile
from clusternp.data.separate import with_separate
from clusternp.data.treating import with_treatment
from clusternp.engine.runtime import runtime
from clusternp.estimators.regression.curve import MAX_TERMS
from clusternp.exceptions import InputError
from clusternp.first_step.glm.step import GLMStep


def _separation_note(outcome: str, rows: int, controls: tuple[str, ...]) -> str:
    cause, lost = "The effects predict", ""
    if controls:
        cause = f"{first_few(controls)} predict{'s' if len(controls) == 1 else ''}"
        lost = (
            f", and {'its coefficient is' if len(controls) == 1 else 'their coefficients are'} NaN"
        )
    return (
        f"Separation: {cause} {outcome} perfectly in {rows} rows. Those rows were dropped{lost}. "
        "The curve and the other coefficients describe the rows that remain. Merge rare "
        "categories to keep them."
    )


def sample_of(
    given: Inputs,
    missing: str,
    cluster_level: Any,
    separate: Any,
    name: str | None,
    quantile: float | list[float] | None,
) -> ModelSample:
    """Clean the inputs, and add any separate values, treatment, loss and first step.

    `name` is the family's. Of several quantiles, the sample has the most extreme.
    """

    def build(
        given: Inputs, said: tuple[str, ...] = (), separating: tuple[str, ...] = ()
    ) -> ModelSample:
        sample = with_separate(build_sample(given, missing, cluster_level, said), separate)
        sample = with_treatment(sample, given)
        if name is not None:
            sample = with_family(sample, given, name)
        if quantile is not None:
            sample = with_quantile(
                sample, max(np.ravel(quantile).tolist(), key=lambda q: abs(q - 0.5))
            )
        return with_first_step(sample, given, separating)

    given = as_shares(given, name)
    check_inputs(given, name)
    # No fit has said yet whether it wants a progress bar.
    with runtime(None, False):
        if name is None:
            return build(given)
        given, notes = without_constant_groups(given, name)
        sample, dropped, separating = build(given), 0, tuple[str, ...]()
        while isinstance(step := sample.first_step, GLMStep) and step.separation is not None:
            rows, controls = step.separation
            given = given.without(np.flatnonzero(used_rows(given))[rows])
            try:
                check_inputs(given, name)
                sample = build(given, sample.notes, (*separating, *controls))
            except InputError:
                # Too little would remain. The step has failed, and its results say why.
                return with_notes(sample, notes)
            dropped, separating = dropped + int(rows.sum()), (*separating, *controls)
    if dropped:
        notes.append(_separation_note(sample.y_name, dropped, separating))
    return with_notes(sample, [" ".join(notes)] if notes else [])


def check_one_regressor(sample: ModelSample) -> None:
    """Refuse the adaptive window for several regressors."""
    if sample.dimension > 1:
        raise InputError(
            f"bw='adaptive' needs one regressor, and there are {sample.dimension}: "
            f"{list(sample.x_names)}. Keep one and pass the others as controls=, or leave "
            "bw out."
        )


def check_polynomial(sample: ModelSample, degree: int, cause: str) -> None:
    """Refuse a degree that needs too many terms, or more values than there are."""
    terms = comb(sample.dimension + degree, degree)
    if terms > MAX_TERMS:
        raise InputError(
            f"{cause} needs {terms} polynomial terms with {sample.dimension} regressors, and the "
            f"limit is {MAX_TERMS}. Lower the degree or use fewer regressors."
        )
    for name, (values, _) in zip(sample.x_names, sample.on_curve.distinct, strict=True):
        if len(values) <= degree:
            besides = " besides the separate ones" if sample.separate else ""
            raise InputError(
                f"{cause} needs at least {degree + 1} distinct values of {name!r}, which has "
                f"{len(values)}{besides}. Lower the degree, or pass that variable as by= or, to "
                "hold it fixed, as controls=."
            )
    if sample.treatment is None or sample.levels:
        return
    for number, arm in enumerate(sample.on_curve.arms):
        if len(arm.distinct[0]) <= degree:
            raise InputError(
                f"{cause} needs at least {degree + 1} distinct values of {sample.x_names[0]!r} in "
                f"the rows with {sample.treatment.arm_names[number]}, which have "
                f"{len(arm.distinct[0])}. Lower the degree."
            )
