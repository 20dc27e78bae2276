"""The criterion of constant bandwidths in two or three regressors, on `condensed` rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth import condensed
from clusternp.bandwidth.bins import Bins, boxes
from clusternp.bandwidth.criteria import MAX_UNDEFINED_SHARE, Criterion, criterion_at, scored_rows
from clusternp.data.model_sample import ModelSample
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel

# Coarse boxes number about this many over the bulk of the data.
_COARSE_BOXES = 1000
# A row's neighbours are counted in its coarse box, plus this many for the boxes around it.
_FEWEST_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Surface:
    """A cross-validation, of which each method gives the exact criterion or a quicker one."""

    sample: ModelSample
    kernel: Kernel
    degree: int
    window: Floats
    by_cluster: bool

    @property
    def _rows(self) -> Rows:
        return self.sample.rows if self.by_cluster else self.sample.rows.singletons

    @cached_property
    def _scored(self) -> Bools:
        marks = np.zeros(len(self.sample), dtype=bool)
        marks[scored_rows(self.sample, self.degree, self.window)] = True
        return marks

    @cached_property
    def _middle(self) -> Floats:
        return self.sample.quantiles([0.5])[:, 0]

    @cached_property
    def coarse_widths(self) -> Floats:
        """The sides of boxes that suit no bandwidth in particular."""
        ranges = np.ptp([self.sample.central_range, self.window, self.sample.support], axis=2)
        narrowest = np.where(ranges > 0, ranges, np.inf).min(axis=0)
        return narrowest / _COARSE_BOXES ** (1 / self.sample.dimension)

    @cached_property
    def _sizes(self) -> Floats:
        """How much leaving out each cluster adds: most where errors are large and rows are few."""
        rows, squares = self._rows, self.sample.pilot.left_out.residual**2
        order, starts = boxes(rows, self._middle, self.coarse_widths, self._scored)
        neighbours = np.add.reduceat(rows.weight[order], starts) + _FEWEST_NEIGHBOURS
        sizes = rows.weight**2 * (squares + max(squares.mean(), self.sample.rounding, 1e-300))
        sizes[order] /= np.repeat(neighbours, np.diff(starts, append=len(rows)))
        return np.bincount(rows.cluster, sizes * self._scored, rows.n_clusters)

    def _kept(self, effort: float) -> tuple[tuple[Ints, Floats], Floats]:
        """Return the kept clusters with their chances, and each row's chance or zero."""
        n, clusters = len(self.sample), int(np.count_nonzero(self._sizes))
        count = condensed.clusters_to_keep(n, clusters, effort * condensed.usual_effort(n))
        picked, chances = condensed.kept_clusters(self._sizes, count), np.zeros(len(self._sizes))
        chances[picked[0]] = picked[1]
        return picked, chances[self._rows.cluster]

    def exact(self) -> Criterion:
        """Return the criterion itself."""
        chosen = np.flatnonzero(self._scored)
        return criterion_at(self.sample, self._rows, self.kernel, self.degree, chosen)

    def at_kept_rows(self) -> Criterion:
        """Return the criterion of the kept clusters' exact errors, which is noisy but unbinned."""
        chances = self._kept(1)[1]
        chosen = np.flatnonzero(self._scored & (chances > 0))
        weight = self._rows.weight[chosen] / chances[chosen]
        return criterion_at(self.sample, self._rows, self.kernel, self.degree, chosen, weight)

    def binned(self, widths: Floats, effort: float) -> Criterion | None:
        """Return the criterion of boxes with these sides, unless they leave too many cells."""
        picked, chances = self._kept(effort)
        order, starts = boxes(self._rows, self._middle, widths, self._scored)
        own = np.flatnonzero(chances[order])
        home = np.searchsorted(starts, own, "right")
        pairs = np.unique(home * self._rows.n_clusters + self._rows.cluster[order[own]])
        share = (len(starts) + len(pairs)) / len(order)
        # With three regressors the time grows with the square of the cells.
        if share ** (len(widths) - 1) > condensed.LARGEST_SHARE:
            return None
        bins, pilot = Bins(self._rows.take(order), starts), self.sample.pilot.left_out.residual
        scale = self._scored[order[starts]] / len(order)
        cells = condensed.Condensed.of(bins, scale, pilot[order], picked)
        stands_for = cells.weight[cells.own] / cells.chances[cells.kept.cluster]

        def criterion(bw: Floats) -> float:
            whole, apart = cells.errors(self.kernel, bw, self.degree)
            if np.average(np.isnan(apart), weights=stands_for) > MAX_UNDEFINED_SHARE:
                return np.nan
            np.copyto(whole, cells.pilot, where=np.isnan(whole))
            np.copyto(apart, cells.pilot[cells.own], where=np.isnan(apart))
            return cells.loss(whole, apart)[0]

        return criterion
