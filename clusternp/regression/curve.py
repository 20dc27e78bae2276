"""A local polynomial at fixed bandwidths, with its residuals."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.arguments import inside
from clusternp.data.sample import Sample
from clusternp.engine.smooth import local_fit
from clusternp.exceptions import InputError
from clusternp.inference import paper
from clusternp.kernels import Kernel

# Once tied values lie this many bandwidths apart, a kernel density no longer describes them.
_DISCRETE = 1.5


def is_discrete(sample: Sample, *bandwidths: Floats) -> Bools:
    """Mark regressors whose values lie too far apart for the narrowest of the bandwidths."""
    return sample.spacing > _DISCRETE * np.minimum.reduce(bandwidths)


@dataclass(eq=False)
class Curve:
    """The estimator with every choice made. `degree` includes the one added by ``robust``."""

    sample: Sample
    kernel: Kernel
    degree: int
    robust: bool
    bw: Floats
    bw_density: Floats
    bw_variance: Floats
    bw_pair: Floats
    cov_term: str
    form: str
    _residuals: dict[bool, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.check_form(deriv=0)

    def _beyond_paper(self, deriv: int) -> str:
        reasons = {
            "bias='robust'": self.robust,
            "a degree above 1": self.degree > 1,
            "derivatives": deriv > 0,
            "weights": self.sample.weights is not None,
        }
        return next((reason for reason, applies in reasons.items() if applies), "")

    def check_form(self, deriv: int) -> None:
        """Refuse the asymptotic form where its constants would be wrong."""
        if self.form == "asymptotic" and (reason := self._beyond_paper(deriv)):
            raise InputError(f"form='asymptotic' does not hold with {reason}. Use form='auto'.")

    def exact_everywhere(self, deriv: int = 0) -> bool:
        """Whether the paper's intervals take their exact form at interior points too."""
        uncovered = (
            self._beyond_paper(deriv)
            or self.sample.cluster_level.all()
            or is_discrete(self.sample, self.bw, self.bw_density).any()
        )
        return self.form == "exact" or (self.form == "auto" and bool(uncovered))

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        """Fit at many points, in any order."""
        order, values = np.argsort(points[:, 0]), np.empty(len(points))
        values[order] = local_fit(
            self.sample.rows, points[order], self.kernel, self.bw, self.degree, None, deriv, wrt
        )
        return values if deriv else values + self.sample.y_centre

    def _residuals_of(self, chosen: Ints | slice, leave_out: bool) -> Floats:
        rows = self.sample.rows
        owner = rows.cluster[chosen] if leave_out else None
        return rows.y[chosen] - local_fit(
            rows, rows.x[chosen], self.kernel, self.bw, self.degree, owner
        )

    def residuals(self, leave_out: bool) -> Floats:
        """Return every engine row's residual, optionally from the fit without its cluster."""
        if leave_out not in self._residuals:
            self._residuals[leave_out] = self._residuals_of(slice(None), leave_out)
        return self._residuals[leave_out]

    def residuals_near(self, points: Floats, bw: Floats, leave_out: bool) -> Floats:
        """Return residuals for at least the rows that `points` reach; the rest may be NaN."""
        rows, reach = self.sample.rows, self.kernel.reach * bw * (1 + 1e-9)
        box = np.column_stack([points.min(axis=0) - reach, points.max(axis=0) + reach])
        needed = np.flatnonzero(inside(rows.x, box))
        if 2 * len(needed) > len(rows):
            return self.residuals(leave_out)
        values = np.full(len(rows), np.nan)
        values[needed] = self._residuals_of(needed, leave_out)
        return values

    @cached_property
    def constant_covariance(self) -> float:
        """The mean product of the pilot's residuals over pairs in one cluster."""
        return paper.pair_mean(self.sample.rows, self.sample.pilot.left_out.residual)
