"""What the axes of a fit's plots are called."""

import textwrap

from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.data.rulers.calendar import GRAINS, Calendar
from clusternp.data.rulers.ruler import Ruler, point_text
from clusternp.estimators.base import Fitted
from clusternp.estimators.derived.original_units import logarithm_for
from clusternp.report.figures.parts import Line, Panel
from clusternp.report.numbers import TYPESET_NAMES, level, readable
from clusternp.report.text.density_notes import density_name
from clusternp.report.text.family import scale_name, scale_of
from clusternp.report.text.treatment import curve_name

# A line of more characters than this would be taller than the axes that it labels.
_LONGEST_LABEL = 40


def regressor_names(sample: ModelSample) -> tuple[str, ...]:
    """Write the regressors for a reader."""
    return tuple(map(readable, sample.x_names)) if sample.formula else sample.x_names


def axis_name(name: str, ruler: Ruler) -> str:
    """Add any time zone to a regressor's name, if the axis shows the time of day."""
    if isinstance(ruler, Calendar) and ruler.zone and ruler.grain < GRAINS[0]:
        return f"{name} ({ruler.zone})"
    return name


def in_unit(what: str, ruler: Ruler) -> str:
    """Add any unit to the name of a distance."""
    return f"{what} ({ruler.unit}s)" if ruler.unit else what


def plain_outcome(sample: ModelSample) -> str:
    """Write the outcome for a reader."""
    return readable(sample.y_name) if sample.formula else sample.y_name


def outcome_name(fitted: Fitted) -> str:
    """Say what the curve measures."""
    sample = fitted.sample
    name, treatment = plain_outcome(sample), sample.treatment
    if sample.y is None:
        return density_name(sample)
    if treatment is not None:
        name = curve_name(treatment, name)
        name += f", {scale_name(fitted)}" if sample.family is not None else ""
    elif sample.family is not None:
        name = scale_of(fitted, name)
    else:
        return name
    return textwrap.fill(name, _LONGEST_LABEL, break_long_words=False)


def labelled_panel(
    fitted: Fitted, points: Points, q: int, line: Line, units: str, log_shift: float | None
) -> Panel:
    """Name the axes of a line, and say where the other regressors are held."""
    sample = fitted.sample
    names, logarithm = regressor_names(sample), logarithm_for(sample, q, units)
    held = zip(names, sample.rulers, points.values[0], strict=True)
    others = [each for k, each in enumerate(held) if k != q]
    title = f"at {point_text(others)}" if others else ""
    if len(others) > 2:
        title = "others at their medians"
    x_label, y_label = axis_name(names[q], sample.rulers[q]), outcome_name(fitted)
    if logarithm is not None:
        x_label, log_shift = readable(logarithm.argument), logarithm.shift
        y_label += f" of {' and '.join(names)}" if sample.y is None else ""
    x_label += "" if log_shift is None else " (log scale)"
    neutral = 1.0 if fitted.which == "ratio" else 0.0
    return Panel(
        x_label,
        y_label,
        [line],
        title,
        logarithm=logarithm,
        neutral=neutral,
        log_shift=log_shift,
        ruler=sample.rulers[q],
        observed=sample.distinct[q][0],
    )


def _reference_text(sample: ModelSample, reference: Points, units: str, digits: int) -> str:
    """Name the point of reference, in the units of the axis."""
    names, values = list(regressor_names(sample)), reference.values[0].copy()
    for q in range(sample.dimension):
        if logarithm := logarithm_for(sample, q, units):
            names[q], values[q] = readable(logarithm.argument), logarithm.original(values[q])
    return point_text(zip(names, sample.rulers, values, strict=True), digits)


def relative_label(
    y_label: str, sample: ModelSample, reference: Points, units: str, of_bin: bool = False
) -> str:
    """Add the point of reference to the name of an axis."""
    place = _reference_text(sample, reference, units, 3 if of_bin else 6)
    return f"{y_label},\nrelative to {'the bin at ' if of_bin else ''}{place}"


def interval_name(alpha: float, cov_type: str, about_level: bool) -> str:
    """Name pointwise intervals in a legend."""
    held = ", relative to the median" if about_level else ""
    return f"{level(alpha)} pointwise {TYPESET_NAMES[cov_type]}{held}"


def bins_name(fitted: Fitted) -> str:
    """Say in a legend what a bin's mark is."""
    sample = fitted.sample
    if sample.reports_effect:
        return "effects in bins"
    if sample.quantile is not None:
        return f"{sample.loss.scale_names['mean']}s in bins"
    return "binned means" if sample.first_step is None else "binned adjusted outcome"
