"""Whether a sample has the clusters that intervals need."""

from clusternp._typing import Bools, Floats, Ints

# An interval is flagged if its window has fewer clusters, or effective clusters, than these. Higher
# limits would flag intervals that cover well, and lower ones would pass those that do not.
FEW_CLUSTERS = 10
FEW_EFFECTIVE_CLUSTERS = 3


def is_thin(n_clusters: Ints, df: Floats) -> Bools:
    """Mark the points whose windows hold few clusters, or are dominated by a few."""
    return (n_clusters < FEW_CLUSTERS) | (df < FEW_EFFECTIVE_CLUSTERS)
