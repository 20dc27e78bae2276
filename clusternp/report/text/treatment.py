"""A treatment in a report: what its curve is called, its facts and its notes."""

from clusternp.data.model_sample import ModelSample
from clusternp.data.treatment import Treatment
from clusternp.dependence.ways import single_ways
from clusternp.estimators.base import Fitted
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.report.text.family import scale_name
from clusternp.report.text.note import UNRELIABLE, gives
from clusternp.report.text.tables import Facts


def _compared(treatment: Treatment) -> str:
    """Name the two arms, unless the treatment's own name says it all."""
    labels = treatment.labels
    return "" if labels in ((), ("False", "True")) else f"{labels[1]} against {labels[0]}"


def effect_name(treatment: Treatment) -> str:
    """Say what the effect is of."""
    arms = _compared(treatment)
    return f"effect of {treatment.name} = {arms}" if arms else f"effect of {treatment.name}"


def average_name(fitted: Fitted) -> str:
    """Name the average effect, briefly enough for the first column of a table."""
    treatment = fitted.sample.treatment
    assert treatment is not None
    what = scale_name(fitted) if fitted.sample.loss.has_link else "effect"
    if arms := _compared(treatment):
        return f"average, {arms}" if what == "effect" else f"average {what}, {arms}"
    return f"average {what} of {treatment.name}"


def curve_name(treatment: Treatment, outcome: str) -> str:
    """Name the effect on the outcome, or the baseline."""
    if treatment.baseline:
        return f"{outcome} at {treatment.name} = {treatment.labels[0] if treatment.labels else 0}"
    return f"{effect_name(treatment)} on {outcome}"


def treatment_facts(sample: ModelSample) -> Facts:
    """Say what the curve is, and how the rows and clusters are treated."""
    if (treatment := sample.treatment) is None:
        return []
    facts = [("Curve", curve_name(treatment, sample.y_name))]
    if not treatment.binary:
        return [*facts, ("Dose", f"{treatment.values.min():.4g} to {treatment.values.max():.4g}")]
    for name, arm in zip(treatment.arm_names, sample.arms, strict=True):
        facts.append(("Arm", f"{name}: {len(arm)} rows, {arm.clusters_present} clusters"))
    return facts


@gives("few clusters", UNRELIABLE)
def few_in_an_arm(sample: ModelSample) -> list[str]:
    """Warn if an arm has few clusters."""
    if sample.treatment is None:
        return []
    count, name, number = min(
        (arm.clusters_present, clusters.name, number)
        for way, clusters in zip(single_ways(sample.ways), sample.clusterings, strict=True)
        for number, arm in enumerate(way.on_curve.arms)
    )
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"Only {count} clusters of {name!r} have {sample.treatment.arm_names[number]}, so the "
        "intervals are unreliable."
    ]


@gives("treatment")
def treatment_notes(fitted: Fitted) -> list[str]:
    """Say what the curve cannot be read as."""
    if (treatment := fitted.sample.treatment) is None:
        return []
    name, x_name, found = treatment.name, " or ".join(fitted.sample.x_names), []
    if fitted.anchor is not None:
        found.append(
            f"The fixed effects absorb the level of the effect of {name}, so the estimates are "
            f"differences from {fitted.sample.place(fitted.anchor.values[0], 6)}. For the level, "
            "absorb less."
        )
    if treatment.baseline and not treatment.values.min() <= 0 <= treatment.values.max():
        found.append(
            f"No row has {name} near 0, so the baseline extends a line in {name} beyond the data. "
            "Subtract a typical value from it."
        )
    if not treatment.baseline and not treatment.binary:
        found.append(
            f"The effect is per unit of {name}, which is taken to act linearly. If it does not, "
            f"and is correlated with {x_name}, the curve picks that up. Control for its square."
        )
        if fitted.sample.loss.has_link:
            found[-1] += (
                f" On the outcome's scale it is the slope at {name} = {treatment.centre:.4g}."
            )
    return found
