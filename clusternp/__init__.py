"""Kernel density and regression, with valid intervals, for rows that come in clusters."""

from clusternp import _old_pickles, datasets, exceptions
from clusternp._version import __version__
from clusternp.bandwidth.rules import aimse, aimse_bandwidth
from clusternp.base.contrast import Contrast, ShapeTest
from clusternp.base.levels import ResultsByLevel
from clusternp.base.prediction import Prediction
from clusternp.density.model import ClusterKDE
from clusternp.density.results import ClusterKDEResults
from clusternp.regression.model import ClusterKernelReg
from clusternp.regression.results import ClusterKernelRegResults
from clusternp.report.comparison import compare_fits
from clusternp.results.bandwidth import Bandwidth
from clusternp.storage.archive import load

__all__ = [
    "Bandwidth",
    "ClusterKDE",
    "ClusterKDEResults",
    "ClusterKernelReg",
    "ClusterKernelRegResults",
    "Contrast",
    "Prediction",
    "ResultsByLevel",
    "ShapeTest",
    "__version__",
    "aimse",
    "aimse_bandwidth",
    "compare_fits",
    "datasets",
    "exceptions",
    "load",
]

_old_pickles.register()
