"""Coverage of bins, and the size of the tests across levels."""

import warnings

import joblib
import numpy as np

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.bin_designs import BINS, LEVELS
from clusternp import ClusterKernelReg

SEED, POPULATION = 40, 2_000_000


def true_values(population, options, ranges):
    """Return the population's mean or quantile in each bin, cut midway between the sample's."""
    cuts = np.r_[
        0, np.searchsorted(population.x, (ranges[1:, 0] + ranges[:-1, 1]) / 2), len(population)
    ]
    each = [population.iloc[a:b] for a, b in zip(cuts[:-1], cuts[1:], strict=True)]
    if "quantile" in options:
        return np.array([np.quantile(rows.y, options["quantile"]) for rows in each])
    return np.array([np.average(rows.m, weights=rows.get("w")) for rows in each])


def bins(name, draws):
    design, seed, found = BINS[name], [SEED, 0, list(BINS).index(name)], []
    rng = np.random.default_rng(seed)
    population = design(rng, POPULATION // len(design(rng)[0]))[0].sort_values("x")
    for _ in range(draws):
        data, options = design(rng)
        ours = ClusterKernelReg.from_formula("y ~ x", data, "g", **options).fit(**QUIET).get_bins()
        true = true_values(population, options, ours.ranges)
        covered = covers(ours.conf_int(), true)
        band = covers(ours.conf_band(rng=rng, draws=999), true).all()
        found.append([len(true), covered.mean(), covered[[0, -1]].mean(), band])
    return dict(zip(["bins", "coverage", "ends", "band"], np.mean(found, axis=0), strict=True))


def levels(name, draws):
    rng, found = np.random.default_rng([SEED, 1, list(LEVELS).index(name)]), []
    for _ in range(draws):
        data, options = LEVELS[name](rng)
        res = ClusterKernelReg.from_formula("y ~ x", data, "g", **options).fit(**QUIET)
        found.append(
            [test(rng=rng, draws=999).pvalue for test in (res.test_equal, res.test_parallel)]
        )
    return dict(zip(["equal", "parallel"], np.mean(np.array(found) <= 0.05, axis=0), strict=True))


def study(run, name, draws):
    warnings.simplefilter("ignore")
    return {"design": name, "draws": draws} | run(name, draws)


def main():
    studies = {"intervals": (bins, BINS), "tests": (levels, LEVELS)}
    args = study_parser(__doc__, studies).parse_args()
    for part in args.parts:
        run, designs = studies[part]
        jobs = [joblib.delayed(study)(run, name, args.draws or 1000) for name in designs]
        store(jobs, args, f"bins_{part}")


if __name__ == "__main__":
    main()
