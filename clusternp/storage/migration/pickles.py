"""The pickles of models and predictions from before release 0.7.0, which name internal classes.

Each such object is read as a bag of attributes, written out as a file of its time would hold it,
and then opened as that file is.
"""

import sys
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from functools import cache, partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusternp.bandwidth.record import Choice
from clusternp.data.formulas.formula import Formula
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.density import Density
from clusternp.estimators.derived.difference import Difference, DifferenceEvaluation
from clusternp.estimators.derived.interpolated import Interpolated
from clusternp.estimators.derived.original_units import OriginalSlope, PerSpan, VariableSlope
from clusternp.estimators.derived.relative import RelativeEvaluation, Repeated
from clusternp.estimators.queries import as_ratio
from clusternp.estimators.regression.curve import Curve
from clusternp.storage.labels import encode_index
from clusternp.storage.migration.files import formula_of_all_rows, upgraded
from clusternp.storage.state import (
    SAMPLE_KEYS,
    SPARSE,
    State,
    attributes,
    fit_from,
    formula_state,
    groupings_from,
    sample_from,
)

_FORMER_MODULES = """
    bandwidth.choice bandwidth.pilot base base.contrast base.evaluation base.prediction data.formula
    density density.evaluation density.model engine.cells engine.quartic estimators.curve
    estimators.difference estimators.interpolated estimators.original_units estimators.relative
    regression regression.curve regression.evaluation regression.model regression.variance_terms
    report.document report.simple_table report.text.simple_table
    engine.links estimators.link estimators.link.curve
    estimators.treatment estimators.treatment.effect data.cutoff data.cutoff.design models.cutoff
    report.figures.cutoff report.figures.cutoff.checks results.cutoff results.cutoff.checks
    estimators.derived.transformed
"""
# These evaluations are made from others, and have kept their names and their fields.
_DERIVED = {
    each.__name__: each
    for each in (
        DifferenceEvaluation,
        Interpolated,
        OriginalSlope,
        PerSpan,
        RelativeEvaluation,
        Repeated,
        VariableSlope,
    )
}


class _Bag:
    """Stands in for a class that is gone. Pickle gives it the attributes."""


def _former_class(public: Mapping[str, Any], name: str) -> Any:
    if not name[0].isupper():
        raise AttributeError(name)
    return public.get(name) or type(name, (_Bag,), {})


def register_former_modules(public: Mapping[str, type]) -> None:
    """Let pickle find the modules that are gone, and in them the `public` classes that moved."""
    known = {**public, "Formula": formula_of_all_rows}
    for name in _FORMER_MODULES.split():
        module = module_from_spec(ModuleSpec(f"clusternp.{name}", None, is_package=True))
        vars(module)["__getattr__"] = partial(_former_class, known)
        sys.modules[module.__name__] = module


def _plain(value: Any) -> Any:
    """Describe a value as a file does."""
    if isinstance(value, pd.Index):
        return encode_index(value)
    if isinstance(value, Formula):
        return formula_state(value)
    if sparse.issparse(value):
        return attributes(value, SPARSE)
    if isinstance(value, tuple):
        return [*map(_plain, value)]
    if isinstance(value, _Bag) or is_dataclass(value):
        return {name: _plain(each) for name, each in vars(value).items()}
    return value


def _sample_state(sample: Any) -> State:
    # The first release also pickled what a sample had cached.
    kept = vars(sample).keys() & {*SAMPLE_KEYS, "value_ways"}
    return {name: _plain(vars(sample)[name]) for name in kept}


def model_state(kind: str, pickled: State) -> State:
    """Return the state of a model, from the attributes that its pickle holds."""
    if "sample" in pickled:
        return upgraded(pickled)
    if "_design" in pickled:
        design = _plain(pickled["_design"])
        own = {"sample": design.pop("sample"), "design": design}
    else:
        own = {"sample": _sample_state(pickled["_sample"]), "model": pickled["_options"]}
    return upgraded({"kind": kind, "fits": [], **own})


def _with_ways(sample: ModelSample, stored: State) -> ModelSample:
    """Keep the numbers of the regressor's values, which the two fits of a difference share."""
    ways, step = groupings_from(stored.get("value_ways", ())), sample.first_step
    if ways and step is not None:
        step = step.deleting_values(groupings_from(stored["first_step"]["value_ways"]))
    return replace(sample, value_ways=ways, first_step=step)


def _fit(kind: str, fields: State) -> Fitted:
    """Rebuild a fit from its attributes."""
    estimator: type[Fitted] = Density if kind == "Density" else Curve
    fields = dict(fields)
    sample, grid, choice = (fields.pop(name) for name in ("sample", "grid", "choice"))
    reading = fields.pop("scale", "mean"), fields.pop("approximate", True)
    model = {name: fields.pop(name) for name in estimator.model_fields if name in fields}
    model["kernel"] = fields.pop("kernel").name
    shared = ("bw", "bias", "cov_type", "default_grid", "n_jobs", "progress")
    fit = {name: fields.pop(name) for name in shared} | {"options": fields}
    fit |= {"bandwidth": _plain(choice), "grid": grid.values, "grid_index": _plain(grid.index)}
    stored = _sample_state(sample)
    state = upgraded({"kind": estimator.kind, "sample": stored, "model": model, "fits": [fit]})
    rows = _with_ways(sample_from(state["sample"]), stored)
    return fit_from(estimator, rows, state["model"], state["fits"][0]).on_scale(*reading)


def _sample_of(rows: Any) -> _Bag:
    """Rebuild a density's sample from the sorted rows, which are all that its prediction held."""
    (n, dimension), sample = rows.x.shape, _Bag()
    vars(sample).update(
        dict.fromkeys(["y", "level", "level_labels", "weights_name", "by_name", "formula"]),
        x=rows.x,
        weights=rows.weight if np.ptp(rows.weight) else None,
        cluster=rows.cluster,
        order=np.arange(n),
        cluster_level=np.zeros(dimension, dtype=bool),
        index=pd.RangeIndex(n),
        cluster_labels=pd.RangeIndex(rows.n_clusters),
        y_name="density",
        x_names=tuple(f"x{q + 1}" for q in range(dimension)),
        groups_name="groups",
        n_missing=0,
        n_weightless=0,
        notes=(),
    )
    return sample


def _of_first_release(old: Any, settings: State) -> Evaluation:
    """Rebuild an evaluation of release 0.1.0, which held no record of the search."""
    fields = vars(old)
    if "_pair" in fields:
        first, second = (_of_first_release(each, settings) for each in fields["_pair"])
        difference = Difference(first.fitted, second.fitted, fields["_cov_type"])
        return difference.evaluate(first.points, *first.direction)
    if "_curve" in fields:
        curve, fits = vars(fields["_curve"]), fields["_fits"]
        kept = "sample", "kernel", "bw", "bw_density", "bw_variance", "bw_pair", "cov_term", "form"
        own = {name: curve[name] for name in kept} | {"degree": curve["degree"] - curve["robust"]}
        own["bias"] = "robust" if curve["robust"] else "ignore"
        # The regressor of a derivative shows only in which coefficient was picked.
        kind, wrt = "Curve", int(fits.basis.powers[fits.pick.argmax()].argmax())
    else:
        rows, _, kernel, bw, _ = fields["_where"]
        own = {"sample": _sample_of(rows), "kernel": kernel, "bw": bw, "bias": "ignore"}
        kind, wrt = "Density", 0
    x = own["sample"].x
    own["choice"] = Choice.unsearched("fixed", own["bw"], np.c_[x.min(axis=0), x.max(axis=0)])
    fitted = _fit(kind, own | settings | {"grid": old.points, "default_grid": False})
    return fitted.evaluate(old.points, fields.get("_deriv", 0), wrt)


def evaluation_of(pickled: State) -> Evaluation:
    """Rebuild the evaluation among the attributes of a prediction's pickle."""

    @cache
    def fit_of(old: Any) -> Fitted:
        return _fit(type(old).__name__, vars(old))

    def rebuilt(old: Any) -> Evaluation:
        kind, fields = type(old).__name__, vars(old)
        if kind == "Transformed":
            # A fit takes its own curve back from the link's scale, so only a ratio needs this.
            return as_ratio(rebuilt(old.inner))
        if kind not in _DERIVED:
            direction = fields.get("deriv", 0), fields.get("wrt")
            return fit_of(old.fitted).evaluate(old.points, *direction)
        inner = fields.keys() & {"inner", "first", "second", "single"}
        parts = {name: rebuilt(fields[name]) for name in inner}
        return _DERIVED[kind](**fields | parts | {"fitted": fit_of(old.fitted)})

    if "_execution" not in pickled:
        return rebuilt(pickled["_evaluation"])
    n_jobs, progress = pickled["_execution"]
    settings = {"cov_type": pickled["cov_type"], "n_jobs": n_jobs, "progress": progress}
    return _of_first_release(pickled["_evaluation"], settings)
