"""Coverage of a treatment's effect on a rare binary outcome, fitted by least squares."""

import argparse
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.designs.effect_designs import shared
from clusternp import ClusterKernelReg

SEED, POINTS = 36, np.linspace(-0.8, 0.8, 9)
# Each has its rows, the share treated, and the mean risk without the treatment and with it.
DESIGNS = {
    "1% against 3%": (1500, 0.5, 0.01, 0.03),
    "0.5% against 3%": (4000, 0.5, 0.005, 0.03),
    "5% against 10%": (1500, 0.5, 0.05, 0.1),
    "3% treated, 20% against 35%": (1500, 0.03, 0.2, 0.35),
    "3% treated, 5% against 12%": (4000, 0.03, 0.05, 0.12),
}


def shape(x):
    return 1 + np.sin(2 * x) / 2


def study(name, draws):
    warnings.simplefilter("ignore")
    (n, share, untreated, treated), hits = DESIGNS[name], []
    for draw in range(draws):
        rng, g = np.random.default_rng([SEED, list(DESIGNS).index(name), draw]), np.arange(n) // 15
        x, d = rng.uniform(-1, 1, n), rng.random(n) < share
        y = norm.cdf(shared(rng, g, 0.16)) < np.where(d, treated, untreated) * shape(x)
        limits = (
            ClusterKernelReg(y, x, g, effect_of=d).fit(**QUIET).get_prediction(POINTS).conf_int()
        )
        hits.append(covers(limits, (treated - untreated) * shape(POINTS)))
    rates = np.mean(hits, axis=0)
    return {"design": name, "draws": draws, "curve": rates.mean(), "curve_low": rates.min()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    args = parser.parse_args()
    rows = joblib.Parallel(-1)(joblib.delayed(study)(name, args.draws) for name in DESIGNS)
    pd.DataFrame(rows).to_csv(args.out / "coverage_rare.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
