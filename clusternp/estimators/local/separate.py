"""The means of the rows at separate values, alone and spliced into the curve of the others."""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import NOWHERE
from clusternp.engine.basis import count_further, monomials
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.first_step.glm.margin import MeanScale
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import Loadings
from clusternp.inference.scores import Scores
from clusternp.kernels import KERNELS, Kernel


def numbered_values(sample: ModelSample, x: Floats) -> tuple[Ints, Rows, Floats, Kernel, Floats]:
    """Return the separate rows' positions, then the rows, points, kernel and bandwidth for `x`.

    With each value replaced by its number, a narrow flat window holds that value's rows alone.
    """
    rows, codes = sample.fitted_rows, sample.separate_code(sample.rows.lead)
    apart = np.flatnonzero(codes >= 0)
    numbered = replace(rows, x=codes[:, None].astype(float)).take(apart)
    points = sample.separate_code(x)[:, None].astype(float)
    return apart, numbered, points, KERNELS["uniform"], np.array([0.1])


def means_at(sample: ModelSample, x: Floats, mean_scale: MeanScale | None = None) -> LocalFits:
    """Return the mean at each `x` that is a separate value; it is undefined at any other."""
    apart, rows, points, kernel, bw = numbered_values(sample, x)
    constants = monomials(1, 0, count_further(sample.mix))
    fits = LocalFits(
        rows,
        sample.fitted_centre,
        points,
        kernel,
        bw,
        0,
        mix=sample.mix,
        mean_scale=mean_scale and replace(mean_scale, basis=constants),
        heavy_tails=bool(sample.events),
    )
    return allowing_for(fits, sample.deletions and sample.deletions.take(apart), sample.dependence)


def mean_residuals(sample: ModelSample, leave_out: bool) -> Floats:
    """Return each separate row's outcome less its mean, optionally without its cluster."""
    _, rows, _, kernel, bw = numbered_values(sample, np.empty(0))
    owner = rows.cluster if leave_out else None
    return rows.y - local_fit(rows, rows.x, kernel, bw, 0, owner, mix=rows.own_mix)


@dataclass(frozen=True, eq=False)
class Spliced:
    """The `means` at the points marked `apart`, and the `curve` elsewhere.

    Each is empty at the other's points, so their scores simply add.
    """

    curve: LocalFits
    means: LocalFits
    apart: Bools

    @classmethod
    def of(cls, curve: LocalFits, sample: ModelSample, apart: Bools) -> "Spliced":
        """Take the points marked away from the curve."""
        points = np.where(apart[:, None], NOWHERE, curve.points)
        elsewhere = replace(curve, points=points, twin=None)
        means = means_at(sample, curve.points[:, 0], curve.mean_scale)
        return cls(elsewhere, means, apart)

    def estimate(self) -> Floats:
        return np.where(self.apart, self.means.estimate(), self.curve.estimate())

    def loadings(self, cov_type: str | None = None) -> Loadings:
        return self.means.loadings(cov_type).where(self.apart, self.curve.loadings(cov_type))

    def scores(self, cov_type: str) -> Scores:
        return self.curve.scores(cov_type) + self.means.scores(cov_type)

    def resampler(self, cov_type: str) -> Resampler:
        return self.curve.resampler(cov_type) + self.means.resampler(cov_type)
