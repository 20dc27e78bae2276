"""From ``controls`` and ``absorb`` to a sample whose outcome is adjusted for them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._options import first_few
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.cleaning import (
    check_rest,
    finite_values,
    intersection,
    numbered,
    used_rows,
    with_notes,
)
from clusternp.data.controls import MAX_COLUMNS, Category, Controls
from clusternp.data.family_inputs import check_group_sizes
from clusternp.data.identification import (
    apart_from_seasons,
    check_controls,
    check_identified,
    check_outcome,
    dropped_notes,
    supported_surface,
    well_conditioned,
)
from clusternp.data.ids import check_case
from clusternp.data.inputs import Inputs
from clusternp.data.interactions import Centred, Focus, held_at_means
from clusternp.data.model_sample import ModelSample
from clusternp.data.named import Ids, Numbers
from clusternp.data.quantile_inputs import check_effects
from clusternp.data.separate import pieces
from clusternp.data.treating import check_treatment
from clusternp.exceptions import InputError
from clusternp.first_step.effects import MOST_MEANS, count_levels, split_effects
from clusternp.first_step.glm.incidental import MANY_LEVELS
from clusternp.first_step.glm.quantile import QuantileStep
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.idle import idle_rows
from clusternp.first_step.spline import ORDER, knot_count, surface_knot_count
from clusternp.first_step.step import FirstStep

# This limit on the controls' and the splines' columns keeps the first step within a few gigabytes.
MAX_WITH_CURVES = 3000
# Even without a knot, a spline in more regressors than this has hundreds of columns.
MOST_BESIDE_CONTROLS = 3
# One spline and a few controls make up to this many columns, which any number of levels may have.
_ALWAYS_ALLOWED = 100


def check_size(
    controls: Mapping[str, int],
    effects: Sequence[Grouping],
    ways: Sequence[Grouping],
    piece: Ints,
    treatment: Floats | None,
    dimension: int,
) -> None:
    """Refuse a first step that is too large, given the columns of each term of the controls."""
    total = sum(controls.values())
    if total > MAX_COLUMNS:
        widest = max(controls, key=controls.__getitem__)
        raise InputError(
            f"The controls need at least {total} columns ({widest} has {controls[widest]}), and "
            f"the limit is {MAX_COLUMNS}. Move categories to absorb=, which takes any number."
        )
    splines = 1 if treatment is None else 1 + treatment.shape[1]
    knots = knot_count if dimension == 1 else partial(surface_knot_count, dimension=dimension)
    total += splines * sum((knots(n) + ORDER) ** dimension for n in np.bincount(piece))
    if total <= _ALWAYS_ALLOWED:
        return
    levels = count_levels(split_effects(effects, ways)[0])
    if total > MAX_WITH_CURVES or levels * total > MOST_MEANS:
        raise InputError(
            f"The first step needs {total} columns, the curves' included, in {levels} levels of "
            f"effects. The limits are {MAX_WITH_CURVES} columns, and {MOST_MEANS:.0e} for the "
            "product. Use fewer controls or levels of by."
        )


def _effect(parts: list[Ids], kept: Bools, order: Ints) -> Grouping:
    each = [numbered(ids.name, ids.codes[kept], order)[0] for ids in parts]
    return reduce(lambda first, second: intersection(first, second, order), each)


def _categories(controls: Controls) -> tuple[Grouping, ...]:
    """Return the controls that give each of their levels an effect."""
    alone = {name: controls.factors[name] for name, *others in controls.terms if not others}
    return tuple(
        Grouping(name, each.codes.astype(np.int32), len(each.levels))
        for name, each in alone.items()
        if isinstance(each, Category) and each.contrast is None
    )


def _pieces(sample: ModelSample) -> Ints:
    return pieces(sample, sample.by_code, sample.x[:, 0])


def _treatment_columns(sample: ModelSample) -> Floats | None:
    if sample.treatment is None:
        return None
    if sample.treatment.several_arms:
        arm = np.asarray(sample.level) % sample.arm_count
        return np.eye(sample.arm_count)[arm] * sample.treatment.column[:, None]
    return sample.treatment.column[:, None]


def _check_treatment_is_no_control(controls: Controls, name: str) -> None:
    terms, pattern = [":".join(term) for term in controls.terms], re.escape(name)
    if any(re.fullmatch(rf"{pattern}|C\({pattern}(,[^:]*)?\)", term) for term in terms):
        raise InputError(
            f"The treatment {name!r} is also a control, which would take up its effect. Leave it "
            "out of controls."
        )


def _check_values(controls: Controls, sample: ModelSample) -> None:
    """Refuse numbers and categories that cannot be used."""
    everyone = np.ones(len(sample), dtype=bool)
    for name, factor in controls.factors.items():
        if isinstance(factor, Category):
            check_case(name, factor.labels)
            continue
        for values in factor.values.T:
            finite_values(Numbers(name, values), everyone, sample.index)
            if np.ptp(values) and np.array_equal(values, np.asarray(sample.y)):
                raise InputError(f"The control {name} is the outcome. Leave it out of controls.")


def _foci(sample: ModelSample) -> list[Focus]:
    """Return any treatment, and then the regressors."""
    treatment, named = sample.treatment, zip(sample.x_names, sample.x.T, strict=True)
    along = [Focus(name, x, [x], "curve") for name, x in named]
    if treatment is None:
        return along
    if treatment.several_arms:
        dummies = list(np.asarray(_treatment_columns(sample)).T)
        codes = np.arange(1, len(dummies) + 1) @ np.array(dummies) - 1
        return [Focus(treatment.name, codes, dummies, "arms"), *along]
    if treatment.binary:
        multipliers = [treatment.values, treatment.column, 1 - treatment.column]
        return [Focus(treatment.name, treatment.column, multipliers, "arms"), *along]
    return [Focus(treatment.name, treatment.values, [treatment.values], "dose"), *along]


@dataclass(frozen=True, eq=False)
class LinearPart:
    """The controls and effects of the rows used.

    `empty_terms` names the terms of the controls that have no columns.
    """

    given: Controls
    centred: Centred
    names: tuple[str, ...]
    effects: tuple[Grouping, ...]
    empty_terms: list[str]


def linear_part(sample: ModelSample, inputs: Inputs, foci: Sequence[Focus]) -> LinearPart:
    """Code the controls and effects of the `inputs` that the sample was built from."""
    kept, n = used_rows(inputs), len(sample)
    controls = inputs.controls.take(kept)
    effects = tuple(_effect(parts, kept, sample.order) for parts in inputs.effects)
    _check_values(controls, sample)
    for ids in (ids for parts in inputs.effects for ids in parts):
        check_case(ids.name, ids.used_labels(kept))
    piece, treatment = _pieces(sample), _treatment_columns(sample)
    beside = effects, sample.groupings, piece, treatment, sample.dimension
    check_size(controls.least_widths(), *beside)
    centred, names, widths = Centred(sparse.csr_array((n, 0)), {}), [], {}
    if controls.terms:
        coding = controls.coding()
        widths = {name: s.stop - s.start for name, s in list(coding.term_name_slices.items())[1:]}
        check_size(widths, *beside)
        matrix, names = controls.matrix(coding, n), coding.column_names[1:]
        centred = held_at_means(controls, coding, matrix, foci, sample.weights)
    empty_terms = [name for name, width in widths.items() if not width]
    return LinearPart(controls, centred, tuple(names), effects, empty_terms)


def _surface_knots(sample: ModelSample) -> int:
    """Return the knots along each regressor that the rows or events of a surface support."""
    rows = min(len(each) for each in [*sample.arms, *sample.events])
    return surface_knot_count(rows // max(len(sample.levels), 1), sample.dimension)


def _unchecked_step(
    sample: ModelSample, part: LinearPart, separating: tuple[str, ...]
) -> FirstStep:
    """Set up the regression on the controls, the effects and a spline, under the sample's loss."""
    piece, treatment = _pieces(sample), _treatment_columns(sample)
    categories = _categories(part.given)
    weight = (
        np.ones(len(sample)) if sample.weights is None else sample.weights / sample.weights.max()
    )
    weight, groupings = weight / weight.mean(), part.effects + categories
    orders = [sample.order, *map(np.argsort, sample.x.T[1:])]
    kind: Callable[..., FirstStep] = partial(FirstStep, excess=part.centred.excess)
    if (family := sample.family) is not None:
        has_effects = bool(part.effects) or any(each.count >= MANY_LEVELS for each in groupings)
        by_newton: Callable[..., GLMStep] = GLMStep if sample.quantile is None else QuantileStep
        kind = partial(
            by_newton,
            loss=family.loss,
            excess=part.centred.excess,
            offset=family.offset,
            matches_total=has_effects and family.loss.multiplicative,
            separating=separating,
            mean_trials=family.mean_trials,
        )
    step = kind(
        y=np.asarray(sample.y),
        x=sample.x,
        weight=weight,
        piece=piece,
        ways=sample.groupings,
        controls=part.centred.matrix,
        names=part.names,
        effects=part.effects,
        idle=idle_rows(sample.x, orders, piece, weight, groupings, treatment),
        treatment=treatment,
        categories=categories,
        most_knots=None if sample.dimension == 1 else _surface_knots(sample),
    )
    vars(step).update(order=sample.order, orders=orders)
    return step


def _check_products(sample: ModelSample, centred: Centred) -> None:
    """Refuse a control that multiplies the regressor or the treatment, under a link."""
    if (
        sample.family
        and sample.loss.has_link
        and (products := [*chain(*centred.products.values())])
    ):
        raise InputError(
            f"The control {first_few(products)} gives each row a curve of its own, which "
            f"{sample.family.argument} cannot average. Use by= for a curve per category."
        )


def _check_means_are_known(step: FirstStep, sample: ModelSample) -> None:
    """Refuse effects that hide either arm's mean, whose difference a link needs."""
    if sample.family is None or sample.treatment is None or not sample.loss.has_link:
        return
    if step.absorbed.baseline_shape or step.absorbed.level_rows.any():
        raise InputError(
            f"With {sample.family.argument}, the effect of {sample.treatment.name!r} depends on "
            "the mean in each arm. The fixed effects absorb one of those, as when the treatment or "
            "the regressor is constant inside their levels. Absorb less, or leave family out."
        )


def with_first_step(
    sample: ModelSample, inputs: Inputs, separating: tuple[str, ...] = ()
) -> ModelSample:
    """Return the sample with the controls and effects of the `inputs` that it was built from.

    `separating` names the controls whose perfectly predicted rows have been left out.
    """
    if not inputs.controls.terms and not inputs.effects:
        return sample
    if sample.dimension > MOST_BESIDE_CONTROLS:
        raise InputError(
            "controls= and absorb= are estimated beside a spline in all the regressors at once. In "
            f"{sample.dimension}, no sample is large enough for that spline to follow a surface, "
            f"and their coefficients would be biased. Keep {MOST_BESIDE_CONTROLS} at most in the "
            "formula, and move the others to controls=."
        )
    if sample.treatment is not None:
        _check_treatment_is_no_control(inputs.controls, sample.treatment.name)
    part = linear_part(sample, inputs, _foci(sample))
    _check_products(sample, part.centred)
    if sample.family is not None and sample.loss.biased_by_effects:
        trials = len(sample) * sample.family.mean_trials
        check_group_sizes(part.effects + _categories(part.given), trials)
    if sample.quantile is not None:
        check_effects(part.effects + _categories(part.given), sample.quantile)
    step = _unchecked_step(sample, part, separating)
    check_controls(step, sample)
    stiffened = apart_from_seasons if sample.dimension == 1 else supported_surface
    step = stiffened(well_conditioned(step), sample)
    check_identified(step, sample)
    _check_means_are_known(step, sample)
    check_outcome(step, sample)
    sample = with_notes(sample, dropped_notes(step, part.empty_terms))
    origin, said = np.arange(len(sample), dtype=np.int64), (*sample.notes, *part.centred.notes)
    sample = replace(sample, first_step=step, origin=origin, notes=tuple(dict.fromkeys(said)))
    check_rest(sample)
    if sample.idle is not None:
        check_treatment(sample)
    return sample
