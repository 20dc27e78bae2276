"""Opening saved results, which gives them a model again."""

import copyreg
from typing import Any

from clusternp.estimators.cutoff.fit import CutoffFit
from clusternp.models.base import KINDS, model_of, results_of
from clusternp.models.cutoff import model_for
from clusternp.models.density import DensityByLevel, DensityResults
from clusternp.models.regression import RegressionByLevel, RegressionResults
from clusternp.results.cutoff.fit import ClusterRDResults
from clusternp.results.saveable import Saveable, fitted_value
from clusternp.storage import archive
from clusternp.storage.cutoff import cutoff_from
from clusternp.storage.state import State, from_state


def _rebuild(state: State) -> Any:
    if state["kind"] == CutoffFit.kind:
        fit = cutoff_from(state)
        return ClusterRDResults(model_for(fit.design, None), fit, None, model_for)
    fitted = from_state(state, {name: kind.estimator for name, kind in KINDS.items()})
    return results_of(model_of(KINDS[state["kind"]].model, fitted.sample, state["model"]), fitted)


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
    ClusterKernelRegResults, ClusterKDEResults, ResultsByLevel or ClusterRDResults

    Raises
    ------
    LoadError
        If the file is truncated, damaged, foreign or from a newer release.
    """
    return archive.read(path, _rebuild)


def _as_archive(results: Saveable[Any]) -> tuple[Any, ...]:
    return load, (archive.to_bytes(fitted_value(results)),)


# A pickle of results holds the archive and the public name that opens it, so it outlives releases.
# Results cannot import `load` to say so themselves.
load.__module__ = "clusternp"
copyreg.pickle(ClusterRDResults, _as_archive)
for _kind in KINDS.values():
    copyreg.pickle(_kind.results, _as_archive)
    copyreg.pickle(_kind.by_level, _as_archive)
