"""From lined-up inputs to a discontinuity whose jump is identified."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from clusternp._options import Treated, choose, finite_number, first_few, whole_number
from clusternp._typing import Floats
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.regression import Regression
from clusternp.cutoff.data.sides import SIDE_NAMES, Sides
from clusternp.data.adjusting import linear_part
from clusternp.data.cleaning import build_sample, finite_values, used_rows, with_notes
from clusternp.data.controls import Category
from clusternp.data.extras import Assignment
from clusternp.data.inputs import Inputs
from clusternp.data.interactions import Focus
from clusternp.data.named import Numbers
from clusternp.exceptions import InputError

# The controls and effects explain a variable if they leave less than this share of its variance,
# which is rounding error.
_EXPLAINED = 1e-20


def check_values(sides: Sides, needed: int, name: str, purpose: str, remedy: str) -> None:
    """Refuse a side with too few distinct values of the running variable."""
    for side, values in zip(SIDE_NAMES, sides.values, strict=True):
        if len(values) < needed:
            raise InputError(
                f"Too few values on the {side} of the cutoff: {purpose} needs {needed} distinct "
                f"values of {name!r} on each side, and it has {len(values)}. {remedy}"
            )


def check_clusters(sides: Sides, remedy: str) -> None:
    """Refuse a side that lies in one cluster."""
    for way in sides.clusterings:
        for side, half in zip(SIDE_NAMES, sides.halves, strict=True):
            if not np.ptp(way.codes[half]):
                raise InputError(
                    f"Too few clusters on the {side} of the cutoff: only one of {way.name!r} has "
                    f"rows there, so the jump cannot be told from that cluster's own effect. "
                    f"{remedy}"
                )


def check_sides(sides: Sides, name: str) -> None:
    """Refuse rows among which no jump can be estimated at any half-width."""
    remedy = "Check cutoff=, donut= and subset=."
    check_values(sides, sides.deriv + 2, name, "a local fit", remedy)
    check_clusters(sides, "Cluster at a finer level.")
    for effect in sides.effects:
        if np.isinf(sides.linking_distances(effect)).all():
            raise InputError(
                f"The effects of {effect.name!r} absorb the side of the running variable {name!r}: "
                "none of their levels has rows on both sides of the cutoff. Absorb coarser "
                "effects, or none; groups= alone allows for what a cluster's rows share."
            )


def _check_cutoff(design: Discontinuity) -> None:
    low, high, cutoff = (
        design.ruler.text(x, 10) for x in (*design.sample.support[0], design.cutoff)
    )
    sides = design.all_sides
    x, empty = sides.x, SIDE_NAMES[sides.split > 0]
    span = f"{design.running_name!r} runs from {low} to {high} in the rows used"
    if x[0] > 0 or x[-1] < 0:
        scale = " of that term" if design.sample.is_transformed(0) else ""
        raise InputError(
            f"cutoff={cutoff} lies outside the data: {span}, so there are no rows on "
            f"the {empty}. Give the value{scale} at which treatment starts, and check subset=."
        )
    if sides.split in (0, len(sides)):
        raise InputError(
            f"There are no rows on the {empty} of cutoff={cutoff}: {span}, and with "
            f"treated={design.treated!r} rows at the cutoff belong to the other side. Check both."
        )
    for side, distances in zip(SIDE_NAMES, design.sides.distances, strict=True):
        if not len(distances):
            raise InputError(
                f"donut={design.donut:g} leaves no rows on the {side} of the cutoff: {span}. "
                "Give a smaller one."
            )


def _is_explained(regression: Regression, values: Floats) -> bool:
    """Whether the controls and effects alone account for some values."""
    weight = regression.design.weight
    values = values - np.average(values, weights=weight)
    left = values - regression.solve(values)[2]
    return bool(weight @ left**2 <= _EXPLAINED * (weight @ values**2))


def _check_linear_part(design: Discontinuity) -> list[str]:
    """Refuse controls and effects that hide the jump, and name the controls that add nothing."""
    sides, name = design.sides, design.running_name
    regression = sides.regression(sides.deriv + 1, sides.farthest, sides.weight)
    if not regression.identified:
        raise InputError(
            f"The controls and effects absorb the jump: they decide which side of the cutoff "
            f"{name!r} is on. Leave out any that marks the side or the treatment, and absorb less."
        )
    for outcome, label in zip(design.outcomes, design.outcome_names, strict=True):
        if np.ptp(outcome) and _is_explained(regression, outcome):
            raise InputError(
                f"The controls and effects absorb {label!r}, as when it is constant inside each "
                "unit or is also a control, so it cannot jump. Leave those out."
            )
    return list(compress(design.control_names, ~regression.design.kept[regression.controls]))


def check_design(design: Discontinuity) -> list[str]:
    """Refuse a design that cannot be fitted, and return the controls that add nothing."""
    _check_cutoff(design)
    check_sides(design.sides, design.running_name)
    if design.fuzzy:
        y, d = design.outcomes
        if np.ptp(d) <= 4 * np.spacing(np.abs(d).max()):
            raise InputError(
                f"The treatment {design.treatment_name!r} does not vary: it is {d[0]:g} in every "
                "row used. Check treatment=, or leave it out for a sharp design."
            )
        if np.array_equal(y, d):
            raise InputError(
                f"The treatment {design.treatment_name!r} is the outcome. For its own jump, leave "
                "out treatment=."
            )
    return _check_linear_part(design) if design.sides.adjusted else []


def _with_treatment(design: Discontinuity, given: Assignment, inputs: Inputs) -> Discontinuity:
    """Read numbers as they are, and the second of two labels as one."""
    kept, name = used_rows(inputs), given.name
    if not isinstance(given.factor, Category):
        values = finite_values(Numbers(name, given.factor.values[:, 0]), kept, inputs.index)
        return replace(design, treatment=np.array(values), treatment_name=name)
    arms = given.factor.take(kept)
    if len(arms.levels) > 2:
        raise InputError(
            f"The treatment {name!r} has {len(arms.levels)} labels: "
            f"{first_few([repr(label) for label in arms.levels])}. Give two, or numbers."
        )
    if len(arms.levels) == 1:
        raise InputError(
            f"The treatment {name!r} does not vary: it is {arms.levels[0]!r} in every row used. "
            "Check treatment=, or leave it out for a sharp design."
        )
    given.check_order(arms.levels, "Give True for the treated rows, and False for the others.")
    shown = name if arms.levels == [False, True] else f"{name} = {arms.levels[1]}"
    return replace(design, treatment=arms.codes.astype(float), treatment_name=shown)


def _focus(design: Discontinuity) -> Focus:
    """Describe the running variable, of which the side is a function."""
    sides, rank = design.all_sides, np.argsort(design.sample.order)
    x, right = sides.x[rank], np.where(rank >= sides.split, 1.0, 0.0)
    return Focus(design.running_name, x, [right, 1 - right, right * x], "cutoff")


def build_design(
    inputs: Inputs, missing: str, cutoff: Any, treated: Any, deriv: Any, donut: Any
) -> Discontinuity:
    """Validate the inputs and freeze them."""
    if len(inputs.x) > 1:
        raise InputError(
            f"A discontinuity has one running variable, and there are {len(inputs.x)}: "
            f"{[each.name for each in inputs.x]}. Move the others to controls=."
        )
    if np.ndim(cutoff):
        raise InputError(
            "cutoff takes one number. If rows have cutoffs of their own, make each row's distance "
            "from its cutoff the running variable."
        )
    ruler = inputs.x[0].ruler
    cutoff = finite_number("cutoff", ruler.places(cutoff, "cutoff"))
    donut = finite_number("donut", ruler.lengths(donut, "donut"), least=0)
    deriv, sample = whole_number("deriv", deriv, 0, 1), build_sample(inputs, missing, None)
    positions = inputs.provenance.positions[used_rows(inputs)]
    provenance = replace(inputs.provenance, positions=positions)
    treated = choose("treated", treated, Treated)
    design, notes, empty = (
        Discontinuity(sample, provenance, cutoff, deriv, donut, treated=treated),
        [],
        [],
    )
    if inputs.treatment is not None:
        design = _with_treatment(design, inputs.treatment, inputs)
    if inputs.controls.terms or inputs.effects:
        part = linear_part(sample, inputs, [_focus(design)])
        controls, empty = part.centred.matrix if part.names else None, part.empty_terms
        sample = replace(sample, notes=(*sample.notes, *part.centred.notes))
        design = replace(design, controls=controls, control_names=part.names, effects=part.effects)
    if dropped := empty + check_design(design):
        notes.append(
            "Dropped from the controls, as constant or collinear with the running variable, the "
            f"effects or other controls: {first_few(dropped)}. Leave them out to silence this."
        )
    noted = replace(design, sample=with_notes(sample, notes))
    vars(noted).update(all_sides=design.all_sides, sides=design.sides)
    return noted
