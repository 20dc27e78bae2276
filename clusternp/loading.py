"""Opening saved results, and what a pickle of each public object holds."""

import copyreg
import pickle
from typing import Any

from clusternp.bandwidth.record import Choice
from clusternp.cutoff.check_results import DensityTest, JumpTests
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.levels import ClusterRDByLevel
from clusternp.cutoff.model import ClusterRD, cutoff_results, model_for
from clusternp.cutoff.report.check_figures import DensityPicture
from clusternp.cutoff.results import ClusterRDResults
from clusternp.cutoff.storage import cutoff_from
from clusternp.cutoff.weak_difference import WeakDifference
from clusternp.data.rulers.calendar import Calendar
from clusternp.data.rulers.ruler import Ruler
from clusternp.models.base import KINDS, model_of, results_of
from clusternp.models.density import ClusterKDE, DensityByLevel, DensityResults
from clusternp.models.regression import ClusterKernelReg, RegressionByLevel, RegressionResults
from clusternp.report.text.document import EscapedTable, Summary, Table
from clusternp.results.bandwidth import Bandwidth
from clusternp.results.contrast import Contrast, ShapeTest, SignTest
from clusternp.results.effect import EffectResults, EffectsByLevel
from clusternp.results.levels import ResultsByLevel
from clusternp.results.prediction import Prediction
from clusternp.results.quantiles import QuantileResults
from clusternp.results.saveable import Saveable
from clusternp.storage import archive
from clusternp.storage.migration.pickles import register_former_modules
from clusternp.storage.quantiles import SEVERAL, quantiles_from
from clusternp.storage.state import State, from_state


def _rebuild(state: State) -> Any:
    if state["kind"] == CutoffFit.kind:
        fit = cutoff_from(state)
        return cutoff_results(model_for(fit.design, None), fit, None)
    if state["kind"] == SEVERAL:
        several, options = quantiles_from(state)
        return results_of(model_of(ClusterKernelReg, several.sample, options), several)
    kind = KINDS[state["kind"]]
    fitted = from_state(state, kind.estimator)
    return results_of(model_of(kind.model, fitted.sample, state["model"]), fitted)


# The annotation leaves out `ClusterRDResults`, so that code which loads a curve still type-checks.
# A type checker accepts them after ``isinstance``.
def load(
    path: archive.Source,
) -> RegressionResults | DensityResults | RegressionByLevel | DensityByLevel:
    """Open results written by ``save``, in this release or any earlier one.

    Opening runs no code from the file. Predicting from a frame runs its formula, which is Python
    code, so use only files from people you trust.

    Parameters
    ----------
    path : path, binary file or bytes

    Returns
    -------
    ClusterKernelRegResults, ClusterKDEResults, ResultsByLevel, ClusterRDResults or ClusterRDByLevel

    Raises
    ------
    LoadError
        If the file is truncated, damaged, foreign or from a newer release.
    """
    return archive.read(path, _rebuild)


# A pickle names only `load`, or `_blank` and one of these keys, so that classes are free to move.
_PICKLED: dict[str, type] = {
    each.__name__: each
    for each in (
        *(ClusterKDE, ClusterKernelReg, ClusterRD, Prediction, Bandwidth, Choice),
        *(WeakDifference, Ratio),
        *(Contrast, ShapeTest, SignTest, DensityTest, DensityPicture, JumpTests),
        *(Summary, Table, EscapedTable, Ruler, Calendar),
    )
}


def _blank(name: str) -> Any:
    """Return an object whose attributes pickle is about to set."""
    kind: Any = _PICKLED[name]
    return kind.__new__(kind)


def _by_name(value: Any) -> tuple[Any, ...]:
    _, _, *contents = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    return _blank, (type(value).__name__,), *contents


def _as_archive(results: Saveable[Any]) -> tuple[Any, ...]:
    return load, (archive.to_bytes(results.__getstate__()),)


load.__module__ = _blank.__module__ = "clusternp"
for _class in _PICKLED.values():
    copyreg.pickle(_class, _by_name)
for _class in (
    EffectResults,
    ResultsByLevel,
    EffectsByLevel,
    QuantileResults,
    ClusterRDResults,
    ClusterRDByLevel,
):
    copyreg.pickle(_class, _as_archive)
for _kind in KINDS.values():
    copyreg.pickle(_kind.results, _as_archive)
register_former_modules(_PICKLED)
