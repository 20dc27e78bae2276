"""What ``bw_adjust`` does to the coverage of curves, densities and jumps."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks.designs import cutoff_designs, density_designs, real_designs
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.exceptions import InputError

FACTORS, DRAWS, SEED = (0.5, 0.75, 1, 1.25, 1.5, 2, 3), 200, 27
QUIET = {"n_jobs": 1, "progress": False}


def covered(res, points, truth):
    """Return a row for each factor. An undefined interval is a miss."""
    table = res.sensitivity(FACTORS, at=points)
    low, high = (table[end].unstack().to_numpy() for end in ("mean_ci_lower", "mean_ci_upper"))
    return (low <= truth) & (truth <= high)


def curve(name, draws, bw=None):
    x, groups, truth, outcomes = real_designs.DESIGNS[name]()
    points = real_designs.points(x)
    for y in outcomes.T[:draws]:
        yield covered(ClusterKernelReg(y, x, groups).fit(bw, **QUIET), points, truth(points))


def density(name, draws):
    design = density_designs.DENSITIES[name]
    for number in range(draws):
        rng = np.random.default_rng([SEED, list(density_designs.DENSITIES).index(name), number])
        res = ClusterKDE(*design.draw(rng), **design.options()).fit(**QUIET)
        yield covered(res, design.points(), design.truth())


def jump(name, draws):
    for number in range(draws):
        rng = np.random.default_rng([SEED, list(cutoff_designs.DESIGNS).index(name), number])
        x, y, groups, truth = cutoff_designs.DESIGNS[name](rng)
        model, found = ClusterRD(y, x, groups), []
        for factor in FACTORS:
            try:
                low, high = model.fit(bw_adjust=factor, **QUIET).conf_int()
            except InputError:
                low = high = np.nan
            found.append([low <= truth <= high])
        yield found


STUDIES = {
    "curve": (curve, list(real_designs.DESIGNS)),
    "density": (density, list(density_designs.DENSITIES)),
    "jump": (jump, list(cutoff_designs.DESIGNS)),
    "cr-cv curve": (partial(curve, bw="cr-cv"), list(real_designs.DESIGNS)),
}


def study(kind, name, draws):
    warnings.simplefilter("ignore")
    rates = np.mean(list(STUDIES[kind][0](name, draws)), axis=0)
    found = {"factor": FACTORS, "coverage": rates.mean(axis=1), "low": rates.min(axis=1)}
    return pd.DataFrame({"fit": kind, "design": name, "draws": draws, **found})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("docs/results/coverage_adjusted.csv"))
    args, rows = parser.parse_args(), []
    jobs = (
        joblib.delayed(study)(kind, name, args.draws)
        for kind, (_, designs) in STUDIES.items()
        for name in designs
    )
    for found in joblib.Parallel(args.jobs, return_as="generator")(jobs):
        rows.append(found)
        pd.concat(rows).to_csv(args.out, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
