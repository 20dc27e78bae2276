"""The jackknife of a quantile under two second derivatives, of which the wider interval counts.

The fit's own rests on the few rows near the curve, and is noisy. The expected one is steady, but is
only as good as the pilot's sparsity.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import NOWHERE
from clusternp.data.quantile_family import SPARSITY
from clusternp.engine.pooled import point_moments
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.multiway import MultiwayFits
from clusternp.estimators.local.separate import Spliced
from clusternp.inference.critical import t_quantile
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores
from clusternp.losses.quantile import STEADYING, steadied

# With more rows than this in a window, the fit's own is steady enough.
_STEADY_ROWS = 20_000
Local = LocalFits | Spliced | MultiwayFits


def _steadied(fits: LocalFits, pilot: Floats, share: float, skipped: Bools) -> LocalFits:
    """Return the same polynomials, with that `share` of the expected second derivative."""
    shape = steadied(fits.rows.flat_shape, pilot[:, SPARSITY], share)
    rows, own = replace(fits.rows, shape=shape), fits.solved
    points = np.where((skipped | np.isnan(own.coefficients[:, 0]))[:, None], NOWHERE, fits.points)
    moments = point_moments(rows, points, fits.kernel, fits.bw, own.basis, own.coefficients)
    solved = replace(own, moments=moments).reading(own.pick)
    return replace(fits, rows=rows, points=points).with_polynomials(solved)


def _squared_reach(loadings: Loadings) -> Floats:
    return t_quantile(0.025, loadings.df) ** 2 * loadings.variance


@dataclass(frozen=True, eq=False)
class Wider:
    """The `fits` of a `sample` at `count` points, with the errors of the wider interval at each."""

    fits: Local
    sample: ModelSample
    count: int
    _by_type: dict[str, tuple[Local, Bools] | None] = field(default_factory=dict, init=False)

    def _one_way(
        self, fits: LocalFits | Spliced, share: float, skipped: Bools
    ) -> LocalFits | Spliced:
        sample, on_curve = self.sample, np.asarray(self.sample.on_curve.quantile_pilot)
        if isinstance(fits, LocalFits):
            return _steadied(fits, on_curve, share, skipped)
        apart = np.asarray(sample.quantile_pilot)[sample.separate_code(sample.rows.lead) >= 0]
        curve, means = _steadied(fits.curve, on_curve, share, skipped), fits.means
        return replace(fits, curve=curve, means=_steadied(means, apart, share, skipped))

    def _under(self, share: float, skipped: Bools) -> Local:
        if not isinstance(self.fits, MultiwayFits):
            return self._one_way(self.fits, share, skipped)
        return replace(self.fits, ways=[self._one_way(w, share, skipped) for w in self.fits.ways])

    @cached_property
    def own(self) -> Local:
        """The fits under what is mostly their own second derivative."""
        return self._under(STEADYING, np.zeros(self.count, dtype=bool))

    def _other(self, kind: str) -> tuple[Local, Bools] | None:
        """Return the fits under the expected second derivative and where they are wider, if any."""
        if kind not in self._by_type:
            own, self._by_type[kind] = self.own.loadings(kind), None
            if not (many := own.n_obs > _STEADY_ROWS).all():
                fits = self._under(1.0, many)
                first, second = (_squared_reach(each) for each in (own, fits.loadings(kind)))
                self._by_type[kind] = fits, (second > first) | (np.isnan(first) & (second >= 0))
        return self._by_type[kind]

    def estimate(self) -> Floats:
        return self.fits.estimate()

    def loadings(self, cov_type: str | None = None) -> Loadings:
        kind = cov_type or next(iter(self._by_type), "jackknife")
        own = self.own.loadings(kind)
        if (other := self._other(kind)) is None:
            return own
        return other[0].loadings(kind).where(other[1], own)

    def scores(self, cov_type: str) -> Scores:
        own = self.own.scores(cov_type)
        if (other := self._other(cov_type)) is None:
            return own
        return other[0].scores(cov_type).where(other[1], own)
