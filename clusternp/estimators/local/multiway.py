"""Local fits whose rows are clustered in several ways."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from clusternp._typing import Floats
from clusternp.dependence.ways import fewest, joint_df, joint_variance
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.separate import Spliced
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import LINEARISED, Loadings
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class MultiwayFits:
    """The same fits, clustered by each way and by each intersection of ways.

    `pools` is as for `joint_df`.
    """

    ways: Sequence[LocalFits | Spliced]
    pools: Sequence[bool]
    _asked: set[str | None] = field(default_factory=set, init=False)

    def estimate(self) -> Floats:
        return self.ways[0].estimate()

    def loadings(self, cov_type: str | None = None) -> Loadings:
        if cov_type is None and any(self.pools):
            # Pooling needs variances, and those at hand spare a pass.
            cov_type = LINEARISED if LINEARISED in self._asked else "jackknife"
        self._asked.add(cov_type)
        parts = [way.loadings(cov_type) for way in self.ways]
        variances = [part.variance for part in parts]
        return replace(
            parts[0],
            n_clusters=fewest([part.n_clusters for part in parts]),
            df=joint_df([part.df for part in parts], variances, self.pools),
            variance=joint_variance(variances),
        )

    def scores(self, cov_type: str) -> Scores:
        return Scores.of_ways([way.scores(cov_type) for way in self.ways])

    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap of the first way, since it can resample only one."""
        return self.ways[0].resampler(cov_type)
