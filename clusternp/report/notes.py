"""Plain-language notes. Each function returns no note when there is nothing to say."""

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.sample import Sample
from clusternp.inference.diagnostics import FEW_CLUSTERS, Conditions

DOMINANT_SHARE = 0.2
_NEARLY_ALL = 0.9
CROWDED = 50
STRAINED = 15
SLOW_RATE = 1.5
# A bias of this many standard errors takes 95% coverage down to 92%.
HARMFUL_BIAS = 0.5

BETTER_CALL = 'fit(cov_type="jackknife", bias="robust")'


def place(names: tuple[str, ...], point: Floats) -> str:
    """Say where a point is."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, point, strict=True))


def bias_handling(bias: str, selected: bool, factor: float, degree: int) -> list[str]:
    """Say how the smoothing bias was handled."""
    if bias == "undersmooth" and factor >= 1:
        return ["Bias: tied values leave no room to undersmooth, so some bias may remain."]
    if bias == "undersmooth":
        return [f"Bias: undersmoothed to {factor:.3f} of the bandwidth, so that it matters little."]
    if bias == "robust":
        return [
            f"Bias: corrected. Estimates and standard errors come from a fit of degree "
            f"{degree + 1} at the same bandwidth."
        ]
    remedy = " A selected bandwidth leaves some; bias='undersmooth' reduces it." if selected else ""
    return [f"Bias: ignored. The intervals are for the smoothed curve.{remedy}"]


def bias_size(names: tuple[str, ...], points: Floats, share: Floats) -> list[str]:
    """Warn if the estimated bias would spoil coverage at more than a stray point."""
    size = np.abs(share[np.isfinite(share)])
    if not len(size) or np.mean(size > HARMFUL_BIAS) <= 0.1:
        return []
    worst = int(np.nanargmax(np.abs(share)))
    return [
        f"The estimated bias exceeds {HARMFUL_BIAS:.0%} of the standard error at "
        f"{(size > HARMFUL_BIAS).sum()} of {len(size)} points, reaching {size.max():.0%} at "
        f"{place(names, points[worst])}. Intervals there cover too rarely: use bias='robust' or a "
        "narrower bandwidth."
    ]


def cluster_structure(sample: Sample) -> list[str]:
    """Warn of few clusters, or of one that dominates."""
    for way in sorted(sample.clusterings, key=lambda way: len(way.sizes)):
        sizes, which = way.sizes, f" in {way.name!r}" if sample.crossed else ""
        if len(sizes) <= FEW_CLUSTERS:
            few = f"There are only {len(sizes)} clusters{which}, so the intervals are unreliable."
            if sample.jackknife_only:
                return [few]
            return [f"{few} Those from the jackknife or the bootstrap suffer least."]
        if sizes.max() >= DOMINANT_SHARE * sizes.sum():
            return [
                f"One cluster{which} holds {sizes.max() / sizes.sum():.0%} of the rows, so the "
                "intervals are unreliable. Check the fit without it."
            ]
    return []


def singletons(sizes: Ints, name: str) -> list[str]:
    """Say that the clusters hardly group any rows."""
    alone = np.count_nonzero(sizes == 1)
    if alone < _NEARLY_ALL * len(sizes):
        return []
    return [
        f"{alone} of the {len(sizes)} clusters in {name!r} are one row, so the intervals treat "
        "those rows as independent. If rows share a unit or a place, give that as groups."
    ]


def thin_data(thin: Bools, n_groups: int) -> list[str]:
    """Warn of points with few clusters, unless the whole sample has few."""
    if not thin.any() or n_groups <= FEW_CLUSTERS:
        return []
    return [
        f"Thin data: at {thin.sum()} of {len(thin)} points, fewer than {FEW_CLUSTERS} clusters are "
        "in reach or a few carry nearly all the weight. Intervals there are unreliable; a wider "
        "bandwidth helps."
    ]


def bridged(in_gap: Bools) -> list[str]:
    """Warn of estimates that only join the two sides of a gap."""
    if not in_gap.any():
        return []
    return [
        f"{in_gap.sum()} of {len(in_gap)} points lie in a gap of the data. The fit there only "
        "joins the two sides, and its intervals are unreliable: leave those points out."
    ]


def no_width(exact: Bools, of_level: bool) -> list[str]:
    """Warn of intervals that are a single point, or of differences that rest on one."""
    if not exact.any():
        return []
    interval = "The interval has no width and is"
    if of_level:
        interval = "A level's own interval has no width, so the difference's is"
    return [
        f"At {exact.sum()} of {len(exact)} points the rows in reach fit exactly, as when a rare "
        f"outcome never occurs there. {interval} unreliable: widen the bandwidth."
    ]


def covariance_dropped(dropped: Bools) -> list[str]:
    """Say where CI_λ lost its within-cluster term."""
    if not dropped.any():
        return []
    return [
        f"At {dropped.sum()} of {len(dropped)} points a negative within-cluster covariance left no "
        "variance, so CI_λ there is CI_CR. cov_type='jackknife' avoids this."
    ]


def undefined(known: Bools, estimate: Floats, se: Floats | None = None) -> list[str]:
    """Explain every NaN."""
    empty = known & np.isnan(estimate)
    causes = [
        (~known, "the point has a missing or infinite value"),
        (
            empty,
            "too few distinct rows lie within the bandwidth. Widen it, lower the degree or stay "
            "inside the data",
        ),
    ]
    notes = [
        f"The estimate is NaN at {flag.sum()} of {len(flag)} points, where {cause}."
        for flag, cause in causes
        if flag.any()
    ]
    if se is not None and (bare := np.isnan(se) & ~np.isnan(estimate)).any():
        notes.append(
            f"The standard error is NaN at {bare.sum()} of {len(bare)} points, where too few "
            "clusters are in reach to estimate it. Widen the bandwidth (for the paper's intervals, "
            "bw_variance too)."
        )
    return notes


def undefined_means(apart: Bools, estimate: Floats, se: Floats) -> list[str]:
    """Explain the NaN at separate values."""
    causes = [
        ("estimate", apart & np.isnan(estimate), "a level has no rows"),
        ("standard error", apart & np.isnan(se) & ~np.isnan(estimate), "one cluster has every row"),
    ]
    return [
        f"The {what} is NaN at {flag.sum()} of {apart.sum()} separate values, where {cause}."
        for what, flag, cause in causes
        if flag.any()
    ]


def theory(found: Conditions, method: str, paper_interval: bool, better: str) -> list[str]:
    """Warn where the sample strains the paper's assumptions."""
    notes = []
    if method.endswith("rot") and found.rule_of_thumb_strain > STRAINED:
        notes.append(
            "The largest cluster is too large for a rule of thumb, which assumes that few of a "
            "cluster's rows share a window. Use bw='cr-cv'."
        )
    if paper_interval and found.crowding > CROWDED:
        notes.append(
            f"Clusters are large for this bandwidth (size times bandwidth is "
            f"{found.crowding:.0f}), beyond the paper's theory. Compare with {better}."
        )
    return notes


def diagnostics_table(found: Conditions) -> pd.DataFrame:
    """Explain each condition of the theory."""
    rows = {
        "lambda": (
            found.lambda_,
            np.inf,
            "How strongly within-cluster covariance enters the variance, in the regressors' units. "
            "Near 0, clustering hardly matters.",
        ),
        "max n_g * h^d_ind": (
            found.crowding,
            CROWDED,
            "About how many rows of the largest cluster share a window. It must stay bounded.",
        ),
        "max n_g / n": (
            found.largest_share,
            DOMINANT_SHARE,
            "The largest cluster's share of the rows. No cluster may dominate.",
        ),
        "uniform rate": (
            found.uniform_rate,
            SLOW_RATE,
            "sqrt(log n / (n h^d)) + h^2, the order of the worst error along the curve. It is also "
            "large, harmlessly, when a nearly straight curve earns a very wide bandwidth.",
        ),
        "max n_g * n^(-d_ind/(d+4))": (
            found.rule_of_thumb_strain,
            STRAINED,
            "When this is large, prefer cross-validation to a rule of thumb.",
        ),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "limit", "meaning"])
    table.insert(2, "ok", table["value"] < table["limit"])
    return table
