"""Notes that compare a regression's intervals with what the data say."""

import numpy as np
from scipy import special

from clusternp.inference.diagnostics import is_thin
from clusternp.inference.scores import ratio
from clusternp.regression.curve import Curve, is_discrete
from clusternp.regression.evaluation import CurveEvaluation
from clusternp.report.notes import BETTER_CALL, place

# Two standard errors must differ by this factor, and this improbably, at a twentieth of the points.
_MATERIAL, _IMPROBABLE, _SHARE_OF_POINTS = 1.25, 5e-4, 0.05


def jackknife_disagreement(evaluation: CurveEvaluation, curve: Curve) -> list[str]:
    """Warn if CI_λ and the jackknife differ by more than the jackknife's own noise explains."""
    found, ours = evaluation.loadings("jackknife"), evaluation.se("lambda")
    real = ours**2 > curve.sample.rounding * found.squares
    relative = np.where(real, ratio(np.sqrt(found.variance), ours), np.nan)
    # The ratio of variances is about chi-square over its degrees of freedom.
    df = np.minimum(found.df, found.spread_df)
    tail = np.minimum(special.chdtr(df, df * relative**2), special.chdtrc(df, df * relative**2))
    apart = (tail < _IMPROBABLE) & ((relative > _MATERIAL) | (relative < 1 / _MATERIAL))
    apart &= ~is_thin(found.n_clusters, found.df) & (relative > 0)
    if apart.mean() <= _SHARE_OF_POINTS:
        return []
    worst = np.flatnonzero(apart)[np.abs(np.log(relative[apart])).argmax()]
    return [
        f"CI_λ and the jackknife disagree beyond sampling noise at {apart.sum()} of {len(apart)} "
        f"points: at {place(curve.sample.x_names, evaluation.points.values[worst])} the "
        f"jackknife's standard error is {relative[worst]:.2f} times CI_λ's. CI_λ's assumptions do "
        f"not suit these data; report {BETTER_CALL}."
    ]


def scope_of_theory(curve: Curve) -> list[str]:
    """Say where the paper's intervals were computed outside its assumptions."""
    sample, notes = curve.sample, []
    form = "exact" if curve.exact_everywhere() else "asymptotic"
    discrete = is_discrete(sample, curve.bw, curve.bw_density)
    if sample.cluster_level.all():
        notes.append(
            "All regressors are cluster-level, which is outside the paper's theory. The intervals "
            f"take their {form} form."
        )
    elif discrete.any():
        notes.append(
            f"{', '.join(sample.names(discrete))} is discrete at this bandwidth, which "
            f"is outside the paper's theory. The intervals take their {form} form."
        )
    if curve.cov_term != "kernel" and sample.sizes.max() > 1 and sample.pilot.n_repaired:
        notes.append(
            f"The pilot quartic cannot predict {sample.pilot.n_repaired} rows without their own "
            "cluster (an outlier, or few clusters), so CI_λ uses the full-sample pilot for them."
        )
    return notes
