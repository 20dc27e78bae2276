"""The global quartic behind the rules of thumb and the within-cluster covariance."""

from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.global_fits.quartic import GlobalFit, Quartic
from clusternp.engine.rows import Rows

# A left-out residual larger than this many ranges of y comes from extrapolating the quartic, and is
# replaced. A higher limit would let one remote cluster inflate the rule of thumb, and a lower one
# would discard real errors.
_WILD = 5.0


class Pilot:
    """The pilot fits of one sample, computed when first needed."""

    def __init__(self, rows: Rows, scales: Floats) -> None:
        self._rows, self._scales = rows, scales

    @cached_property
    def _quartic(self) -> Quartic:
        return Quartic(self._rows, self._scales)

    @cached_property
    def full(self) -> GlobalFit:
        """The fit on all rows."""
        return self._quartic.full()

    @cached_property
    def _repaired(self) -> tuple[GlobalFit, int]:
        fit = self._quartic.left_out()
        failed = ~(np.abs(fit.residual) <= _WILD * np.ptp(self._rows.y))
        if failed.any():
            fit.residual[failed] = self.full.residual[failed]
            fit.curvature[failed] = self.full.curvature[failed]
        return fit, int(failed.sum())

    @property
    def left_out(self) -> GlobalFit:
        """The fit without each row's cluster, or the full fit where that fails or extrapolates."""
        return self._repaired[0]

    @property
    def n_repaired(self) -> int:
        """How many rows of `left_out` come from the full fit."""
        return self._repaired[1]
