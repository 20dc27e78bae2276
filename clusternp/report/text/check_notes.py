"""Notes on how well a regression suits its regressor."""

from collections.abc import Iterable

import numpy as np

from clusternp.data.model_sample import ModelSample
from clusternp.data.rulers.ruler import Ruler
from clusternp.estimators.base import Fitted
from clusternp.estimators.regression import checks
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.heaps import heaps_off_curve
from clusternp.report.log_scale import suits_log_axis
from clusternp.report.text.note import DATA, gives


def separate_option(ruler: Ruler, values: Iterable[float]) -> str:
    """Write the argument that takes these values out of the curve."""
    return f"separate=[{', '.join(map(ruler.literal, sorted(values)))}]"


@gives("heap", DATA)
def heap_notes(sample: ModelSample) -> list[str]:
    """Name the heaps that are on the curve, and do not belong there."""
    if sample.separate_source == "found":
        return []
    found, heaps, ruler = [], heaps_off_curve(sample), sample.rulers[0]
    option = separate_option(ruler, [*sample.separate, *(heap.value for heap in heaps)])
    for heap in heaps:
        rows = f"The rows at {sample.x_names[0]} = {ruler.literal(heap.value)} ({heap.share:.1%})"
        if np.isnan(heap.others):
            found.append(
                f"{rows} lie far from all others, so no curve or slope is known there. Build the "
                f"model with {option} to give them their own mean."
            )
            continue
        where = "lie off the curve of the other rows"
        if sample.family is None:
            where = (
                f"have a mean of {heap.mean:.4g}, where the curve of the other rows is "
                f"{heap.others:.4g}"
            )
        found.append(
            f"{rows} {where}. They bend the curve and its slope nearby: build the model with "
            f"{option} to give them their own mean."
        )
    return found


@gives("heap")
def separated_notes(sample: ModelSample) -> list[str]:
    """Say which values the fit took out of the curve of its own accord."""
    if sample.separate_source != "found" or not sample.separate:
        return []
    where = f"{sample.x_names[0]} = {', '.join(map(sample.rulers[0].literal, sample.separate))}"
    said = "and lie apart from the curve of the others, so they have a mean of their own"
    if sample.quantile is not None:
        said = said.replace("a mean", "a quantile")
    if sample.y is None:
        said = "so they are reported as a share, and the density is that of the others"
    return [f"Rows are heaped at {where}, {said}. separate=[] in the model keeps them in."]


@gives("ties")
def trend_notes(curve: Curve) -> list[str]:
    """Say if the curve is the trend through values that have effects of their own."""
    if curve.ties != "trend":
        return []
    return [
        f"Rows that share a value of {curve.sample.x_names[0]} are taken to share an effect of "
        "its own. The curve is the trend through the values, and its intervals are clustered by "
        'value too. ties="means" follows each value\'s mean instead.'
    ]


def uneven_regressor(curve: Curve) -> str:
    """Say what makes the regressor hard for a constant bandwidth."""
    if curve.adaptive or curve.sample.dimension > 1:
        return ""
    faults = checks.unevenness(curve)
    listing = " and ".join(filter(None, [", ".join(faults[:-1]), *faults[-1:]]))
    name = curve.sample.x_names[0]
    return f"{name} is {listing}, which one bandwidth serves badly." if faults else ""


@gives("axis")
def axis_notes(fitted: Fitted) -> list[str]:
    """Suggest a log axis if the default figure would crowd most rows at its left."""
    sample = fitted.sample.on_curve
    if not suits_log_axis(sample, fitted.choice.window):
        return []
    also = " A fit of its log may be smoother still." if sample.support[0, 0] > 0 else ""
    return [
        f"{sample.x_names[0]} has a long tail, so most rows crowd the left of a figure. "
        f'plot_fit(xscale="log") spreads them out.{also}'
    ]


def uncorrected_bias(curve: Curve) -> str:
    """Say so if a bias-corrected fit is still plainly biased."""
    found = checks.visible_bias(curve) if curve.robust else None
    if found is None:
        return ""
    return (
        "Bias: not removed by the correction. At "
        f"{curve.sample.place(found.point)} the fit gives {found.reported:.4g}, and a "
        f"narrower window {found.narrower:.4g}, with intervals that do not overlap."
    )
