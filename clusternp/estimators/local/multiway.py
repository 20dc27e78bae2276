"""Local fits whose rows are clustered in several ways."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clusternp._grouping import single_ways
from clusternp._typing import Floats
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.separate import Spliced
from clusternp.inference import multiway
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class MultiwayFits:
    """The same fits, clustered by each way and by each intersection of ways."""

    ways: Sequence[LocalFits | Spliced]

    def estimate(self) -> Floats:
        return self.ways[0].estimate()

    def loadings(self, cov_type: str | None = None) -> Loadings:
        parts = [way.loadings(cov_type) for way in self.ways]
        return replace(
            parts[0],
            n_clusters=np.min([part.n_clusters for part in single_ways(parts)], axis=0),
            df=np.min([part.df for part in single_ways(parts)], axis=0),
            variance=multiway.variance(*(part.variance for part in parts)),
        )

    def scores(self, cov_type: str) -> Scores:
        return Scores.of_ways([way.scores(cov_type) for way in self.ways])

    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap of the first way, since it can resample only one."""
        return self.ways[0].resampler(cov_type)
