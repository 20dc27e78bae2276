"""A regression's sample, and whether it can carry the polynomial that is asked for."""

from math import comb
from typing import Any

from clusternp.data.adjusting import with_first_step
from clusternp.data.cleaning import build_sample
from clusternp.data.inputs import Inputs
from clusternp.data.sample import Sample
from clusternp.data.separate import with_separate
from clusternp.data.treating import with_treatment
from clusternp.engine.runtime import runtime
from clusternp.exceptions import InputError

MAX_TERMS = 100


def sample_of(given: Inputs, missing: str, cluster_level: Any, separate: Any) -> Sample:
    """Clean the inputs, and add any separate values, treatment and first step."""
    sample = with_separate(build_sample(given, missing, cluster_level), separate)
    sample = with_treatment(sample, given)
    # No fit has said yet whether it wants a progress bar.
    with runtime(None, False):
        return with_first_step(sample, given)


def check_one_regressor(sample: Sample) -> None:
    """Refuse the adaptive window for several regressors."""
    if sample.dimension > 1:
        raise InputError(
            f"bw='adaptive' needs one regressor, and there are {sample.dimension}: "
            f"{list(sample.x_names)}. Keep one and pass the others as controls=, or use "
            "fit(cov_type='jackknife', bias='robust')."
        )


def check_polynomial(sample: Sample, degree: int, cause: str) -> None:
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
