"""The coverage study: intervals, bands and tests on every design."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.designs.simulated import SEED, SPECIFICATIONS, TWO_REGRESSORS, design, trial_curve
from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.simulation import coverage_study
from clusternp.simulation.studies import coverage_table, interval_records, run_study

DRAWS = 999
PARTS = ["intervals", "adaptive", "tests", "others", "options", "two"]
# Name: the test, then the true curve's slope and bump.
TESTS = {
    "flat, size": ("test_flat", 0.0, 0.0),
    "flat, power": ("test_flat", 0.3, 0.0),
    "linear, size": ("test_linear", 0.3, 0.0),
    "linear, power": ("test_linear", 0.3, 0.2),
}


def covers(limits, truth):
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def intervals(study, settings, rng):
    """One draw of a design, through every interval and band."""
    y, x, groups = study.draw(rng)
    model, points = ClusterKernelReg(y, x, groups), np.array(study.points)
    paper = model.fit("cr-cv", bw_window=study.window)
    robust = model.fit(
        paper.bandwidth.selected, bias="robust", cov_type="jackknife", bw_window=study.window
    )
    best = robust.get_prediction(points)
    predictions = {
        name: paper.get_prediction(points, name) for name in ("iid", "cr", "lambda", "jackknife")
    }
    for name, prediction in (predictions | {"jackknife+robust": best}).items():
        yield from ({"interval": name, **row} for row in interval_records(study, prediction, 0.05))
    limits = best.conf_int(method="bootstrap", draws=DRAWS, rng=rng)
    for j, covered in enumerate(covers(limits, study.mean(points))):
        yield {
            "interval": "bootstrap+robust",
            "point": j,
            "covered": covered,
            "length": np.ptp(limits[j]),
        }

    grid = np.linspace(points.min(), points.max(), 50)
    curve = robust.get_prediction(grid)
    bands = {
        "band, bootstrap": curve.conf_band(rng=rng, method="bootstrap", draws=DRAWS),
        "band, multiplier": curve.conf_band(rng=rng, method="multiplier", draws=DRAWS),
        "band, cr-cv": paper.get_prediction(grid).conf_band(rng=rng, draws=DRAWS),
    }
    for name, band in bands.items():
        # A band claims nothing where it is NaN; how often that happens is reported beside it.
        drawn = ~np.isnan(band[:, 0])
        hit, width = (
            covers(band, study.mean(grid))[drawn].all(),
            np.median(np.ptp(band[drawn], axis=1)),
        )
        yield {"measure": name, "rate": hit, "width": width, "gaps": not drawn.all()}
    change = study.mean(points[2]) - study.mean(points[0])
    difference = robust.test_difference(points[2], points[0])
    yield {"measure": "difference, size", "rate": not covers(difference.conf_int(), change)[0]}
    yield {"measure": "difference, power", "rate": difference.pvalue[0] < 0.05}
    yield {
        "measure": "disagreement note",
        "rate": any("disagree" in note for note in paper.notes),
    }
    yield {
        "measure": "adaptive note",
        "rate": any("serves badly" in note for note in paper.notes),
    }
    yield {"measure": "bias note", "rate": any("estimated bias" in note for note in paper.notes)}


def adaptive(study, settings, rng):
    """The same draw through the default fit."""
    res = ClusterKernelReg(*study.draw(rng)).fit(bw_window=study.window)
    points = np.array(study.points)
    for row in interval_records(study, res.get_prediction(points), 0.05):
        yield {"interval": "adaptive", **row}
    grid = np.linspace(points.min(), points.max(), 50)
    band = res.get_prediction(grid).conf_band(rng=rng, draws=DRAWS)
    yield {
        "measure": "band, adaptive",
        "rate": covers(band, study.mean(grid)).all(),
        "width": np.median(np.ptp(band, axis=1)),
        "gaps": np.isnan(band).any(),
    }
    yield {"measure": "remaining bias note", "rate": "not removed" in res.notes[0]}


def adaptive_options(study, settings, rng):
    """The default fit's other estimands, kernels and degrees, on the design "edges"."""
    y, x, groups = study.draw(rng)
    grid = np.linspace(0.05, 0.95, 25)

    def fit(y=y, x=x, **options):
        return ClusterKernelReg(y, x, groups, **options).fit()

    options = {f"{name} kernel": {"kernel": name} for name in ("uniform", "gaussian")}
    options |= {f"degree {degree}": {"degree": degree} for degree in (0, 2)}
    options["weighted curve"] = {"weights": rng.lognormal(0, 0.5, len(y))}
    cases = {n: (fit(**each).get_prediction(grid), study.mean(grid)) for n, each in options.items()}
    res, arms = fit(), fit(by=rng.integers(2, size=len(y)))
    cases["slope"] = res.get_prediction(grid, deriv=1), 2 * np.pi * np.cos(2 * np.pi * grid)
    cases["difference of curves"] = arms.difference(0, 1, grid), 0
    # A fifth of the rows move to 0, where their mean is 1.
    heaped = rng.random(len(y)) < 0.2
    apart = fit(np.where(heaped, y - study.mean(x) + 1, y), np.where(heaped, 0, x), separate=0)
    cases["curve and separate mean"] = apart.get_prediction([0, *grid]), [1, *study.mean(grid)]
    for name, (prediction, truth) in cases.items():
        yield {"measure": f"{name}, pointwise", "rate": covers(prediction.conf_int(), truth).mean()}
        band = prediction.conf_band(rng=rng, draws=DRAWS)
        yield {"measure": f"{name}, band", "rate": covers(band, truth).all()}
    slope = np.diff(study.mean(np.array(study.window))) / np.ptp(study.window)
    limits = res.average_derivative().conf_int()
    yield {"measure": "average derivative", "rate": covers(limits, slope)[0]}


def shape_tests(study, settings, rng):
    """One draw of a design under each null and alternative."""
    for name, (test, slope, bump) in TESTS.items():
        mean = partial(trial_curve, window=study.window, slope=slope, bump=bump)
        # These tests ignore the fit's bandwidth, so any will do.
        res = ClusterKernelReg(*design(study.name, mean=mean).draw(rng)).fit(
            1.0, bw_window=study.window
        )
        yield {"measure": name, "rate": getattr(res, test)(draws=399, rng=rng).pvalue <= 0.05}


def other_estimands(study, settings, rng):
    """Weights, derivatives, a difference of curves and the density, on the design "edges"."""
    y, x, groups = study.draw(rng)
    best = {"bw": "cr-cv", "bias": "robust", "cov_type": "jackknife"}
    grid = np.linspace(0.2, 0.8, 25)
    res = ClusterKernelReg(y, x, groups).fit(**best, bw_window=study.window)
    weighted = ClusterKernelReg(y, x, groups, weights=rng.lognormal(0, 0.5, len(y))).fit(**best)
    arms = ClusterKernelReg(y, x, groups, by=rng.integers(2, size=len(y))).fit(**best)
    for name, prediction, truth in (
        ("weighted curve", weighted.get_prediction(grid), study.mean(grid)),
        ("slope", res.get_prediction(grid, deriv=1), 2 * np.pi * np.cos(2 * np.pi * grid)),
        ("difference of curves", arms.difference(0, 1, grid), 0),
        # The regressor is uniform; its normal scores give a density with curvature and no edges.
        (
            "density",
            ClusterKDE(norm.ppf(x), groups).fit("cr-cv").get_prediction(norm.ppf(grid)),
            norm.pdf(norm.ppf(grid)),
        ),
    ):
        yield {"measure": f"{name}, pointwise", "rate": covers(prediction.conf_int(), truth).mean()}
        band = prediction.conf_band(rng=rng, draws=DRAWS)
        yield {"measure": f"{name}, band", "rate": covers(band, truth).all()}
    slope = np.diff(study.mean(np.array(study.window))) / np.ptp(study.window)
    yield {
        "measure": "average derivative",
        "rate": covers(res.average_derivative().conf_int(), slope)[0],
    }


def rates(draws):
    draws = draws.dropna(subset="measure").reindex(columns=["measure", "rate", "width", "gaps"])
    draws = draws.astype({"rate": float, "gaps": float}).groupby("measure", sort=False)
    return draws.mean().assign(replications=draws.size()).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    args, tables = parser.parse_args(), {}

    def store(kind, name, table):
        table.insert(0, "design", name)
        tables[kind] = pd.concat([tables.get(kind), table])
        tables[kind].to_csv(args.out / f"coverage_{kind}.csv", index=False, float_format="%.5g")

    def run(replicate, name):
        checkpoint = args.checkpoints / f"{replicate.__name__} {name}.jsonl"
        return run_study(
            replicate, design(name), None, args.replications, rng=SEED, checkpoint=checkpoint
        )

    for name in SPECIFICATIONS:
        for replicate, prefix in ((intervals, ""), (adaptive, "adaptive_")):
            if replicate.__name__ not in args.parts:
                continue
            draws = run(replicate, name)
            pointwise = draws.dropna(subset="interval").astype({"covered": bool})
            table = coverage_table(pointwise, ["interval"], design(name))
            store(f"{prefix}pointwise", name, table)
            store(f"{prefix}bands", name, rates(draws))
        if "tests" in args.parts:
            store("tests", name, rates(run(shape_tests, name)).dropna(axis=1))
    if "others" in args.parts:
        store("others", "edges", rates(run(other_estimands, "edges")).dropna(axis=1))
    if "options" in args.parts:
        store("adaptive_options", "edges", rates(run(adaptive_options, "edges")).dropna(axis=1))
    if "two" in args.parts:
        options = {name: {"cov_type": name} for name in ("iid", "cr")}
        options |= {
            f"lambda, {term}": {"cov_term": term} for term in ("normal", "independent", "kernel")
        }
        options["lambda, exact form"] = {"form": "exact"}
        options["default"] = {}
        checkpoint = args.checkpoints / "two regressors.jsonl"
        table = coverage_study(
            TWO_REGRESSORS, args.replications, intervals=options, rng=SEED, checkpoint=checkpoint
        )
        store("two_regressors", TWO_REGRESSORS.name, table)


if __name__ == "__main__":
    main()
