"""Results as a tree of JSON values and arrays: format version 1.

The keys are spelt out here, apart from the classes, because they may never change.
"""

from typing import Any

import pandas as pd

from clusternp.bandwidth.record import Choice
from clusternp.base.levels import ResultsByLevel
from clusternp.base.results import Fit
from clusternp.data.formula import Formula
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.density.model import ClusterKDE
from clusternp.density.results import ClusterKDEResults
from clusternp.regression.model import ClusterKernelReg
from clusternp.regression.results import ClusterKernelRegResults
from clusternp.storage.labels import decode_index, encode_index

State = dict[str, Any]

_KINDS: dict[str, tuple[Any, Any]] = {
    "regression": (ClusterKernelReg, ClusterKernelRegResults),
    "density": (ClusterKDE, ClusterKDEResults),
}
_SAMPLE_ARRAYS = ("y", "x", "weights", "cluster", "level", "order", "cluster_level")
_SAMPLE_LABELS = ("index", "cluster_labels", "level_labels")
_SAMPLE_FACTS = ("y_name", "x_names", "groups_name", "weights_name", "by_name", "notes")
_SAMPLE_PLAIN = (*_SAMPLE_ARRAYS, *_SAMPLE_FACTS, "n_missing", "n_weightless")
_BANDWIDTH = (
    "method",
    "selected",
    "grid",
    "criterion",
    "window",
    "rule_of_thumb",
    "at_edge",
)
_FIT = ("bw", "bias", "cov_type", "default_grid", "options", "n_jobs", "progress")


def _attributes(source: Any, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def _entries(state: State, names: tuple[str, ...]) -> State:
    return {
        name: tuple(state[name]) if isinstance(state[name], list) else state[name] for name in names
    }


def _formula_state(formula: Formula | None) -> State | None:
    if formula is None:
        return None
    constants, absent = formula.portable()
    return {
        "text": formula.text,
        "columns": [
            [name, encode_index(pd.Index(column))] for name, column in formula.columns.items()
        ],
        "complete": formula.complete,
        "constants": list(constants.items()),
        "absent": list(absent.items()),
    }


def _formula(state: State | None) -> Formula | None:
    if state is None:
        return None
    columns = {name: pd.Series(decode_index(column)) for name, column in state["columns"]}
    return Formula(
        state["text"], columns, state["complete"], dict(state["constants"]), dict(state["absent"])
    )


def _fit_state(fit: Fit, notes: tuple[str, ...]) -> State:
    return _attributes(fit, _FIT) | {
        "bandwidth": _attributes(fit.bandwidth, _BANDWIDTH) | {"notes": notes},
        "grid": fit.grid.values,
        "grid_index": encode_index(fit.grid.index),
    }


def _fit(state: State) -> Fit:
    return Fit(
        bandwidth=Choice(
            **_entries(state["bandwidth"], _BANDWIDTH),
            saved_notes=tuple(state["bandwidth"]["notes"]),
        ),
        grid=Points(state["grid"], decode_index(state["grid_index"])),
        **_entries(state, _FIT),
    )


def to_state(results: Any) -> State:
    """Describe results completely."""
    model, sample = results.model, results.model._sample
    fits = results.values() if isinstance(results, ResultsByLevel) else [results]
    return {
        "kind": "density" if sample.y is None else "regression",
        "model": model._options,
        "sample": _attributes(sample, _SAMPLE_PLAIN)
        | {name: encode_index(getattr(sample, name)) for name in _SAMPLE_LABELS}
        | {"formula": _formula_state(sample.formula)},
        "fits": [_fit_state(each._fit, each.bandwidth.notes) for each in fits],
    }


def from_state(state: State) -> Any:
    """Rebuild results, without repeating the bandwidth search or running the formula."""
    stored = state["sample"]
    sample = Sample(
        **_entries(stored, _SAMPLE_PLAIN),
        **{name: decode_index(stored[name]) for name in _SAMPLE_LABELS},
        formula=_formula(stored["formula"]),
    )
    model_class, results_class = _KINDS[state["kind"]]
    model = model_class._of(sample, **state["model"])
    parts = zip(model._levels or [model], state["fits"], strict=True)
    fits = [results_class(part, _fit(fit)) for part, fit in parts]
    return ResultsByLevel(model, fits) if model._levels else fits[0]
