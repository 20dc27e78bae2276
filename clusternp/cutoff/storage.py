"""A fitted discontinuity as a tree of JSON values and arrays, and what must hold of one."""

from typing import Any, get_args

import numpy as np

from clusternp._options import CutoffBias, Treated
from clusternp.cutoff.data.building import check_design
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.effect import Tuning
from clusternp.cutoff.estimators.fit import CutoffFit, check_window
from clusternp.cutoff.estimators.levels import CutoffLevels
from clusternp.data.cleaning import LARGEST
from clusternp.data.controls import MAX_COLUMNS
from clusternp.data.tables import Provenance
from clusternp.engine.runtime import runtime
from clusternp.storage.state import (
    SPARSE,
    State,
    attributes,
    checked_sample_from,
    entries,
    groupings_from,
    groupings_state,
    sample_state,
)
from clusternp.storage.validation import (
    are,
    check_execution,
    check_grouping,
    checked_matrix,
    is_adjustment,
    is_array,
    is_finite,
    require,
)

_DESIGN = ("cutoff", "deriv", "donut", "treatment", "treatment_name", "control_names", "treated")
_PROVENANCE = ("positions", "length", "labelled")
_TUNING = ("linear", "robust", "curvatures", "pools")
_FIT = (
    "bias",
    "half_width_given",
    "curvatures_given",
    "n_jobs",
    "progress",
    "adjust",
    "bias_given",
)


def design_state(design: Discontinuity) -> State:
    """Describe a design completely."""
    return {
        "kind": CutoffFit.kind,
        "sample": sample_state(design.sample),
        "design": attributes(design, _DESIGN)
        | {"rounding": design.rounding_at(design.cutoff)}
        | {"provenance": attributes(design.provenance, _PROVENANCE)}
        | {"controls": None if design.controls is None else attributes(design.controls, SPARSE)}
        | {"effects": groupings_state(design.effects)},
        "fits": [],
    }


def cutoff_state(fitted: CutoffFit | CutoffLevels) -> State:
    """Describe a fit completely."""
    fits = fitted.fits if isinstance(fitted, CutoffLevels) else [fitted]
    choices = [attributes(fit, _FIT) | attributes(fit.tuning, _TUNING) for fit in fits]
    return design_state(fitted.design) | {"fits": choices}


def _are_numbers(*values: Any) -> bool:
    return are(float, values) and bool(np.isfinite(values).all())


def _check_design(design: Discontinuity) -> None:
    sample, n, source = design.sample, len(design.sample), design.provenance
    extras = sample.first_step, sample.treatment, sample.family
    plain = all(each is None for each in extras) and not sample.separate
    require(plain and sample.y is not None and sample.dimension == 1, "the sample")
    require(_are_numbers(design.cutoff, design.donut) and design.donut >= 0, "the cutoff")
    require(design.treated in get_args(Treated), "the treated side")
    require(_are_numbers(design.rounding) and design.rounding_at(design.cutoff) >= 0, "the cutoff")
    require(type(design.deriv) is int and design.deriv in (0, 1), "deriv")
    require(isinstance(design.treatment_name, str) == design.fuzzy, "the treatment")
    if design.treatment is not None:
        sound = is_finite(design.treatment, n) and np.abs(design.treatment).max() <= LARGEST
        require(sound, "the treatment")
    else:
        require(design.treatment_name is None, "the treatment")
    require(are(str, design.control_names), "the controls' names")
    require((design.controls is None) == (not design.control_names), "the controls' names")
    for effect in design.effects:
        check_grouping(effect, n, "the effects", n)
        require(len(effect.sizes) == effect.count, "the effects")
    require(type(source.length) is int and isinstance(source.labelled, bool), "the rows' origin")
    require(is_array(source.positions, np.int64, n), "the rows' origin")
    steps = np.diff(source.positions, prepend=-1, append=source.length)
    require((steps > 0).all(), "the rows' origin")
    for each in design, *design.by_level:
        check_design(each)


def _check_fit(fit: CutoffFit) -> None:
    tuning, count = fit.tuning, len(fit.design.outcomes)
    require(fit.bias in get_args(CutoffBias), "bias")
    require(are(bool, (fit.half_width_given, fit.bias_given, tuning.pools)), "the options")
    require(_are_numbers(tuning.linear, tuning.robust), "the half-widths")
    require(0 < tuning.linear <= tuning.robust, "the half-widths")
    require(isinstance(tuning.curvatures, tuple) and len(tuning.curvatures) == count, "M")
    require(_are_numbers(*tuning.curvatures) and min(tuning.curvatures) >= 0, "M")
    require(type(fit.curvatures_given) is int and 0 <= fit.curvatures_given <= count, "M")
    require(is_adjustment(fit.adjust), "bw_adjust")
    check_execution(fit.n_jobs, fit.progress)
    check_window(fit)


def design_from(state: State) -> Discontinuity:
    """Rebuild a design, and check it."""
    sample, stored, controls = checked_sample_from(state["sample"]), state["design"], None
    if stored["controls"] is not None:
        require(len(stored["control_names"]) <= MAX_COLUMNS, "the controls' names")
        parts = tuple(stored["controls"][name] for name in SPARSE)
        controls = checked_matrix(parts, len(sample), len(stored["control_names"]))
    design = Discontinuity(
        sample,
        Provenance(**entries(stored["provenance"], _PROVENANCE)),
        controls=controls,
        effects=groupings_from(stored["effects"]),
        rounding=stored["rounding"],
        **entries(stored, _DESIGN),
    )
    with runtime(None, False):
        _check_design(design)
    return design


def cutoff_from(state: State) -> CutoffFit | CutoffLevels:
    """Rebuild a fit, without choosing its windows again."""
    whole = design_from(state)
    fits = tuple(
        CutoffFit(design, tuning=Tuning(**entries(choices, _TUNING)), **entries(choices, _FIT))
        for design, choices in zip(whole.by_level or [whole], state["fits"], strict=True)
    )
    with runtime(None, False):
        for fit in fits:
            _check_fit(fit)
    return CutoffLevels(whole.sample, fits, whole) if whole.by_level else fits[0]
