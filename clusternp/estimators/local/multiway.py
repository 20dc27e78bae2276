"""Local fits whose rows are clustered in several ways."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from clusternp._typing import Floats
from clusternp.dependence.base import Dependence
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.separate import Spliced
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class MultiwayFits:
    """The same fits, clustered by each way and by each intersection of ways."""

    ways: Sequence[LocalFits | Spliced]
    dependence: Dependence

    def estimate(self) -> Floats:
        return self.ways[0].estimate()

    def loadings(self, cov_type: str | None = None) -> Loadings:
        parts = [way.loadings(cov_type) for way in self.ways]
        return replace(
            parts[0],
            n_clusters=self.dependence.fewest([part.n_clusters for part in parts]),
            df=self.dependence.fewest([part.df for part in parts]),
            variance=self.dependence.variance([part.variance for part in parts]),
        )

    def scores(self, cov_type: str) -> Scores:
        return Scores.of_ways([way.scores(cov_type) for way in self.ways], self.dependence)

    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap of the first way, since it can resample only one."""
        return self.ways[0].resampler(cov_type)
