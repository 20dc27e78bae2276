"""Fitting a quantile, whose window and whose pilot each depend on the other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from clusternp.bandwidth.profile import Windows
from clusternp.bandwidth.quantile_pilot import gaps_beyond, quantile_pilot
from clusternp.bandwidth.record import Choice
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_family import SPARSITY
from clusternp.estimators.quantile.curve import QuantileCurve
from clusternp.estimators.regression.curve import Curve
from clusternp.exceptions import InputError
from clusternp.models.regression_fit import Fitter, RegressionRequest

# The search is repeated if the pilot in its window finds under this share of the sparsity at a
# tenth of the rows. The earlier pilot then missed the curve, and took that for spread.
_SHARPER, _MOST_SEARCHES = 0.5, 4
# One cluster may hold up to this share of the weight beyond a quantile.
_NEARLY_ALL = 0.9


def _check_clusters(sample: ModelSample) -> None:
    """Refuse a quantile beyond which nearly all rows are one cluster's, which shows no variance."""
    loss, rows, gaps = sample.quantile, sample.rows, gaps_beyond(sample)
    assert loss is not None
    masses = np.bincount(rows.cluster, rows.weight * (gaps > 0))
    if not masses.max() > _NEARLY_ALL * masses.sum():
        return
    order = np.argsort(-gaps)
    totals = rows.weight[order].cumsum()
    own = (rows.weight * (rows.cluster == masses.argmax()))[order].cumsum()
    share = totals[own > _NEARLY_ALL * totals].max() / totals[-1]
    reach = min(np.ceil(100 * max(share, loss.tail) + 1e-9) / 100, 0.5)
    raise InputError(
        f"quantile={loss.level:g} is too extreme for these clusters: nearly all the rows beyond it "
        f"belong to {sample.cluster_name(0, int(masses.argmax()))}, so it has no standard error. "
        f"The data reach to about {reach if loss.level < 0.5 else 1 - reach:.2f}."
    )


@dataclass(frozen=True, eq=False)
class QuantileFitter(Fitter):
    """Fits one quantile of a model's `sample`, or of each of its levels."""

    def _estimator(
        self, whole: ModelSample, asked: RegressionRequest
    ) -> tuple[Callable[..., Curve], Windows, Choice, str]:
        searches = isinstance(asked.bw, str) and asked.earlier is None
        pilot = quantile_pilot(whole) if searches else None
        for _ in range(_MOST_SEARCHES):
            windows, choice, ties = self._choose(whole.with_pilot(pilot).on_curve, asked)
            window = windows.profile(choice.selected[0]) if asked.adaptive else choice.selected
            before, pilot = pilot, quantile_pilot(whole, window)
            if before is None or np.mean(pilot[:, SPARSITY] < _SHARPER * before[:, SPARSITY]) < 0.1:
                break
        assert pilot is not None
        return partial(QuantileCurve, pilot=pilot), windows, choice, ties

    def fit(self, whole: ModelSample, asked: RegressionRequest) -> Curve:
        curve = super().fit(whole, asked)
        _check_clusters(curve.sample)
        return curve
