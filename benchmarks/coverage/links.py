"""The coverage study for binary and count outcomes, with least squares and mgcv beside it."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import norm

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs import link_extensions
from clusternp import ClusterKernelReg

SEED, BAND_DRAWS, MGCV_DRAWS = 26, 999, 100


def fit(design, data, **more):
    options = {"groups": "g", "family": design.family} | design.options | more
    return ClusterKernelReg.from_formula("y ~ x", data, **options).fit(**QUIET)


def index_of(design, x):
    if design.index:
        return design.index(x)
    mean = design.mean(x)
    return special.logit(mean) if design.family == "binomial" else np.log(mean)


def slopes_of(design, x):
    return (design.mean(x + 1e-6) - design.mean(x - 1e-6)) / 2e-6


def out_of_range(design, limits):
    return np.mean((limits[:, 0] < 0) | ((limits[:, 1] > 1) & (design.family == "binomial")))


def scored(design, points, estimate, limits):
    truth = design.mean(points)
    found = {"curve": covers(limits, truth), "square": np.nanmean((estimate - truth) ** 2)}
    return found | {"outside": out_of_range(design, limits), "undefined": np.isnan(estimate).mean()}


def intervals(design, rng, points):
    res, truth = fit(design, design.draw(rng)), design.mean(points)
    at, middle = res.get_prediction(points), len(points) // 2
    band = at.conf_band(rng=rng, draws=BAND_DRAWS)
    others, index = np.delete(points, middle), index_of(design, points)
    ratios = res.get_prediction(others, relative_to=points[middle], which="ratio").conf_int()
    found = scored(design, points, at.predicted, at.conf_int()) | {
        "band": covers(band, truth).all(),
        "band_outside": out_of_range(design, band),
        "slope": covers(res.get_prediction(points, deriv=1).conf_int(), slopes_of(design, points)),
        "ratio": covers(ratios, np.exp(np.delete(index, middle) - index[middle])).mean(),
    }
    if design.options:
        low, high = res.summary_params().loc["z", ["ci_lower", "ci_upper"]]
        found["beta"] = low <= link_extensions.COEFFICIENT_OF_Z <= high
    return found


def least_squares(design, rng, points):
    res = ClusterKernelReg.from_formula("y ~ x", design.draw(rng), "g").fit(**QUIET)
    at = res.get_prediction(points)
    return scored(design, points, at.predicted, at.conf_int())


def averages(design, rng, points):
    """Compare the average marginal effect with the population's, over the fit's weight window."""
    res, x = fit(design, design.draw(rng)), np.concatenate([design.draw(rng).x for _ in range(40)])
    ((low, high),) = res.bandwidth.window
    x = x[(x >= low) & (x <= high)]
    truth = slopes_of(design, x).mean()
    return {"average": covers(res.average_derivative().conf_int(), truth).all()}


def tests(design, rng, points):
    """Each null is true, and on its boundary. An undefined test counts as a rejection."""
    res, found = fit(design, design.draw(rng)), {}
    for which in ("mean", "linear") if design.straight == "flat" else (design.straight,):
        options = {"rng": rng, "draws": BAND_DRAWS, "which": which}
        calls = {"linear": res.test_linear, "concave": res.test_curvature}
        if design.straight == "flat":
            calls = {"flat": res.test_flat, "monotone": res.test_monotone}
        found |= {
            f"{null}_{which}": not call(**options).pvalue > 0.05 for null, call in calls.items()
        }
    return found


def generators(name, draws):
    return [np.random.default_rng([SEED, *name.encode(), k]) for k in range(draws)]


def mgcv(name, draws, points):
    """Fit the same samples, with a random intercept for each cluster and without."""
    design, found = link_extensions.BASIC[name], [{} for _ in range(draws)]
    samples = [design.draw(rng).assign(draw=k) for k, rng in enumerate(generators(name, draws))]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(samples).to_csv(Path(folder) / "rows.csv", index=False)
        np.savetxt(Path(folder) / "points.csv", points)
        script = Path(__file__).parents[1] / "peers" / "mgcv_link.R"
        subprocess.run(["Rscript", script, folder, design.family], check=True)
        fits = np.loadtxt(Path(folder) / "fits.csv", delimiter=",", ndmin=2)
    inverse = special.expit if design.family == "binomial" else np.exp
    for own, both in zip(found, fits.reshape(draws, 2, 2, -1), strict=True):
        for prefix, (index, se) in zip(("", "mixed_"), both, strict=True):
            limits = inverse(index[:, None] + norm.ppf(0.975) * se[:, None] * [-1, 1])
            each = scored(design, points, inverse(index), limits)
            own |= {prefix + key: each[key] for key in ("curve", "square")}
    return found


# Each method has its function, the name of its designs and its draws.
METHODS = {
    "intervals": (intervals, "DESIGNS", 1000),
    "least_squares": (least_squares, "BASIC", 1000),
    "averages": (averages, "BASIC", 300),
    "tests": (tests, "NULLS", 500),
    "mgcv": (None, "BASIC", MGCV_DRAWS),
}


def designs_of(method):
    return getattr(link_extensions, METHODS[method][1])


def study(name, method, draws):
    warnings.simplefilter("ignore")
    run, designs = METHODS[method][0], designs_of(method)
    population = np.concatenate([designs[name].draw(rng).x for rng in generators(name, 20)])
    points = np.linspace(*np.quantile(population, [0.025, 0.975]), 21)
    if run is None:
        found = mgcv(name, draws, points)
    else:
        found = [run(designs[name], rng, points) for rng in generators(name, draws)]
    row = {"design": name, "draws": draws}
    for key in found[0]:
        values = np.array([each[key] for each in found], dtype=float)
        if key.endswith("square"):
            row[key.replace("square", "error")] = np.sqrt(values[:MGCV_DRAWS].mean())
            continue
        row[key] = values.mean()
        if key == "slope":
            row["slope_worst"] = values.mean(axis=0).min()
        if key.endswith("curve"):
            row[f"{key}_low"] = np.quantile(values.mean(axis=0), 0.05)
    return row


def main():
    args = study_parser(__doc__, METHODS).parse_args()
    for method in args.parts:
        draws = args.draws or METHODS[method][2]
        jobs = [joblib.delayed(study)(name, method, draws) for name in designs_of(method)]
        store(jobs, args, f"links_{method}")


if __name__ == "__main__":
    main()
