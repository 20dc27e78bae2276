"""Smoother weights, and the sandwich and jackknife variances, from per-cluster moments.

With M the fit's moment matrix, H_g cluster g's share of it and U_g that cluster's weighted
residual moments, every variance here is the sum over clusters of a squared score ``c_g @ U_g``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.base import Dependence
from clusternp.dependence.block import Block
from clusternp.engine.clusters.cell_loops import LOADINGS
from clusternp.engine.clusters.cells import Cells, PointFits, map_fit_cells
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.inference.bootstrap import Resampler, fold_cells
from clusternp.inference.scores import cell_df, ratio
from clusternp.kernels import Kernel

Reduced = TypeVar("Reduced")

# This `cov_type` is the jackknife's limit as each cluster's leverage vanishes, with c_g the fit's
# own selector. It needs neither the clusters' moments nor a system for each.
LINEARISED = "linearised"


def linearising(cov_type: str) -> str:
    """Allow `LINEARISED` scores in place of the jackknife's."""
    return LINEARISED if cov_type == "jackknife" else cov_type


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

    @classmethod
    def of(cls, cells: Cells) -> "Loadings":
        """Summarise the weights alone, which needs no residuals."""
        totals, sizes = cells.mass, cells.squares
        unknown = np.full(len(cells.n_obs), np.nan)
        return cls(
            n_obs=cells.n_obs,
            n_clusters=cells.n_clusters,
            squares=np.where(cells.n_obs > 0, cells.total(sizes), np.nan),
            pairs=cells.total(totals**2 - sizes),
            df=cell_df(cells, sizes),
            variance=unknown,
            spread_df=unknown,
        )

    @classmethod
    def concatenated(cls, parts: Sequence["Loadings"]) -> "Loadings":
        """Join batches of points."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def where(self, kept: Bools, others: "Loadings") -> "Loadings":
        """Keep some points, and take the rest from `others`."""
        pairs = ((getattr(self, f.name), getattr(others, f.name)) for f in fields(self))
        return Loadings(*(np.where(kept, own, other) for own, other in pairs))


@dataclass(frozen=True, eq=False)
class Windowed:
    """The `fits` of some `rows` at some `points`.

    If the rows are a block of a larger fit's clusters, `whole` holds the loadings of them all.
    """

    rows: Rows
    points: Floats
    kernel: Kernel
    bw: Floats
    fits: PointFits
    dependence: Dependence
    whole: Loadings | None = None

    def take(self, part: slice) -> "Windowed":
        """Select points."""
        bw = self.bw[part] if self.bw.ndim > 1 else self.bw
        return replace(self, points=self.points[part], bw=bw, fits=self.fits.take(part))

    def _with_other_blocks(self, cells: Cells) -> Cells:
        assert self.whole is not None
        # The residuals of the whole fit have no moments.
        total = self.fits.moments[cells.part].copy()
        total[:, len(self.fits.basis.powers) :] = 0
        outside = total - cells.total(cells.sums[:, LOADINGS:])
        outside[cells.n_obs == self.whole.n_obs[cells.part]] = 0
        return replace(cells, outside=outside)

    def map_cells(
        self, reduce: Callable[[Cells], Reduced], with_moments: bool, moved: Floats | None = None
    ) -> list[Reduced]:
        """Reduce each batch of cells, as `map_fit_cells` does."""

        def reduce_batch(cells: Cells) -> Reduced:
            in_block = with_moments and self.whole is not None
            return reduce(self._with_other_blocks(cells) if in_block else cells)

        where = self.rows, self.points, self.kernel, self.bw
        return map_fit_cells(reduce_batch, *where, self.fits, with_moments, moved=moved)


class _Batch:
    """The scores of one batch of points."""

    def __init__(self, cells: Cells, windowed: Windowed, cov_type: str) -> None:
        fits, whole = windowed.fits, windowed.whole
        self.cells, self.fits, self.cov_type = cells, fits, cov_type
        self.split = len(fits.basis.powers)
        self.own, self.pick = cells.sums[:, LOADINGS:], cells.spread(fits.pick[cells.part])
        self.others = cells.others(fits.basis)
        # Deleting a cluster moves the coefficients by minus this.
        self.shift = -solve(self.others, fits.basis)
        count, n_obs = cells.n_clusters, cells.n_obs
        can_spare_one = cells.total(np.isfinite(self.shift[:, 0]) * 1.0) > 0
        if whole is not None:
            count, n_obs = whole.n_clusters[cells.part], whole.n_obs[cells.part]
            can_spare_one = ~np.isnan(whole.variance[cells.part])
        factor = windowed.dependence.factor(count)
        if cov_type == "cr1":
            factor = np.sqrt(ratio(n_obs - 1, n_obs - fits.basis.terms).clip(min=0)) / factor
            factor[~can_spare_one] = np.nan
        elif cov_type == "cr2":
            factor = np.where(count > 1, 1.0, np.nan)
        self.factor = cells.spread(factor)

    def direction(self) -> Floats:
        """Return c_g."""
        cells, fits = self.cells, self.fits
        if self.cov_type == "jackknife":
            return solve(self.others, fits.basis, self.pick) * self.factor[:, None]
        if self.cov_type == "cr1":
            return cells.spread(fits.selector[cells.part]) * self.factor[:, None]
        defined = np.isfinite(fits.selector[cells.part, :1, None])
        total = fits.moments[cells.part][:, fits.basis.gram]
        inverse = np.linalg.inv(
            np.linalg.cholesky(np.where(defined, total, np.eye(fits.basis.terms)))
        )
        whiten, sound = cells.spread(inverse), np.isfinite(self.shift[:, :1] + self.factor[:, None])
        rest = whiten @ self.others[:, fits.basis.gram] @ whiten.transpose(0, 2, 1)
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


def loadings(windowed: Windowed, cov_type: str | None, into: Block | None = None) -> Loadings:
    """Summarise the smoother weights, with the variance of a sandwich `cov_type` if given.

    The scores behind that variance are then entered `into` a block, if there is one.
    """

    def reduce(cells: Cells) -> Loadings:
        found = Loadings.of(cells)
        if cov_type is None:
            return found
        if cov_type == LINEARISED:
            scores = cells.linear_scores
        else:
            scores = _Batch(cells, windowed, cov_type).scores()
        if into is not None:
            into.enter(cells, scores, cells.squares)
        variance = np.where(cells.n_clusters > 1, cells.total(scores**2), np.nan)
        return replace(found, variance=variance, spread_df=3 * cell_df(cells, scores**2))

    return Loadings.concatenated(windowed.map_cells(reduce, cov_type not in (None, LINEARISED)))


def _linearised_columns(cells: Cells) -> Floats:
    """Return the `resampling_columns` of a fit whose one coefficient is the estimate itself."""
    sizes, scores = cells.squares, cells.linear_scores
    return np.column_stack([scores, scores, ratio(sizes, cells.spread(cells.total(sizes)))])


def resampler(windowed: Windowed, cov_type: str) -> Resampler:
    """Prepare the wild cluster bootstrap, studentised by `cov_type`."""
    linearised = cov_type == LINEARISED

    def reduce(cells: Cells) -> Floats:
        if linearised:
            columns = _linearised_columns(cells)
        else:
            columns = _Batch(cells, windowed, cov_type).resampling_columns()
        return fold_cells(cells, columns, windowed.rows.n_clusters)

    pick = np.ones((len(windowed.points), 1)) if linearised else windowed.fits.pick
    folded, k = np.concatenate(windowed.map_cells(reduce, not linearised)), pick.shape[1]
    return Resampler(folded[:, :k], folded[:, k], folded[:, k + 1 :], pick)
