"""Coverage where features are combined: families, treatments, surfaces, and cutoffs by level."""

import warnings
from itertools import product

import joblib
import numpy as np

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.pair_designs import CUTOFFS, EFFECTS, SURFACES
from clusternp import ClusterKernelReg, ClusterRD

SEED = 37
# The points span the central 95% of one regressor, and most of a surface.
POINTS = {
    1: np.linspace(-1.96, 1.96, 21)[:, None],
    2: np.array([*product([-1.2, -0.6, 0, 0.6, 1.2], repeat=2)]),
}


def regression(design, rng):
    formula, data, options, truth = design(rng)
    res = ClusterKernelReg.from_formula(formula, data, "g", **options).fit(**QUIET)
    points = POINTS[len(res.bw)]
    true, prediction = truth(points), res.get_prediction(points)
    found = {"curve": covers(prediction.conf_int(), true["mean"])}
    found["band"] = covers(prediction.conf_band(rng=rng, draws=999), true["mean"]).all()
    if "ratio" in true:
        found["ratio"] = covers(res.get_prediction(points, which="ratio").conf_int(), true["ratio"])
    if len(res.params):
        found["beta"] = covers(res.summary_params()[["ci_lower", "ci_upper"]].to_numpy(), 0.5)
    return found


def cutoff(design, rng):
    data, options, difference = design(rng)
    res = ClusterRD.from_formula("y ~ x", data, "g", by="level", **options).fit(**QUIET)
    return {"curve": covers(res.difference(1, 0).conf_int(), difference)}


STUDIES = {
    "effects": (regression, EFFECTS, 1000),
    "surfaces": (regression, SURFACES, 400),
    "cutoffs": (cutoff, CUTOFFS, 1000),
}


def study(kind, name, draws):
    warnings.simplefilter("ignore")
    run, designs, _ = STUDIES[kind]
    seed = [SEED, list(STUDIES).index(kind), list(designs).index(name)]
    found = [run(designs[name], np.random.default_rng([*seed, k])) for k in range(draws)]
    rates = {key: np.mean([each[key] for each in found], axis=0) for key in found[0]}
    row = {"design": name, "draws": draws, "curve_low": rates["curve"].min()}
    return row | {key: rate.mean() for key, rate in rates.items()}


def main():
    args = study_parser(__doc__, STUDIES).parse_args()
    for kind in args.parts:
        _, designs, draws = STUDIES[kind]
        jobs = [joblib.delayed(study)(kind, name, args.draws or draws) for name in designs]
        store(jobs, args, f"pairs_{kind}")


if __name__ == "__main__":
    main()
