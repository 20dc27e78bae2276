"""A family in reports: what its scales are called, its facts and its notes."""

import numpy as np

from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Fitted
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.losses.base import Loss
from clusternp.report.text.note import UNRELIABLE, gives

# With an exposure or an offset, a multiplicative mean is a rate.
_RATES = {"mean": "rate", "linear": "log rate", "ratio": "rate ratio"}


def scale_name(fitted: Fitted) -> str:
    """Name what a fit with a family is read as, such as "probability" or "odds ratio"."""
    sample, loss = fitted.sample, fitted.sample.loss
    is_rate = loss.multiplicative and sample.family is not None and sample.family.offset is not None
    names = _RATES if is_rate else loss.scale_names
    if loss.limits == (0, 1) and np.isin(np.asarray(sample.y), (0, 1)).all():
        names = names | {"mean": "probability"}
    if not sample.reports_effect or not loss.has_link or fitted.which == "ratio":
        return names[fitted.which]
    if fitted.which == "linear":
        return f"log {names['ratio']}"
    return f"{'risk' if names['mean'] == 'probability' else names['mean']} difference"


def scale_of(fitted: Fitted, outcome: str) -> str:
    """Name that scale together with the outcome, and with any exposure."""
    family = fitted.sample.family
    assert family is not None
    per = f" per unit of {family.exposure_name}" if family.exposure_name else ""
    if scale_name(fitted) in ("mean", "rate", "estimate"):
        return outcome + per
    return f"{scale_name(fitted)} of {outcome}{'' if fitted.which == 'ratio' else per}"


def curve_symbol(fitted: Fitted) -> str:
    """Return what stands for the curve in the name of a contrast."""
    family = fitted.sample.family
    if fitted.sample.quantile is not None:
        return "q"
    return "m" if family is None or fitted.which == "mean" else f"{family.loss.link_name} m"


def claim_of(fitted: Fitted, null: str) -> str:
    """State a null of shape, with its scale if there is a family."""
    if not fitted.sample.loss.has_link:
        return f"the {'effect' if fitted.sample.reports_effect else 'curve'} is {null}"
    scale = scale_name(fitted)
    return f"the {scale} {'are' if scale.endswith('odds') else 'is'} {null}"


def slope_name(fitted: Fitted, regressor: int, variable: str | None) -> str:
    """Name an average derivative."""
    sample = fitted.sample
    of = f" of the {scale_name(fitted)}" if sample.loss.has_link else ""
    return f"mean slope{of} in {variable or sample.differential(1, regressor)}"


def family_facts(sample: ModelSample) -> list[tuple[str, str]]:
    """Name the family, and any exposure and offset."""
    if (family := sample.family) is None:
        return []
    if sample.quantile is not None:
        return [("Quantile", f"{sample.quantile.level:g}")]
    facts = {
        "Family": f"{family.name}, {family.loss.link_name} link",
        "Trials": family.trials_name,
        "Exposure": family.exposure_name,
        "Offset": family.offset_name,
    }
    return [(title, text) for title, text in facts.items() if text]


def away_from_limits(loss: Loss) -> list[str]:
    """Describe the outcomes that are `Loss.informative`."""
    sides = zip(("above", "below"), loss.limits, strict=True)
    return [f"{side} {limit:g}" for side, limit in sides if np.isfinite(limit)]


@gives("few events", UNRELIABLE)
def few_events(sample: ModelSample) -> list[str]:
    """Warn if few clusters, in any arm, have an outcome away from one of its limits."""
    if not sample.loss.has_link:
        return []
    treatment, y = sample.treatment, np.asarray(sample.y)[sample.order]
    sides = away_from_limits(sample.loss)
    arms = [""] if treatment is None else [f" and {name}" for name in treatment.arm_names]
    count, name, rows = min(
        (np.count_nonzero(np.bincount(way.codes[sample.order], kind & marks)), way.name, side + arm)
        for kind, side in zip(sample.loss.informative(y), sides, strict=True)
        for marks, arm in zip(sample.in_arms, arms, strict=True)
        for way in sample.clusterings
    )
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"Only {count} clusters of {name!r} have {sample.y_name} {rows}, so the intervals are "
        "unreliable."
    ]


@gives("scale")
def family_notes(sample: ModelSample) -> list[str]:
    """Say which scale the estimates, the intervals and the coefficients are on."""
    if (family := sample.family) is None:
        return []
    held = [f"one unit of {family.exposure_name}"] if family.exposure_name else []
    held += [f"{family.offset_name} = 0"] if family.offset_name else []
    notes, loss = [f"The curve is for {' and '.join(held)}."] if held else [], family.loss
    ratios = "rate ratios" if loss.multiplicative else "odds ratios"
    if loss.has_link and sample.reports_effect:
        notes.append(
            f"The effect is on the outcome's scale. which='ratio' gives {ratios}, and "
            "which='linear' their logs."
        )
    elif loss.has_link:
        notes.append(
            f"Intervals are built on the {loss.link_name} scale and transformed. which='linear' "
            f"gives that scale, and which='ratio' with relative_to= gives {ratios}."
        )
    return [" ".join(notes)] if notes else []
