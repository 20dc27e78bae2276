"""The coverage study on skewed, tied and heaped regressors, with mgcv beside it."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
from scipy.stats import norm

from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.other_designs import OTHER_DESIGNS
from benchmarks.designs.real_designs import DESIGNS, DRAWS, points
from benchmarks.designs.tied_designs import DESIGNS as TIED_DESIGNS
from clusternp import ClusterKernelReg
from clusternp.exceptions import ClusterNPWarning

BOOTSTRAP_DRAWS = 999
MGCV_DRAWS = 100


def ours(x, groups, outcomes, grid, slopes=False, **options):
    """Return estimates and the limits of intervals, bands and any slopes, as (draws, points, k)."""
    found = []
    for draw, y in enumerate(outcomes.T):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ClusterNPWarning)
            res = ClusterKernelReg(y, x, groups).fit(**options, n_jobs=1, progress=False)
            at = res.get_prediction(grid)
            columns = [at.predicted, at.conf_int(), at.conf_band(rng=draw, draws=BOOTSTRAP_DRAWS)]
            columns += [res.get_prediction(grid, deriv=1).conf_int()] if slopes else []
        found.append(np.column_stack(columns))
    return np.array(found)


def mgcv(x, groups, outcomes, grid):
    """Return the same from mgcv, which has no band."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = np.column_stack([x, groups, outcomes[:, :MGCV_DRAWS]])
        np.savetxt(folder / "rows.csv", rows, delimiter=",")
        np.savetxt(folder / "points.csv", grid)
        subprocess.run(
            ["Rscript", Path(__file__).parents[1] / "peers" / "mgcv_fit.R", folder], check=True
        )
        estimate, se = np.hsplit(np.loadtxt(folder / "fits.csv", delimiter=",", ndmin=2), 2)
    reach = norm.ppf(0.975) * se
    return np.stack([estimate, estimate - reach, estimate + reach], axis=2)


METHODS = {
    "default": partial(ours, slopes=True),
    "cr-cv": partial(ours, bw="cr-cv", bias="robust", cov_type="jackknife"),
    "mgcv": mgcv,
    "ties": ours,
    "means": partial(ours, ties="means"),
}
STUDIED = {"default": DESIGNS | OTHER_DESIGNS, "ties": TIED_DESIGNS, "means": TIED_DESIGNS}


def has_mgcv():
    command = ["Rscript", "-e", "library(mgcv)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def judge(found, truth):
    """An undefined interval is a miss. The error and the band are judged where they exist."""
    estimate, low, high, *band = np.moveaxis(found[..., :5], 2, 0)
    coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
    squares = (estimate - truth) ** 2
    return {
        "coverage": coverage.mean(),
        "low_coverage": np.quantile(coverage, 0.05),
        "undefined": np.isnan(low).mean(),
        "error": np.sqrt(np.nanmean(squares)),
        "error_on_mgcv_draws": np.sqrt(np.nanmean(squares[:MGCV_DRAWS])),
        "band": np.mean(~((truth < band[0]) | (band[1] < truth)).any(axis=1)) if band else np.nan,
        "draws": len(found),
    }


def judge_slopes(limits, truth):
    """A separate value and a point in a gap have no slope, so score the points that have one."""
    low, high = np.moveaxis(limits, 2, 0)
    coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
    scored = np.isnan(low).mean(axis=0) < 0.5
    return {
        "slope": coverage[scored].mean(),
        "slope_worst": coverage[scored].min(),
        "points_without_slope": np.count_nonzero(~scored),
    }


def study(name, method, draws):
    x, groups, curve, outcomes = (DESIGNS | OTHER_DESIGNS | TIED_DESIGNS)[name]()
    # Between so few values the data say nothing of the curve.
    grid = np.unique(x) if name == "six values" else points(x)
    found = METHODS[method](x, groups, outcomes[:, :draws], grid)
    row = {"design": name, **judge(found, curve(grid))}
    if found.shape[2] > 5:
        step = 1e-6 * np.ptp(grid)
        row |= judge_slopes(found[..., 5:], (curve(grid + step) - curve(grid - step)) / (2 * step))
    return row


def main():
    args = study_parser(__doc__, METHODS).parse_args()
    for method in args.parts:
        if method == "mgcv" and not has_mgcv():
            print("Skipping mgcv: it needs R, as from Debian's r-cran-mgcv.")
            continue
        names, draws = STUDIED.get(method, DESIGNS), args.draws or DRAWS
        jobs = [joblib.delayed(study)(name, method, draws) for name in names]
        store(jobs, args, f"real_{method}")


if __name__ == "__main__":
    main()
