"""Fitted values as a tree of JSON values and arrays: format version 7.

The keys are spelt out here, apart from the classes, because they may never change. Only an
estimator's own fields go under their own names.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from clusternp._grouping import Grouping
from clusternp.bandwidth.record import Choice
from clusternp.data.family import Family
from clusternp.data.formulas.context import Context
from clusternp.data.formulas.formula import Formula
from clusternp.data.formulas.recipe import Recipe
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.data.quantile_family import QuantileFamily
from clusternp.data.rulers.calendar import Calendar
from clusternp.data.ties import clustered_by_value
from clusternp.data.treatment import Treatment
from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import Levels
from clusternp.first_step.glm.quantile import QuantileStep
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.step import FirstStep
from clusternp.kernels import KERNELS
from clusternp.losses.ties import TiedOutcome
from clusternp.storage.dependence import dependence_from, dependence_state
from clusternp.storage.labels import decode_index, encode_column, encode_index
from clusternp.storage.validation import (
    check_fit,
    check_sample,
    checked_matrix,
    without_spare_groups,
)

State = dict[str, Any]

_SAMPLE_ARRAYS = ("y", "x", "weights", "cluster", "level", "order", "cluster_level", "origin")
_SAMPLE_LABELS = ("index", "cluster_labels", "level_labels")
_SAMPLE_FACTS = ("y_name", "x_names", "groups_name", "weights_name", "by_name", "notes")
_SAMPLE_DROPPED = ("n_missing", "n_weightless", "dropped_by_level")
_SAMPLE_RULES = ("separate", "separate_source", "counts_events")
_SAMPLE_PLAIN = (*_SAMPLE_ARRAYS, *_SAMPLE_FACTS, *_SAMPLE_DROPPED, *_SAMPLE_RULES)
_SAMPLE_PARTS = (
    "formula",
    "crossed",
    "first_step",
    "treatment",
    "family",
    "calendars",
    "dependence",
)
SAMPLE_KEYS = (*_SAMPLE_PLAIN, *_SAMPLE_LABELS, *_SAMPLE_PARTS)
_STEP_ROWS = ("y", "x", "weight", "piece", "idle", "treatment")
_FIRST_STEP = (*_STEP_ROWS, "names", "basis", "excess", "most_knots")
_TREATMENT = ("name", "column", "centre", "scale", "labels", "baseline")
_FAMILY = (
    "name",
    "offset",
    "exposure_name",
    "offset_name",
    "n_predicted",
    "trials_name",
    "mean_trials",
)
_TIES = ("values", "half_widths", "room", "masses", "ends", "centre")
_CALENDAR = ("zone", "grain")
_GLM_STEP = ("offset", "matches_total", "separating")
SPARSE = ("data", "indices", "indptr")
_SEARCH = ("method", "selected", "grid", "criterion", "window", "rule_of_thumb", "at_edge")
_FLAGS = ("on_grid_edge", "capped", "widest", "collapsed", "raised", "passed_over", "binned")
_BANDWIDTH = (*_SEARCH, *_FLAGS, "judged", "adjust")
_GROUPING = ("name", "codes", "count")
_FIT = ("bw", "bias", "cov_type", "default_grid")
_EXECUTION = ("n_jobs", "progress")


def attributes(source: Any, names: tuple[str, ...]) -> State:
    """Return some attributes of a value, by name."""
    return {name: getattr(source, name) for name in names}


def entries(state: State, names: tuple[str, ...]) -> State:
    """Return some entries of a state, with lists as tuples."""
    return {
        name: tuple(state[name]) if isinstance(state[name], list) else state[name] for name in names
    }


def _recipe_state(recipe: Recipe) -> State:
    memory = recipe.plain_memory
    return {
        "columns": [[name, encode_column(c)] for name, c in recipe.columns.items()],
        "labelled": recipe.labelled,
        "memory": None if memory is None else list(memory.items()),
    }


def formula_state(formula: Formula | None) -> State | None:
    """Describe a formula, without the functions that it names."""
    if formula is None:
        return None
    constants, absent = formula.context.portable()
    return {
        "text": formula.text,
        "recipes": [_recipe_state(recipe) for recipe in formula.recipes],
        "constants": list(constants.items()),
        "absent": list(absent.items()),
    }


def columns_from(state: State) -> dict[str, pd.Series]:
    """Rebuild the variables of a term."""
    return {name: pd.Series(decode_index(column)) for name, column in state["columns"]}


def _recipe(state: State) -> Recipe:
    memory = None if state["memory"] is None else dict(state["memory"])
    return Recipe(columns_from(state), state["labelled"], memory)


def _formula(state: State | None) -> Formula | None:
    if state is None:
        return None
    context = Context(dict(state["constants"]), dict(state["absent"]))
    return Formula(state["text"], tuple(map(_recipe, state["recipes"])), context)


def groupings_state(groupings: tuple[Grouping, ...]) -> list[State]:
    """Describe some groupings."""
    return [attributes(g, _GROUPING) | {"dependence": dependence_state(g)} for g in groupings]


def groupings_from(states: list[State]) -> tuple[Grouping, ...]:
    """Rebuild some groupings."""
    return tuple(
        Grouping(**entries(state, _GROUPING), dependence=dependence_from(state.get("dependence")))
        for state in states
    )


def _family_state(family: Family | None) -> State | None:
    if isinstance(family, QuantileFamily):
        return attributes(family, (*_FAMILY, "level")) | {"ties": attributes(family.ties, _TIES)}
    return None if family is None else attributes(family, _FAMILY)


def _family(state: State | None) -> Family | None:
    if state is not None and "level" in state:
        ties = TiedOutcome(**entries(state["ties"], _TIES))
        return QuantileFamily(**entries(state, (*_FAMILY, "level")), ties=ties)
    return None if state is None else Family(**entries(state, _FAMILY))


def _first_step_state(step: FirstStep | None) -> State | None:
    if step is None:
        return None
    names = (*_FIRST_STEP, *_GLM_STEP) if isinstance(step, GLMStep) else _FIRST_STEP
    return attributes(step, names) | {
        "controls": attributes(step.controls, SPARSE),
        "ways": groupings_state(step.ways),
        "effects": groupings_state(step.effects),
        "categories": groupings_state(step.categories),
    }


def _first_step(state: State | None, family: Family | None) -> FirstStep | None:
    if state is None:
        return None
    parts = tuple(state["controls"][name] for name in SPARSE)
    given: State = entries(state, _FIRST_STEP) | {
        "controls": checked_matrix(parts, len(state["y"]), len(state["names"])),
        "ways": groupings_from(state["ways"]),
        "effects": groupings_from(state["effects"]),
        "categories": groupings_from(state["categories"]),
    }
    if family is None:
        return FirstStep(**given)
    kind: Any = QuantileStep if isinstance(family, QuantileFamily) else GLMStep
    return kind(
        **given, **entries(state, _GLM_STEP), loss=family.loss, mean_trials=family.mean_trials
    )


def _own_fields(fitted: Fitted) -> tuple[str, ...]:
    """Return the fields that this estimator adds, less those saved with the model."""
    elsewhere = {field.name for field in fields(Fitted)} | {
        *fitted.model_fields,
        *fitted.unsaved_fields,
    }
    return tuple(field.name for field in fields(fitted) if field.name not in elsewhere)


def _fit_state(fitted: Fitted) -> State:
    return {
        **attributes(fitted, _FIT),
        "options": attributes(fitted, _own_fields(fitted)),
        **attributes(fitted, _EXECUTION),
        "bandwidth": attributes(fitted.choice, _BANDWIDTH) | {"notes": fitted.choice.saved_notes},
        "grid": fitted.grid.values,
        "grid_index": encode_index(fitted.grid.index),
    }


def fit_from(estimator: type[Fitted], sample: ModelSample, model: State, state: State) -> Fitted:
    """Rebuild one fit of a sample."""
    bandwidth = state["bandwidth"]
    return estimator(
        sample=sample,
        kernel=KERNELS[model["kernel"]],
        choice=Choice(**entries(bandwidth, _BANDWIDTH), saved_notes=tuple(bandwidth["notes"])),
        grid=Points(state["grid"], decode_index(state["grid_index"])),
        **entries(model, estimator.model_fields),
        **entries(state, (*_FIT, *_EXECUTION)),
        **state["options"],
    )


def _own_labels(sample: ModelSample) -> dict[str, pd.Index | None]:
    """Return the labels, with the ids of clusters that only other levels have overwritten."""
    # The codes must stay, since they decide which bootstrap weight a cluster gets.
    codes = np.full(len(sample.cluster_labels), sample.cluster[0])
    codes[sample.cluster] = sample.cluster
    labels = sample.index, sample.cluster_labels[codes], sample.level_labels
    return dict(zip(_SAMPLE_LABELS, labels, strict=True))


def sample_state(sample: ModelSample) -> State:
    """Describe a sample completely."""
    return (
        attributes(sample, _SAMPLE_PLAIN)
        | {name: encode_index(labels) for name, labels in _own_labels(sample).items()}
        | {"formula": formula_state(sample.formula)}
        | {"dependence": dependence_state(sample.groupings[0])}
        | {"crossed": groupings_state(sample.crossed)}
        | {"first_step": _first_step_state(sample.first_step)}
        | {"treatment": sample.treatment and attributes(sample.treatment, _TREATMENT)}
        | {"family": _family_state(sample.family)}
        | {"calendars": [each and attributes(each, _CALENDAR) for each in sample.calendars]}
    )


def sample_from(stored: State) -> ModelSample:
    """Rebuild a sample."""
    family = _family(stored["family"])
    return ModelSample(
        **entries(stored, _SAMPLE_PLAIN),
        **{name: decode_index(stored[name]) for name in _SAMPLE_LABELS},
        formula=_formula(stored["formula"]),
        dependence=dependence_from(stored["dependence"]),
        crossed=groupings_from(stored["crossed"]),
        first_step=_first_step(stored["first_step"], family),
        treatment=stored["treatment"] and Treatment(**entries(stored["treatment"], _TREATMENT)),
        family=family,
        calendars=tuple(
            None if each is None else Calendar(**entries(each, _CALENDAR))
            for each in stored["calendars"]
        ),
    )


def checked_sample_from(stored: State) -> ModelSample:
    """Rebuild a sample from a file, which may be damaged."""
    sample = sample_from(stored)
    if sample.first_step is None:
        sample = replace(sample, crossed=tuple(map(without_spare_groups, sample.crossed)))
    check_sample(sample)
    return sample


def to_state(value: Fitted | Levels) -> State:
    """Describe a fit completely."""
    fits = value.fits if isinstance(value, Levels) else (value,)
    return {
        "kind": fits[0].kind,
        "model": fits[0].model_options,
        "sample": sample_state(value.sample),
        "fits": [_fit_state(fitted) for fitted in fits],
    }


def from_state(state: State, estimator: type[Fitted]) -> Fitted | Levels:
    """Rebuild a fit, without repeating the bandwidth search or running the formula."""
    sample = checked_sample_from(state["sample"])
    trend = [fit["options"].get("ties") == "trend" for fit in state["fits"]]
    by_value = clustered_by_value(sample) if any(trend) else sample
    versions = (each.by_level or [each] for each in (sample, by_value))
    fits = tuple(
        fit_from(estimator, clustered if is_trend else plain, state["model"], fit)
        for plain, clustered, is_trend, fit in zip(*versions, trend, state["fits"], strict=True)
    )
    for fitted in fits:
        check_fit(fitted)
    return Levels(sample, fits) if sample.levels else fits[0]
