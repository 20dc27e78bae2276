"""The average slope and the linear benchmark, as reports name and show them."""

import numpy as np

from clusternp.estimators.estimates import Combinations
from clusternp.estimators.regression.averages import share_averaged
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.linear import linear_slopes
from clusternp.estimators.regression.marginal_effects import average_of
from clusternp.inference.critical import t_quantile
from clusternp.report.numbers import INTERVAL_NAMES, level
from clusternp.report.text.document import Table
from clusternp.report.text.family import scale_name
from clusternp.report.text.tables import estimate_columns

_LINEAR_NAMES = {"binomial": "linear logit", "poisson": "linear Poisson fit"}


def coverage_of(curve: Curve, deriv: int) -> str:
    """Say, for the end of its name, which rows an average is over. It is empty for all of them."""
    share = f"{share_averaged(curve, deriv)[0]:.0%}"
    if share == "100%":
        return ""
    sample = curve.sample.on_curve
    is_central = np.allclose(curve.choice.window, sample.central_range, rtol=1e-9, atol=0)
    return f", {'central ' if is_central else ''}{share} of rows"


def average_range(curve: Curve, deriv: int) -> tuple[str, ...]:
    """Give the range of the rows in an average, if it leaves any out."""
    if not coverage_of(curve, deriv):
        return ()
    where = curve.sample.extent(share_averaged(curve, deriv)[1])
    return (f"The mean is over the rows with {where}. fit(bw_window=...) sets that range.",)


def term_names(curve: Curve) -> tuple[str, ...]:
    """Name each regressor's slope as a linear regression would."""
    sample = curve.sample
    factor = f"{sample.treatment.name}:" if sample.treatment and sample.reports_effect else ""
    return tuple(factor + name for name in sample.x_names)


def linear_name(curve: Curve) -> str:
    """Say what kind of regression the benchmark is."""
    sample = curve.sample
    if sample.quantile is not None:
        return "linear quantile fit"
    if sample.family is not None:
        return _LINEAR_NAMES.get(sample.family.name, "linear fit")
    return "linear interaction" if sample.reports_effect else "linear fit"


def slope_tables(curve: Curve, alpha: float) -> list[Table]:
    """Set the linear benchmark beside the average slope, both on the scale of the loss's index."""
    sample, cov_type, index = curve.sample, curve.sandwich_type(None), curve.on_scale("linear")
    line, rows = linear_slopes(curve, cov_type), {}
    if sample.dimension == 1 and curve.degree:
        rows[f"mean slope{coverage_of(curve, 1)}"] = average_of(index, (1, 0), cov_type, True)
    for q in range(sample.dimension):
        name = f", {sample.differential(1, q)}" if sample.dimension > 1 else ""
        rows[linear_name(curve) + name] = Combinations(
            line.estimate[[q]], line.se[[q]], line.df[[q]]
        )
    if not (rows := {name: row for name, row in rows.items() if not np.isnan(row.se[0])}):
        return []
    estimate, se, df = np.hstack([(row.estimate, row.se, row.df) for row in rows.values()])
    limits = estimate[:, None] + (t_quantile(alpha / 2, df) * se)[:, None] * [-1, 1]
    of = " of the effect" if sample.reports_effect else ""
    of = f" of the {scale_name(index)}" if sample.loss.has_link else of
    per = sample.rulers[0].per(1) if sample.dimension == 1 else ""
    header = ["", f"slope{of}{per}", "std err", f"{level(alpha)} {INTERVAL_NAMES[cov_type]}"]
    return [Table([*zip(rows, *estimate_columns(estimate, se, [limits]), strict=True)], header)]
