"""How far each short cut for large samples lies from the exact result."""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd

from benchmarks.designs import link_extensions, surface_designs
from benchmarks.designs.large_designs import NAMES, draw
from clusternp import ClusterKernelReg
from clusternp.estimators.local import fits
from clusternp.estimators.queries import estimates_for
from clusternp.inference.scores import ratio

QUIET = {"n_jobs": 1, "progress": False}


def search(name, n, seed):
    """Count the grid steps between the binned and the exact adaptive choice."""
    model = ClusterKernelReg(**draw(name, n, np.random.default_rng([14, seed])))
    quick, exact = (model.fit("adaptive", approximate=a, **QUIET).bandwidth for a in (True, False))
    shared = min(len(quick.grid), len(exact.grid))
    gaps = np.abs(quick.criterion[-shared:] / exact.criterion[-shared:] - 1)
    return {"steps": round(4 * np.log2(quick.selected[0] / exact.selected[0])), "error": gaps.max()}


def first_pass(name, n, seed):
    """Count the 1% steps between the choices of cr-cv with and without double steps."""
    model = ClusterKernelReg(**draw(name, n, np.random.default_rng([14, seed])))
    quick = model.fit("cr-cv", **QUIET).bandwidth
    with patch("clusternp.bandwidth.search._strides", return_value=(35, 35)):
        full = model.fit("cr-cv", **QUIET).bandwidth
    return {"steps": round(np.log(quick.selected[0] / full.selected[0]) / np.log(1.01))}


def errors(name, n, seed):
    """Interpolate at every row, and check 2000 of them."""
    rng = np.random.default_rng([14, seed])
    data, worst = draw(name, n, rng), 0
    x, checked = data["exog"], rng.choice(n, 2000, replace=False)
    for bw in "cr-cv", "adaptive":
        res = ClusterKernelReg(**data).fit(bw, **QUIET)
        found, exact = res.get_prediction(x).se[checked], res.get_prediction(x[checked]).se
        # Where every row in reach fits exactly, a standard error is only rounding.
        real = ~(exact < 1e-12) & ~(np.isnan(found) & np.isnan(exact))
        worst = np.max([worst, *np.abs(found[real] / exact[real] - 1)])
    return {"error": worst}


def in_standard_errors(res, x, rng):
    """Predict at every row, and return the largest error at 2000 of them."""
    checked = rng.choice(len(x), 2000, replace=False)
    exact = res.get_prediction(x[checked], which="linear")
    gaps = (res.predict(x, which="linear")[checked] - exact.predicted) / exact.se
    return {"error": np.nanmax(np.abs(gaps))}


def links(name, n, seed):
    """Interpolate a link's estimates."""
    rng = np.random.default_rng([14, seed])
    design, parts = link_extensions.DESIGNS[name], []
    while sum(map(len, parts)) < n:
        parts.append(design.draw(rng).eval(f"g = g + 1000 * {len(parts)}"))
    data = pd.concat(parts, ignore_index=True)[:n]
    data["x"] += 1e-3 * rng.normal(size=n)
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", family=design.family).fit(**QUIET)
    return in_standard_errors(res, data.x.to_numpy(), rng)


def quantiles(name, n, seed):
    """Interpolate the third quartile."""
    rng = np.random.default_rng([14, seed])
    data = draw(name, n, rng)
    return in_standard_errors(
        ClusterKernelReg(**data, quantile=0.75).fit(**QUIET), data["exog"], rng
    )


def absent_arms(name, n, seed, quantile=None):
    """Predict the effect of a treatment that no row in the top quarter of x has."""
    rng = np.random.default_rng([14, seed])
    x = (data := draw(name, n, rng))["exog"]
    treated = rng.integers(2, size=n) * (x <= np.quantile(x, 0.75))
    res = ClusterKernelReg(**data, effect_of=treated, quantile=quantile).fit(**QUIET)
    return in_standard_errors(res, x, rng)


def absent_arms_median(name, n, seed):
    return absent_arms(name, n, seed, 0.5)


def against_every_row(res, wrt=None):
    """Return how far knots move an average slope and its standard error, in standard errors."""
    quick, exact = (res.average_derivative(wrt, approximate=each) for each in (True, False))
    gaps = np.r_[quick.estimate - exact.estimate, quick.se - exact.se] / exact.se
    return {"error": np.abs(gaps).max()}


def averages(name, n, seed, quantile=None):
    data = draw(name, n, np.random.default_rng([14, seed]))
    return against_every_row(ClusterKernelReg(**data, quantile=quantile).fit(**QUIET))


def averages_median(name, n, seed):
    return averages(name, n, seed, 0.5)


def surface(name, n, rng, binary=False):
    """Fit a surface, or whether the outcome lies above its median by a logit."""
    data = surface_designs.draw(n, 2, rng, **surface_designs.SURFACES[name])[0]
    if binary:
        above = data["endog"] - np.median(data["endog"]) > rng.logistic(size=n)
        data |= {"endog": above, "family": "binomial"}
    return ClusterKernelReg(**data).fit(**QUIET), data["exog"]


def averages_two(name, n, seed, binary=False):
    return against_every_row(surface(name, n, np.random.default_rng([14, seed]), binary)[0], 0)


def averages_two_logit(name, n, seed):
    return averages_two(name, n, seed, binary=True)


def links_two(name, n, seed):
    """Interpolate a logit's surface."""
    rng = np.random.default_rng([14, seed])
    return in_standard_errors(*surface(name, n, rng, binary=True), rng)


def linearised(name, n, seed):
    """Compare a band and a test of shape with and without the jackknife's linear part."""
    data, found = draw(name, n, np.random.default_rng([14, seed])), []
    res = ClusterKernelReg(**data).fit(**QUIET)
    for fewest in fits.CLUSTERS_PER_TERM, np.inf:
        with patch.object(fits, "CLUSTERS_PER_TERM", fewest):
            at = res.get_prediction(res.grid)
            band = np.asarray(at.conf_band(rng=0)) / at.se[:, None]
            found.append((band, res.test_monotone(rng=0).statistic))
    (band, statistic), (exact_band, exact) = found
    gaps = np.nanmax(np.abs(band - exact_band)), abs(statistic / exact - 1)
    return {"error": max(gaps)}


def figures(name, n, seed):
    """Compare the limits that a figure draws with the jackknife's, as levels and as differences."""
    fitted = (
        ClusterKernelReg(**draw(name, n, np.random.default_rng([14, seed]))).fit(**QUIET)._fitted
    )
    gaps = []
    for reference in None, "median":
        quick, exact = (
            estimates_for(fitted.evaluate(fitted.grid), None, reference, "formula", linear=linear)
            for linear in (True, False)
        )
        gaps.append(ratio(np.abs(quick.interval(0.05) - exact.interval(0.05)), exact.se[:, None]))
    return {"error": np.nanmax(gaps)}


def surfaces(name, n, seed, d, kernel="epanechnikov"):
    """Compare the quick and the exact choice for several regressors, and their squared errors."""
    rng, options = np.random.default_rng([14, seed]), surface_designs.SURFACES[name]
    data, truth = surface_designs.draw(n, d, rng, **options)
    model, x = ClusterKernelReg(**data, kernel=kernel), data["exog"]
    both = [model.fit("cr-cv", bias="ignore", approximate=a, **QUIET) for a in (True, False)]
    low, high = both[0].bandwidth.window.T
    inner = ((low <= x) & (x <= high)).all(axis=1)
    quick, exact = (np.nanmean((res.predict(x[inner]) - truth[inner]) ** 2) for res in both)
    steps = np.log(both[0].bandwidth.selected / both[1].bandwidth.selected) / np.log(1.01)
    return {"steps": round(np.abs(steps).max()), "error": quick / exact - 1}


def two(name, n, seed):
    return surfaces(name, n, seed, 2)


def two_gaussian(name, n, seed):
    return surfaces(name, n, seed, 2, "gaussian")


def three(name, n, seed):
    return surfaces(name, n, seed, 3)


def subsample(name, n, seed):
    return surfaces(name, n, seed, 4)


SURFACES = list(surface_designs.SURFACES)
# The study, its designs, the rows, and the draws of each design.
STUDIES = [
    (search, NAMES, 100_000, 10),
    (search, NAMES, 1_000_000, 1),
    (first_pass, NAMES, 100_000, 10),
    (errors, NAMES, 50_000, 1),
    (links, list(link_extensions.BASIC), 50_000, 1),
    (quantiles, NAMES, 50_000, 1),
    (absent_arms, NAMES, 50_000, 1),
    (absent_arms_median, NAMES, 20_000, 1),
    (two, SURFACES, 60_000, 3),
    (two_gaussian, SURFACES, 60_000, 1),
    (three, SURFACES, 25_000, 1),
    (averages, NAMES, 15_000, 1),
    (averages_median, NAMES, 10_000, 1),
    (averages_two, SURFACES, 15_000, 1),
    (averages_two_logit, SURFACES, 8000, 1),
    (links_two, SURFACES, 30_000, 1),
    (linearised, NAMES, 50_000, 1),
    (figures, NAMES, 50_000, 1),
    (subsample, SURFACES[:2], 25_000, 1),
]


def run(study, name, n, seed):
    warnings.simplefilter("ignore")
    return {"study": study.__name__, "design": name, "rows": n, "seed": seed} | study(name, n, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    parser.add_argument("studies", nargs="*", help="repeat these alone, such as two or three")
    arguments = parser.parse_args()
    target, rows = arguments.out / "approximations.csv", []
    if arguments.studies:
        stored = pd.read_csv(target)
        rows = stored[~stored.study.isin(arguments.studies)].to_dict("records")
    jobs = [
        joblib.delayed(run)(study, name, n, seed)
        for study, names, n, draws in STUDIES
        if study.__name__ in (arguments.studies or [study.__name__])
        for name in names
        for seed in range(draws)
    ]
    for row in joblib.Parallel(-1, return_as="generator")(jobs):
        rows.append(row)
        pd.DataFrame(rows).to_csv(target, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
