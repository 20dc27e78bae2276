"""Local fits of an adjusted outcome, whose errors allow for the step that adjusted it."""

from dataclasses import astuple, dataclass, field, fields

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.progress import task
from clusternp.engine.runtime import even_slices
from clusternp.estimators.local.fits import LocalFits
from clusternp.first_step.deletions import Deletions
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores
from clusternp.inference.two_step import jackknife

# A batch of points holds about this many numbers, which is 16 MB. Each batch reads all that is
# stored for the clusters, so with very many it still takes a few points.
_NUMBERS_AT_ONCE, _FEWEST_POINTS = 1 << 21, 4


@dataclass(frozen=True, eq=False)
class TwoStepFits(LocalFits):
    """`deletions` is for the same `rows`. The jackknife is the only `cov_type`."""

    deletions: Deletions = field(kw_only=True)

    def _through_margin(self, part: slice) -> Floats | float:
        """Return what each deletion does to some estimates through the rows of a margin."""
        if self.mean_scale is None:
            return 0.0
        return self._scale[part] * self.mean_scale.deleted(self.solved.coefficients[part])

    def _pass(self, cov_type: str | None, keep_scores: bool) -> tuple[Loadings, Scores | None]:
        if cov_type is None:
            return super()._pass(None, False)
        assert cov_type == "jackknife"
        fits, deletions, summaries, scores = self.solved, self.deletions, [], []
        width = fits.basis.terms * max(self.rows.n_clusters, *deletions.design.means.shape)
        parts = even_slices(len(self.points), max(_NUMBERS_AT_ONCE / width, _FEWEST_POINTS))
        with task("Standard errors", len(parts)) as bar:
            for part in parts:
                bw = self.bw[part] if self.bw.ndim > 1 else self.bw
                where = self.rows, self.points[part], self.kernel, bw, fits.take(part)
                summary, own = jackknife(*where, deletions, keep_scores, self._through_margin(part))
                summaries.append(astuple(summary))
                scores += [own] if own else []
                bar.advance()
        joined = Loadings(*map(np.concatenate, zip(*summaries, strict=True)))
        return joined, Scores.stack(scores) if keep_scores else None


def allowing_for(fits: LocalFits, deletions: Deletions | None) -> LocalFits:
    """Let fits allow for a first step, if there is one."""
    if deletions is None:
        return fits
    given = {each.name: getattr(fits, each.name) for each in fields(fits) if each.init}
    return TwoStepFits(**given, deletions=deletions)
