"""A density at a set of points, with its cluster-robust standard error."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.base.evaluation import Evaluation, near_edge
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.engine.cells import Cells, map_sums
from clusternp.inference.bootstrap import Resampler, fold_cells, fold_clusters
from clusternp.inference.scores import Scores, cell_df, cell_matrix
from clusternp.kernels import Kernel


class DensityEvaluation(Evaluation):
    """Cluster g's score is its kernel mass less its share of the estimate."""

    lower_limit = 0.0

    def __init__(self, sample: Sample, kernel: Kernel, bw: Floats, points: Points) -> None:
        self.points, self.boundary = points, near_edge(sample, points.values, bw)
        self._where = sample.rows, points.safe, kernel, bw, np.ones((len(sample), 1))
        self._unit = np.prod(kernel.height / bw) / len(sample)
        self._shares = sample.cluster_weights / len(sample)
        self._factor = np.sqrt(len(sample.sizes) / (len(sample.sizes) - 1))
        all_squares = np.sum(self._shares**2)

        def reduce(cells: Cells) -> tuple[Any, ...]:
            mass, share = cells.sums[:, 0] * self._unit, self._shares[cells.cluster]
            estimate = cells.total(mass)
            absent = np.maximum(all_squares - cells.total(share**2), 0)
            variance = (
                cells.total((mass - share * cells.spread(estimate)) ** 2) + absent * estimate**2
            )
            return (
                estimate,
                variance,
                cells.n_obs,
                cells.n_clusters,
                cell_df(cells, cells.sums[:, 1]),
            )

        parts = zip(*map_sums(reduce, *self._where), strict=True)
        self._density, variance, n_obs, n_clusters, df = map(np.concatenate, parts)
        self.estimate = np.where(points.known, self._density, np.nan)
        self._counts = n_obs, n_clusters, df
        self._se = np.where(n_clusters > 1, self._factor * np.sqrt(variance), np.nan)

    def se(self, cov_type: str) -> Floats:
        return self._se

    def counts(self) -> tuple[Ints, Ints, Floats]:
        return self._counts

    def scores(self, cov_type: str) -> Scores:
        def reduce(cells: Cells) -> Any:
            columns = (cells.sums * [self._unit * self._factor, self._unit**2]).T
            return tuple(cell_matrix(cells, column, len(self._shares)) for column in columns)

        local = Scores.stack(map_sums(reduce, *self._where))
        return replace(local, left=-self._factor * self._density[:, None], right=self._shares[None])

    def resampler(self, cov_type: str) -> Resampler:
        def reduce(cells: Cells) -> Floats:
            return fold_cells(cells, cells.sums[:, :1] * self._unit, len(self._shares))

        shares = fold_clusters(self._shares)
        shift = (
            np.concatenate(map_sums(reduce, *self._where)) - self._density[:, None, None] * shares
        )
        feedback = np.broadcast_to(self._factor * shares, shift.shape)
        return Resampler(shift, self._factor * shift[:, 0], feedback, np.ones(1))
