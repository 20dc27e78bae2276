"""The coverage study for a treatment's effect along x, with mgcv beside it."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.effect_designs import DESIGNS
from clusternp import ClusterKernelReg
from clusternp.results.saveable import fitted_value

SEED, BAND_DRAWS, MGCV_DRAWS = 24, 999, 200


def fit(design, data):
    options = {"groups": "g", "effect_of": "d"} | design.options
    return ClusterKernelReg.from_formula("y ~ x", data, **options).fit(**QUIET)


def rejects(test):
    """An undefined test counts as a rejection."""
    return not test.pvalue > 0.05


def intervals(design, rng, points, population):
    res = fit(design, design.sample(rng))
    truth, base = design.effect(points), None
    if fitted_value(res).anchor is not None:
        base = (points[9] + points[10]) / 2
        truth = truth - design.effect(base)
    at = res.get_prediction(points, relative_to=base)
    hits, thin = covers(at.conf_int(), truth), fitted_value(res).overlap.scarce(points[:, None])
    in_band = covers(at.conf_band(rng=rng, draws=BAND_DRAWS), truth)
    slopes = (design.effect(points + 1e-6) - design.effect(points - 1e-6)) / 2e-6
    found = {
        "curve": hits,
        "band": in_band.all(),
        "band_not_thin": in_band[~thin].all(),
        "thin": thin.mean(),
        "hits_not_thin": hits[~thin].sum() / len(hits),
        "slope": covers(res.get_prediction(points, deriv=1).conf_int(), slopes).mean(),
        "square": np.mean((at.predicted - truth) ** 2),
    }
    if base is None:
        low, high = res.bandwidth.window[0]
        mean = design.effect(population[(population >= low) & (population <= high)]).mean()
        found["average"] = covers(res.average_effect().conf_int(), mean).all()
    return found


def tests(design, rng, points, population):
    """A constant effect is the hardest case for two nulls. A hinge is monotone, with a corner."""
    middle, scale = points[len(points) // 2], np.ptp(points) / 4
    shapes = np.ones_like, lambda x: x / scale, lambda x: (x - middle).clip(lower=0) / scale, None
    flat, line, hinge, bent = (fit(design, design.sample(rng, shape)) for shape in shapes)
    options = {"rng": rng, "draws": BAND_DRAWS}
    return {
        "flat_size": rejects(flat.test_flat(**options)),
        "linear_size": rejects(line.test_linear(**options)),
        "monotone_size": rejects(flat.test_monotone(**options)),
        "hinge_size": rejects(hinge.test_monotone(**options)),
        "concave_size": rejects(line.test_curvature(**options)),
        "flat_power": rejects(bent.test_flat(**options)),
    }


def generators(name, draws):
    return [np.random.default_rng([SEED, list(DESIGNS).index(name), k]) for k in range(draws)]


def mgcv(name, draws, points):
    """Fit the same samples. Where the level is absorbed here, mgcv still estimates it."""
    design = DESIGNS[name]
    samples = [design.sample(rng).assign(draw=k) for k, rng in enumerate(generators(name, draws))]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(samples).to_csv(Path(folder) / "rows.csv", index=False)
        np.savetxt(Path(folder) / "points.csv", points)
        subprocess.run(
            ["Rscript", Path(__file__).parents[1] / "peers" / "mgcv_effect.R", folder], check=True
        )
        estimate, se = np.hsplit(np.loadtxt(Path(folder) / "fits.csv", delimiter=",", ndmin=2), 2)
    errors = estimate - design.effect(points)
    hits = np.abs(errors) <= norm.ppf(0.975) * se
    return [{"curve": a, "square": np.mean(b**2)} for a, b in zip(hits, errors, strict=True)]


METHODS = {"intervals": 1000, "tests": 600, "mgcv": MGCV_DRAWS}


def study(name, method, draws):
    warnings.simplefilter("ignore")
    design = DESIGNS[name]
    population = design.population()
    points = np.linspace(*np.quantile(population, [0.025, 0.975]), 21)
    if method == "mgcv":
        found = mgcv(name, draws, points)
    else:
        run = intervals if method == "intervals" else tests
        found = [run(design, rng, points, population[::20]) for rng in generators(name, draws)]
    rates = {key: np.mean([each[key] for each in found], axis=0) for key in found[0]}
    row = {"design": name, "draws": draws} | {key: each.mean() for key, each in rates.items()}
    if "curve" in rates:
        row["curve_low"] = rates["curve"].min()
        row["error"] = np.sqrt(np.mean([each["square"] for each in found[:MGCV_DRAWS]]))
        del row["square"]
    if "thin" in rates:
        row["curve_not_thin"] = row.pop("hits_not_thin") / (1 - row["thin"])
    return row


def main():
    args = study_parser(__doc__, METHODS).parse_args()
    for method in args.parts:
        draws = args.draws or METHODS[method]
        jobs = [joblib.delayed(study)(name, method, draws) for name in DESIGNS]
        store(jobs, args, f"effects_{method}")


if __name__ == "__main__":
    main()
