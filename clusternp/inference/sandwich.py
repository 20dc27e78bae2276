"""Smoother weights, and the sandwich and jackknife variances, from per-cluster moments.

With M the fit's moment matrix, H_g cluster g's share of it and U_g that cluster's weighted
residual moments, every variance here is the sum over clusters of a squared score ``c_g @ U_g``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.clusters.cell_loops import LOADINGS
from clusternp.engine.clusters.cells import Cells, PointFits, map_fit_cells
from clusternp.engine.rows import Rows
from clusternp.inference.bootstrap import Resampler, fold_cells
from clusternp.inference.scores import Scores, cell_df, cell_matrix, ratio
from clusternp.kernels import Kernel


@dataclass(frozen=True)
class Loadings:
    """What the smoother weights l say about each point; every field has shape (points,).

    Attributes
    ----------
    squares, pairs
        The sum of l_i**2, and of l_j l_l over pairs in one cluster.
    df
        The effective degrees of freedom.
    variance
        The sandwich variance asked for, and NaN if none was.
    spread_df
        Degrees of freedom of `variance`, estimated from how evenly the clusters' scores spread.
    """

    n_obs: Ints
    n_clusters: Ints
    squares: Floats
    pairs: Floats
    df: Floats
    variance: Floats
    spread_df: Floats


class _Batch:
    """The scores of one batch of points."""

    def __init__(self, cells: Cells, fits: PointFits, cov_type: str) -> None:
        self.cells, self.fits, self.cov_type = cells, fits, cov_type
        self.split = len(fits.basis.powers)
        self.own, self.pick = cells.sums[:, LOADINGS:], cells.spread(fits.pick[cells.part])
        # Deleting a cluster moves the coefficients by minus this.
        self.shift = -cells.solve_others(fits.basis)
        count, n_obs = cells.n_clusters, cells.n_obs
        if cov_type == "cr1":
            factor = ratio(n_obs - 1, n_obs - fits.basis.terms) * ratio(count, count - 1)
            factor[cells.total(np.isfinite(self.shift[:, 0]) * 1.0) == 0] = np.nan
        else:
            factor = ratio(count - 1, count) if cov_type == "jackknife" else np.ones(len(count))
        self.factor = cells.spread(np.sqrt(np.where(count > 1, factor, np.nan)))

    def direction(self) -> Floats:
        """Return c_g."""
        cells, fits = self.cells, self.fits
        if self.cov_type == "jackknife":
            return cells.solve_others(fits.basis, self.pick) * self.factor[:, None]
        if self.cov_type == "cr1":
            return cells.spread(fits.selector[cells.part]) * self.factor[:, None]
        defined = np.isfinite(fits.selector[cells.part, :1, None])
        total = fits.moments[cells.part][:, fits.basis.gram]
        inverse = np.linalg.inv(
            np.linalg.cholesky(np.where(defined, total, np.eye(fits.basis.terms)))
        )
        whiten, sound = cells.spread(inverse), np.isfinite(self.shift[:, :1] + self.factor[:, None])
        rest = whiten @ cells.others(self.own)[:, fits.basis.gram] @ whiten.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(np.where(sound[:, None], rest, np.eye(fits.basis.terms)))
        turned = np.einsum("cab,ca->cb", vectors, np.einsum("cab,cb->ca", whiten, self.pick))
        adjusted = np.einsum(
            "cab,cb->ca", vectors, turned / np.sqrt(np.where(sound & (values > 0), values, np.nan))
        )
        return np.einsum("cab,ca->cb", whiten, adjusted)

    def scores(self) -> Floats:
        if self.cov_type == "jackknife":
            return np.einsum("ck,ck->c", self.shift, self.pick) * self.factor
        return np.einsum("ck,ck->c", self.direction(), self.own[:, self.split :])

    def resampling_columns(self) -> Floats:
        """Return shift, own and feedback, side by side, for leave-cluster-out residuals."""
        gram, direction = self.fits.basis.gram, self.direction()
        feedback = np.einsum("cab,cb->ca", self.own[:, gram], direction)
        own = np.einsum("ck,ck->c", direction, self.own[:, self.split :])
        own += np.einsum("ck,ck->c", feedback, self.shift)
        return np.column_stack([self.shift, own, feedback])


def weight_summary(cells: Cells) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """Return the fields of `Loadings` up to `df`, which need no residuals."""
    totals, sizes = cells.sums[:, 0], cells.sums[:, 1]
    squares = np.where(cells.n_obs > 0, cells.total(sizes), np.nan)
    pairs, df = cells.total(totals**2 - sizes), cell_df(cells, sizes)
    return cells.n_obs, cells.n_clusters, squares, pairs, df


def loadings(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    cov_type: str | None,
    keep_scores: bool = False,
) -> tuple[Loadings, Scores | None]:
    """Summarise the smoother weights, with the variance of a sandwich `cov_type` if given."""

    def reduce(cells: Cells) -> tuple[tuple[Any, ...], Any]:
        sizes = cells.sums[:, 1]
        variance = spread = np.full(len(cells.n_obs), np.nan)
        matrices = None
        if cov_type is not None:
            scores = _Batch(cells, fits, cov_type).scores()
            variance = np.where(cells.n_clusters > 1, cells.total(scores**2), np.nan)
            spread = 3 * cell_df(cells, scores**2)
            if keep_scores:
                matrices = tuple(cell_matrix(cells, v, rows.n_clusters) for v in (scores, sizes))
        return (*weight_summary(cells), variance, spread), matrices

    parts = map_fit_cells(reduce, rows, points, kernel, bw, fits, cov_type is not None)
    fields = map(np.concatenate, zip(*(summary for summary, _ in parts), strict=True))
    return Loadings(*fields), Scores.stack([part[1] for part in parts]) if keep_scores else None


def resampler(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, fits: PointFits, cov_type: str
) -> Resampler:
    """Prepare the wild cluster bootstrap, studentised by `cov_type`."""

    def reduce(cells: Cells) -> Floats:
        columns = _Batch(cells, fits, cov_type).resampling_columns()
        return fold_cells(cells, columns, rows.n_clusters)

    folded = np.concatenate(map_fit_cells(reduce, rows, points, kernel, bw, fits, True))
    k = fits.basis.terms
    return Resampler(folded[:, :k], folded[:, k], folded[:, k + 1 :], fits.pick)
