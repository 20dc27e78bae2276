"""Kernel density and regression, with valid intervals, for rows that come in clusters."""

from clusternp import _process

with _process.importing():
    from clusternp import datasets, exceptions
    from clusternp._version import __version__
    from clusternp.bandwidth.rules import aimse, aimse_bandwidth
    from clusternp.comparison import compare_fits
    from clusternp.cutoff.check_results import DensityTest, JumpTests
    from clusternp.cutoff.levels import ClusterRDByLevel
    from clusternp.cutoff.model import ClusterRD
    from clusternp.cutoff.results import ClusterRDResults
    from clusternp.data.dependence.arguments import Serial, Spatial
    from clusternp.loading import _blank, load  # noqa: F401
    from clusternp.models.density import ClusterKDE
    from clusternp.models.regression import ClusterKernelReg
    from clusternp.results.bandwidth import Bandwidth
    from clusternp.results.bins import Bins, BinsByLevel
    from clusternp.results.contrast import Contrast, ShapeTest, SignTest
    from clusternp.results.density import ClusterKDEResults
    from clusternp.results.effect import EffectResults, EffectsByLevel
    from clusternp.results.levels import ResultsByLevel
    from clusternp.results.prediction import Prediction
    from clusternp.results.quantiles import QuantileResults
    from clusternp.results.regression import ClusterKernelRegResults

__all__ = [
    "Bandwidth",
    "Bins",
    "BinsByLevel",
    "ClusterKDE",
    "ClusterKDEResults",
    "ClusterKernelReg",
    "ClusterKernelRegResults",
    "ClusterRD",
    "ClusterRDByLevel",
    "ClusterRDResults",
    "Contrast",
    "DensityTest",
    "EffectResults",
    "EffectsByLevel",
    "JumpTests",
    "Prediction",
    "QuantileResults",
    "ResultsByLevel",
    "Serial",
    "ShapeTest",
    "SignTest",
    "Spatial",
    "__version__",
    "aimse",
    "aimse_bandwidth",
    "compare_fits",
    "datasets",
    "exceptions",
    "load",
]
