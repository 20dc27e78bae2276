"""Open the pickles of earlier releases that name classes which have since moved or changed.

Pickled results hold an archive and need none of this. Other objects are pickled by class.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats
from clusternp.bandwidth.record import Choice
from clusternp.data.formulas.formula import from_all_rows
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.rows import Rows
from clusternp.estimators.base import Evaluation
from clusternp.estimators.density import Density
from clusternp.estimators.derived.difference import Difference, DifferenceEvaluation
from clusternp.estimators.derived.interpolated import Interpolated
from clusternp.estimators.derived.original_units import OriginalSlope
from clusternp.estimators.derived.relative import RelativeEvaluation, Repeated
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.models.density import ClusterKDE
from clusternp.models.regression import ClusterKernelReg
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.simple_table import EscapedTable
from clusternp.results.bandwidth import Bandwidth
from clusternp.results.contrast import Contrast, ShapeTest
from clusternp.results.prediction import Prediction


class _Gone:
    """Stands in for a class that no longer exists, and keeps its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state


class _Pilot:
    """Stands in for a model's pilot, which the sample now computes, and pickles again as None."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        pass

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def _shared_fields(sample: Sample, bw: Floats, points: Points) -> dict[str, Any]:
    """Fill in a fit; a prediction neither held nor uses the record of the search."""
    choice = Choice.unsearched("fixed", bw, sample.support)
    return {"sample": sample, "bw": bw, "choice": choice, "grid": points, "default_grid": False}


def _sample_of(rows: Rows) -> Sample:
    """Rebuild a density's sample from the sorted rows, which are all that its prediction held."""
    return Sample(
        y=None,
        x=rows.x,
        weights=rows.weight if np.ptp(rows.weight) else None,
        cluster=rows.cluster,
        level=None,
        order=np.arange(len(rows)),
        cluster_level=np.zeros(rows.dimension, dtype=bool),
        index=pd.RangeIndex(len(rows)),
        cluster_labels=pd.RangeIndex(rows.n_clusters),
        level_labels=None,
        y_name="density",
        x_names=tuple(f"x{q + 1}" for q in range(rows.dimension)),
        groups_name="groups",
        weights_name=None,
        by_name=None,
        n_missing=0,
        n_weightless=0,
        notes=(),
        formula=None,
    )


class _CurveEvaluation(_Gone):
    def upgrade(self, settings: dict[str, Any]) -> Evaluation:
        old, points, fits = self.state["_curve"].state, self.state["points"], self.state["_fits"]
        kept = ("kernel", "bw_density", "bw_variance", "bw_pair", "cov_term", "form")
        curve = Curve(
            degree=old["degree"] - 1 if old["robust"] else old["degree"],
            bias="robust" if old["robust"] else "ignore",
            **{name: old[name] for name in kept},
            **_shared_fields(old["sample"], old["bw"], points),
            **settings,
        )
        # The regressor of a derivative shows only in which coefficient was picked.
        wrt = int(fits.basis.powers[fits.pick.argmax()].argmax())
        return curve.evaluate(points, self.state["_deriv"], wrt)


class _DensityEvaluation(_Gone):
    def upgrade(self, settings: dict[str, Any]) -> Evaluation:
        (rows, _, kernel, bw, _), points = self.state["_where"], self.state["points"]
        shared = _shared_fields(_sample_of(rows), bw, points)
        return Density(kernel=kernel, bias="ignore", **shared, **settings).evaluate(points)


class _Difference(_Gone):
    def upgrade(self, settings: dict[str, Any]) -> Evaluation:
        first, second = (each.upgrade(settings) for each in self.state["_pair"])
        direction = getattr(first, "deriv", 0), getattr(first, "wrt", None)
        difference = Difference(first.fitted, second.fitted, self.state["_cov_type"])
        return difference.evaluate(first.points, *direction)


class _Prediction:
    """Turns into a `Prediction` once pickle has given it its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        n_jobs, progress = state["_execution"]
        settings = {"cov_type": state["cov_type"], "n_jobs": n_jobs, "progress": progress}
        vars(self).update({key: value for key, value in state.items() if not key.startswith("_")})
        self._evaluation = state["_evaluation"].upgrade(settings)
        self.__class__ = Prediction  # type: ignore[assignment]


_FORMER_MODULES: dict[str, dict[str, Any]] = {
    "bandwidth.choice": {"Bandwidth": Bandwidth},
    "bandwidth.pilot": {"Pilot": _Pilot},
    "base": {},
    "base.contrast": {"Contrast": Contrast, "ShapeTest": ShapeTest},
    "base.evaluation": {"Difference": _Difference},
    "base.prediction": {"Prediction": _Prediction},
    "data.formula": {"Formula": from_all_rows},
    "density": {},
    "density.evaluation": {"DensityEvaluation": _DensityEvaluation},
    "density.model": {"ClusterKDE": ClusterKDE},
    "engine.cells": {"PointFits": PointFits},
    "engine.quartic": {"GlobalFit": _Gone, "Quartic": _Gone},
    "estimators.curve": {"Curve": Curve, "CurveEvaluation": CurveEvaluation},
    "estimators.difference": {"DifferenceEvaluation": DifferenceEvaluation},
    "estimators.interpolated": {"Interpolated": Interpolated},
    "estimators.original_units": {"OriginalSlope": OriginalSlope},
    "estimators.relative": {"RelativeEvaluation": RelativeEvaluation, "Repeated": Repeated},
    "regression": {},
    "regression.curve": {"Curve": _Gone},
    "regression.evaluation": {"CurveEvaluation": _CurveEvaluation},
    "regression.model": {"ClusterKernelReg": ClusterKernelReg},
    "regression.variance_terms": {"VarianceTerms": _Gone},
    "report.document": {"Summary": Summary, "Table": Table},
    "report.simple_table": {"EscapedTable": EscapedTable},
}


def register() -> None:
    """Let pickle find the former modules. They are no attribute of the package."""
    for name, classes in _FORMER_MODULES.items():
        module = module_from_spec(ModuleSpec(f"clusternp.{name}", None, is_package=True))
        vars(module).update(classes)
        sys.modules[module.__name__] = module
