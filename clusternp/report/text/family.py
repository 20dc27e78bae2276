"""A family in reports: what its scales are called, its facts and its notes."""

import numpy as np

from clusternp.data.sample import Sample
from clusternp.estimators.base import Fitted
from clusternp.inference.diagnostics import FEW_CLUSTERS

_SCALES = {
    "binomial": {"mean": "mean", "linear": "log odds", "ratio": "odds ratio"},
    "poisson": {"mean": "mean", "linear": "log mean", "ratio": "ratio of means"},
    "rate": {"mean": "rate", "linear": "log rate", "ratio": "rate ratio"},
}


def scale_name(fitted: Fitted) -> str:
    """Name what a fit with a family is read as, such as "probability" or "odds ratio"."""
    family, y = fitted.sample.family, np.asarray(fitted.sample.y)
    assert family is not None
    if not family.link.logit:
        return _SCALES["poisson" if family.offset is None else "rate"][fitted.which]
    if fitted.which == "mean" and ((y == 0) | (y == 1)).all():
        return "probability"
    return _SCALES["binomial"][fitted.which]


def scale_of(fitted: Fitted, outcome: str) -> str:
    """Name that scale together with the outcome, and with any exposure."""
    family = fitted.sample.family
    assert family is not None
    per = f" per unit of {family.exposure_name}" if family.exposure_name else ""
    if fitted.which == "mean" and scale_name(fitted) != "probability":
        return outcome + per
    return f"{scale_name(fitted)} of {outcome}{'' if fitted.which == 'ratio' else per}"


def curve_symbol(fitted: Fitted) -> str:
    """Return what stands for the curve in the name of a contrast."""
    family = fitted.sample.family
    return "m" if family is None or fitted.which == "mean" else f"{family.link_name} m"


def claim_of(fitted: Fitted, null: str) -> str:
    """State a null of shape, with its scale if there is a family."""
    if fitted.sample.family is None:
        return f"the {'effect' if fitted.sample.reports_effect else 'curve'} is {null}"
    scale = scale_name(fitted)
    return f"the {scale} {'are' if scale.endswith('odds') else 'is'} {null}"


def slope_name(fitted: Fitted, regressor: int, variable: str | None) -> str:
    """Name an average derivative."""
    sample = fitted.sample
    of = "" if sample.family is None else f" of the {scale_name(fitted)}"
    return f"mean slope{of} in {variable or sample.differential(1, regressor)}"


def family_facts(sample: Sample) -> list[tuple[str, str]]:
    """Name the family, and any exposure and offset."""
    if (family := sample.family) is None:
        return []
    facts = {
        "Family": f"{family.name}, {family.link_name} link",
        "Trials": family.trials_name,
        "Exposure": family.exposure_name,
        "Offset": family.offset_name,
    }
    return [(title, text) for title, text in facts.items() if text]


def few_events(sample: Sample) -> list[str]:
    """Warn if few clusters have an outcome away from one of its limits."""
    if sample.family is None:
        return []
    kinds = zip(
        sample.family.link.informative(np.asarray(sample.y)), ("above 0", "below 1"), strict=False
    )
    count, name, side = min(
        (np.count_nonzero(np.bincount(way.codes, kind)), way.name, side)
        for kind, side in kinds
        for way in sample.clusterings
    )
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"Only {count} clusters of {name!r} have {sample.y_name} {side}, so the intervals are "
        "unreliable."
    ]


def family_notes(sample: Sample) -> list[str]:
    """Say which scale the estimates, the intervals and the coefficients are on."""
    if (family := sample.family) is None:
        return []
    held = [f"one unit of {family.exposure_name}"] if family.exposure_name else []
    held += [f"{family.offset_name} = 0"] if family.offset_name else []
    note = f"The curve is for {' and '.join(held)}. " if held else ""
    note += (
        f"Intervals are built on the {family.link_name} scale and transformed. which='linear' "
        "gives that scale, and which='ratio' with relative_to= gives "
        f"{'odds' if family.link.logit else 'rate'} ratios."
    )
    return [note]
