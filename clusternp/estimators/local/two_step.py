"""Local fits of an adjusted outcome, whose errors allow for the step that adjusted it."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.dependence.base import Dependence
from clusternp.dependence.block import Block
from clusternp.engine.progress import task
from clusternp.engine.runtime import even_slices
from clusternp.estimators.local.fits import LocalFits
from clusternp.first_step.deletions import EVERY_CLUSTER, Deletions
from clusternp.inference import two_step
from clusternp.inference.blocks import Shares, Way, rows_of_clusters
from clusternp.inference.sandwich import LINEARISED, Loadings
from clusternp.inference.scores import ratio

# A batch of points holds about this many numbers, which is 16 MB. Each batch reads all that is
# stored for the clusters, so with very many it still takes a few points.
_NUMBERS_AT_ONCE, _FEWEST_POINTS = 1 << 21, 4


@dataclass(frozen=True, eq=False)
class TwoStepFits(LocalFits):
    """`deletions` is for the same `rows`. The `cov_type` is the jackknife, or `LINEARISED`."""

    deletions: Deletions = field(kw_only=True)

    def _batches(self, part: slice, linearised: bool) -> list[slice]:
        """Divide some points, so that no batch needs much for each cluster, level or column."""
        terms = 1 if linearised else self.basis.terms
        width = terms * max(self.rows.n_clusters, *self.deletions.design.means.shape)
        found = even_slices(part.stop - part.start, max(_NUMBERS_AT_ONCE / width, _FEWEST_POINTS))
        return [slice(part.start + each.start, part.start + each.stop) for each in found]

    def _as_scores(self, moves: Floats, part: slice, clusters: slice, n_obs: Ints) -> Floats:
        """Add what the deletions do through the rows of a margin, and scale the moves in place."""
        if self.mean_scale is not None:
            coefficients = self.solved.coefficients[part]
            moves += self._scale[part] * self.mean_scale.deleted(coefficients, clusters)
        moves *= -self.dependence.factor(self.rows.n_clusters)
        moves[:, n_obs == 0] = 0.0
        return moves

    def _batch(self, part: slice, into: Block | None, linearised: bool) -> Loadings:
        windowed, sizes = self.windowed.take(part), None if into is None else into.sizes
        sums = two_step.window_sums(windowed, self.deletions, linearised)
        found, moves = two_step.moves(windowed, self.deletions, sums, sizes, linearised)
        scores = self._as_scores(moves, part, EVERY_CLUSTER, found.n_obs)
        if into is not None:
            into.scores[:] = scores.T
        variance = np.where(found.n_clusters > 1, np.einsum("gp,gp->p", scores, scores), np.nan)
        if self.rows.loss.quadratic:
            return replace(found, variance=variance)
        spread = ratio(np.array(3.0), Shares.of(scores.T**2).squared)
        return replace(found, variance=variance, spread_df=spread)

    def _pass(self, cov_type: str | None, part: slice, into: Block | None) -> Loadings:
        if cov_type is None:
            return super()._pass(None, part, None)
        assert cov_type in ("jackknife", LINEARISED)
        linearised = cov_type == LINEARISED
        batches, found = self._batches(part, linearised), []
        with task("Standard errors", len(batches)) as bar:
            for batch in batches:
                own = slice(batch.start - part.start, batch.stop - part.start)
                kept = into and Block(into.scores[own], into.sizes[own])
                found.append(self._batch(batch, kept, linearised))
                bar.advance()
        return Loadings.concatenated(found)

    def _in_blocks(self, cov_type: str, whole: Loadings) -> Way:
        points, linearised = len(self.points), cov_type == LINEARISED
        batches = map(self.windowed.take, self._batches(slice(0, points), linearised))
        each = [two_step.window_sums(batch, self.deletions, linearised) for batch in batches]
        sums = [np.hstack(parts) for parts in zip(*each, strict=True)]

        def read(clusters: slice) -> Block:
            members, rows = rows_of_clusters(self.rows, clusters)
            windowed = replace(self.windowed, rows=rows, whole=whole)
            deletions = self.deletions.take(members).of_clusters(clusters)
            sizes = np.zeros((points, rows.n_clusters))
            moves = two_step.moves(windowed, deletions, sums, sizes, linearised)[1]
            return Block(self._as_scores(moves, slice(None), clusters, whole.n_obs).T, sizes)

        return Way(points, self.rows.n_clusters, read, sums[0].shape[1], self.dependence)


def allowing_for(fits: LocalFits, deletions: Deletions | None, dependence: Dependence) -> LocalFits:
    """Let fits allow for any first step, and for how their clusters depend on each other."""
    fits = replace(fits, dependence=dependence)
    if deletions is None:
        return fits
    given = {each.name: getattr(fits, each.name) for each in fields(fits) if each.init}
    return TwoStepFits(**given, deletions=deletions)
