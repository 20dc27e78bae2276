"""Size and power of test_monotone and test_curvature, beside binsreg's tests."""

import argparse
import contextlib
import io
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks.coverage.panels import QUIET, covariates
from benchmarks.designs import real_designs
from benchmarks.designs.panel_designs import PANELS
from benchmarks.designs.simulated import SPECIFICATIONS, design
from clusternp import ClusterKernelReg

SEED, MULTIPLIERS = 13, 999
SIMULATED = [name for name in SPECIFICATIONS if name != "nearly linear"]
REAL = ["tenure", "wks_ue", "exper", "crime", "empl", "chick"]
WITH_CONTROLS = ["500 pairs", "short, 200 x 5", "30 unequal, 6 to 120", "two-way, effects"]
# The order of the derivative, and the curve in u, which runs from -1/2 to 1/2 over the central 95%.
# The nulls are "increasing" and "concave".
CURVES = {
    "flat": (1, lambda u: 0 * u),
    "falling": (1, lambda u: -0.3 * u),
    "dip": (1, lambda u: 0.3 * u - 0.5 * np.exp(-100 * u**2)),
    "line": (2, lambda u: 0.3 * u),
    "bowl": (2, lambda u: u**2),
    "notch": (2, lambda u: -(u**2) - 0.5 * np.exp(-100 * u**2)),
}
NULLS = ["flat", "line"]


def residual_draws(name):
    """Return a real regressor, its clusters, and its residuals with flipped signs, rescaled."""
    x, groups, curve, outcomes = real_designs.DESIGNS[name]()
    errors = outcomes - curve(x)[:, None]
    return x, groups, 0.5 * errors / errors.std()


def draw(name, real, shape, number):
    """Return a frame with y, x and unit, and the options of the model."""
    rng = np.random.default_rng([SEED, number])

    def mean(x):
        low, high = np.quantile(x, [0.025, 0.975])
        return 0.55 + shape((x - low) / (high - low) - 0.5)

    if name in WITH_CONTROLS:
        panel = PANELS[name]
        options = {"controls": list(panel.controls), "absorb": list(panel.absorb)}
        return panel.sample(rng, mean), options | {"groups": list(panel.groups)}
    if real:
        x, groups, errors = real
        y = mean(x) + errors[:, number]
    else:
        y, x, groups = design(name, mean=mean).draw(rng)
    return pd.DataFrame({"y": y, "x": x, "unit": groups}), {"groups": "unit"}


def ours(name, data, options, order, seed):
    # These tests ignore the fit's bandwidth, so any will do.
    res = ClusterKernelReg.from_formula("y ~ x", data, **options).fit(1.0, **QUIET)
    test = res.test_monotone if order == 1 else res.test_curvature
    return test(draws=MULTIPLIERS, rng=seed).pvalue


def binned(name, data, options, order, seed):
    """Select bins for the derivative's own degree, and test with one degree more."""
    from binsreg import binsregselect, binstest

    inside = data[data.x.between(*data.x.quantile([0.025, 0.975]))]
    given = {"y": inside.y.to_numpy(), "x": inside.x.to_numpy(), "cluster": inside.unit.to_numpy()}
    given |= {"deriv": order}
    if name in WITH_CONTROLS:
        given["w"] = covariates(PANELS[name], inside)
    test = {"testshapel" if order == 2 else "testshaper": 0, "testshape": (order + 1, order + 1)}
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            # binstest 3.2.1 fails if it has to select the bins itself under cluster=.
            chosen = binsregselect(**given, bins=(order, order))
            bins = next(n for n in (chosen.nbinsdpi, chosen.nbinsrot_regul) if np.isfinite(n))
            found = binstest(**given, **test, nbins=max(2, int(bins)), simsseed=seed)
        return float((found.testshapeL if order == 2 else found.testshapeR).pval[0])
    except (ValueError, IndexError, StopIteration):
        return np.nan


# Each method's draws under a null, and under an alternative.
METHODS = {"ours": (ours, 2000, 300), "binsreg": (binned, 300, 300)}


def study(name, method, fewer):
    warnings.simplefilter("ignore")
    (run, *draws), rows = METHODS[method], []
    real = residual_draws(name) if name in REAL else None
    for curve, (order, shape) in CURVES.items():
        count = draws[curve not in NULLS] // fewer
        pvalues = np.array([run(name, *draw(name, real, shape, k), order, k) for k in range(count)])
        found = {"rejected": np.mean(pvalues <= 0.05), "failed": np.isnan(pvalues).mean()}
        rows.append({"design": name, "curve": curve, "draws": count, **found})
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    parser.add_argument("--fewer", type=int, default=1, help="divide the draws by this")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    args = parser.parse_args()
    for method in args.methods:
        names, rows = SIMULATED + REAL + WITH_CONTROLS, []
        jobs = [joblib.delayed(study)(name, method, args.fewer) for name in names]
        for found in joblib.Parallel(args.jobs, return_as="generator")(jobs):
            rows += found
            path = args.out / f"shape_tests_{method}.csv"
            pd.DataFrame(rows).to_csv(path, index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
