"""A discontinuity's numbers as data frames, and the names that they go by."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.estimators.checks import Checks
from clusternp.cutoff.estimators.effect import Estimate
from clusternp.cutoff.estimators.fit import CutoffFit, Trial
from clusternp.cutoff.estimators.ratio import Ratio

INTERVALS = {"robust": "robust", "bound": "bias bound", "ignore": "bias ignored"}
_DEGREES = "constant", "linear", "quadratic", "cubic"


def polynomial_name(found: Estimate) -> str:
    """Name a local polynomial."""
    return f"local {_DEGREES[found.window.degree]}"


def jump_name(design: Discontinuity) -> str:
    """Name what changes at the cutoff."""
    return f"change in slope{design.ruler.per()}" if design.deriv else "jump"


def design_name(design: Discontinuity) -> str:
    """Name the kind of design."""
    return ("fuzzy" if design.fuzzy else "sharp") + (" kink" if design.deriv else "")


def check_name(label: str | float | pd.Timestamp) -> str:
    """Name a covariate, or a placebo cutoff."""
    if isinstance(label, pd.Timestamp):
        return str(label.tz_localize(None)).removesuffix(" 00:00:00")
    return label if isinstance(label, str) else f"{label:g}"


def limits(ratio: Ratio, alpha: float) -> tuple[float, float]:
    """Return the least and the greatest value in the confidence set."""
    pieces = ratio.confidence_set(alpha) or [(np.nan, np.nan)]
    return float(pieces[0][0]), float(pieces[-1][1])


def _inference(ratio: Ratio, alpha: float) -> dict[str, float]:
    low, high = limits(ratio, alpha)
    found = {"estimate": ratio.effect, "se": ratio.se, "df": ratio.df, "pvalue": ratio.pvalue()}
    return found | {"ci_lower": low, "ci_upper": high}


def _row(found: Estimate, alpha: float) -> dict[str, float]:
    window = found.window
    return _inference(found.ratio, alpha) | {
        "half_width": window.half_width,
        "curvature": found.curvatures[0],
        "max_bias": found.ratio.max_bias if found.bias == "bound" else np.nan,
        "n_obs": len(window.sides),
        "n_clusters": min(len(way.sizes) for way in window.sides.clusterings),
    }


def effect_frame(fit: CutoffFit, alpha: float) -> pd.DataFrame:
    """Give each kind of interval a row."""
    rows = {bias: _row(found, alpha) for bias, found in fit.estimates.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("bias")


def effect_row(fit: CutoffFit, alpha: float) -> pd.DataFrame:
    """Give the reported effect as one row of a regression table, named after any treatment."""
    found = fit.estimate().ratio
    statistic = found.effect / found.se if found.se else np.nan
    name = fit.design.treatment_name or "Effect at the cutoff"
    return pd.DataFrame([_inference(found, alpha) | {"statistic": statistic}], [name])


def counts_frame(sides: Sides, clustered: bool) -> pd.DataFrame:
    """Count the rows, the values and the clusters. "both" counts clusters that are on each side."""
    rows = {
        "rows": [sides.split, len(sides) - sides.split, None],
        "values": [*map(len, sides.values), None],
    }
    for way, counts in zip(sides.clusterings, sides.cluster_counts.tolist(), strict=True):
        if clustered:
            rows[f"clusters ({way.name})" if len(sides.ways) > 1 else "clusters"] = counts
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["left", "right", "both"])
    return frame.astype("Int64")


def checks_frame(checks: Checks, alpha: float, subject: str) -> pd.DataFrame:
    """Give each check a row, with the fitted value just left of its cutoff for scale."""
    columns = ["left", "estimate", "se", "df", "pvalue", "ci_lower", "ci_upper"]
    columns += ["half_width", "n_obs", "n_clusters"]
    rows = [
        {} if isinstance(each, str) else {"left": each.left_limit, **_row(each, alpha)}
        for each in checks.found
    ]
    frame = pd.DataFrame(rows, pd.Index(checks.labels, name=subject), columns, dtype=float)
    return frame.astype({"n_obs": "Int64", "n_clusters": "Int64"})


def trials_frame(trials: Sequence[Trial], alpha: float) -> pd.DataFrame:
    """Give each refit a row."""
    settings = "varied", "bias", "half_width", "curvature"
    return pd.DataFrame(
        [{name: getattr(t, name) for name in settings} | _inference(t.ratio, alpha) for t in trials]
    )
