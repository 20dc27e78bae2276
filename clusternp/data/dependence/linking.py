"""The interface between a user's columns and a rule of dependence."""

from typing import ClassVar, Protocol

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats
from clusternp.dependence.base import Dependence


class Linking(Protocol):
    """Values for each row that was given, which link the clusters of one `way`."""

    way: ClassVar[int]

    @property
    def gaps(self) -> list[tuple[str, Bools]]:
        """The rows that lack those values, with the name of what they lack."""

    @property
    def notes(self) -> list[str]:
        """What a user should know of how the values were read."""

    def dependence(self, kept: Bools, clusters: Grouping) -> Dependence:
        """Return the rule for the `clusters` of the rows that are `kept`."""


def per_cluster(values: Floats, clusters: Grouping) -> Floats:
    """Return each cluster's value, which all its rows have."""
    found = np.empty((clusters.count, *values.shape[1:]), dtype=values.dtype)
    found[clusters.codes] = values
    return found
