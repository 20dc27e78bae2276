"""The package's warnings and errors."""

from statsmodels.tools.sm_exceptions import ModelWarning

__all__ = [
    "BandwidthWarning",
    "ClusterNPError",
    "ClusterNPWarning",
    "DataWarning",
    "InputError",
    "LoadError",
    "UndefinedEstimateWarning",
    "UnknownKeywordError",
    "UnreliableIntervalWarning",
]


class ClusterNPError(Exception):
    """Base class of every error that clusternp raises."""


class InputError(ClusterNPError, ValueError):
    """The data or an argument cannot be used as given."""


class UnknownKeywordError(InputError, TypeError):
    """A keyword argument does not exist."""


class LoadError(ClusterNPError, ValueError):
    """A file does not hold results that this release can open."""


class ClusterNPWarning(ModelWarning):
    """Base class of every warning that clusternp gives."""


class DataWarning(ClusterNPWarning):
    """The data are usable but look like a mistake."""


class BandwidthWarning(ClusterNPWarning):
    """The bandwidth search did not end at a trustworthy minimum, or was widened too far."""


class UndefinedEstimateWarning(ClusterNPWarning):
    """An estimate or its standard error is NaN."""


class UnreliableIntervalWarning(ClusterNPWarning):
    """Too few clusters stand behind an interval, or the fit extrapolates."""
