"""Local fits whose rows are clustered in two ways."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Floats
from clusternp.estimators.local_fits import LocalFits
from clusternp.estimators.separate import Spliced
from clusternp.inference import two_way
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class TwoWayFits:
    """The same fits, clustered by the first way, by the second and by their intersection."""

    ways: Sequence[LocalFits | Spliced]

    def estimate(self) -> Floats:
        return self.ways[0].estimate()

    def loadings(self, cov_type: str | None = None) -> Loadings:
        first, second, both = (way.loadings(cov_type) for way in self.ways)
        return replace(
            first,
            n_clusters=np.minimum(first.n_clusters, second.n_clusters),
            df=np.minimum(first.df, second.df),
            variance=two_way.variance(first.variance, second.variance, both.variance),
        )

    def scores(self, cov_type: str) -> Scores:
        return Scores.of_ways([way.scores(cov_type) for way in self.ways])

    def resampler(self, cov_type: str) -> Resampler:
        raise NotImplementedError("The wild bootstrap is for one way of clustering.")
