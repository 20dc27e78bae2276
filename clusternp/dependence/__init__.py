"""How the clusters' moves become a variance and degrees of freedom. Each kind is one file."""

from clusternp.dependence.base import Dependence
from clusternp.dependence.ways import SeveralWays

ONE_WAY, SEVERAL_WAYS = Dependence(), SeveralWays()


def of_groupings(count: int) -> Dependence:
    """Return the rule for rows that are divided into clusters in this many ways."""
    return ONE_WAY if count == 1 else SEVERAL_WAYS
