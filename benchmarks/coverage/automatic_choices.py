"""How often the default fit separates a heap or finds a bound, and what that does to coverage.

Each draw is fitted with no options. Where the fit made a choice, it is fitted again with that
forbidden, so the two coverages differ by the choices alone.
"""

import argparse
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.designs.density_designs import DENSITIES
from benchmarks.designs.other_designs import OTHER_DESIGNS
from benchmarks.designs.real_designs import DESIGNS, points
from benchmarks.designs.tied_designs import DESIGNS as TIED_DESIGNS
from clusternp import ClusterKDE, ClusterKernelReg

SEED, DRAWS = 35, 400
CURVES = DESIGNS | OTHER_DESIGNS | TIED_DESIGNS


def covered(res, grid, truth):
    return covers(res.get_prediction(grid).conf_int(), truth).mean()


def curve(name, draws):
    x, groups, truth, outcomes = CURVES[name]()
    grid = np.unique(x) if name == "six values" else points(x)
    for y in outcomes.T[:draws]:
        res = ClusterKernelReg(y, x, groups).fit(**QUIET)
        plain = ClusterKernelReg(y, x, groups, separate=[]).fit(**QUIET) if res.separate else res
        yield bool(res.separate), False, *(covered(r, grid, truth(grid)) for r in (res, plain))


def density(name, draws):
    design = DENSITIES[name]
    for number in range(draws):
        x, groups = design.draw(np.random.default_rng([SEED, *name.encode(), number]))
        res = ClusterKDE(x, groups).fit(**QUIET)
        made, plain = (bool(res.separate), res.bounds is not None), res
        if any(made):
            plain = ClusterKDE(x, groups, bounds=(None, None), separate=[]).fit(**QUIET)
        yield *made, *(covered(r, design.points(), design.truth()) for r in (res, plain))


def study(kind, name, draws):
    warnings.simplefilter("ignore")
    columns = "separated", "bounded", "coverage", "coverage_if_forbidden"
    rates = dict(zip(columns, np.mean(list(kind(name, draws)), axis=0), strict=True))
    return {"fit": kind.__name__, "design": name, "draws": draws} | rates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("docs/results/automatic_choices.csv"))
    args, rows = parser.parse_args(), []
    cases = [(density, name) for name in DENSITIES] + [(curve, name) for name in CURVES]
    jobs = (joblib.delayed(study)(*case, args.draws) for case in cases)
    for row in joblib.Parallel(args.jobs, return_as="generator")(jobs):
        rows.append(row)
        pd.DataFrame(rows).to_csv(args.out, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
