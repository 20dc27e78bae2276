"""Coverage when clusters are not independent: in strata, in space and in time."""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import norm

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.dependent_designs import CURVES, CUTOFFS, DENSITIES, JUMP, curve
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.cutoff.estimators.window import effect_scores
from clusternp.dependence.correction import PairSums

SEED = 38
POINTS = np.linspace(-1.6, 1.6, 16)
SCORES, MEALS = "api00 ~ meals", np.linspace(5, 95, 16)


def scores_of(prediction):
    return prediction._evaluation.scores("jackknife")


def usual_covers(scores, error):
    """Conley's or Driscoll and Kraay's variance, with no divisor, floor or t quantile."""
    links = [way.correction() for way in scores.ways]
    parts = [
        each.scores if isinstance(each, PairSums) else way.variance()
        for each, way in zip(links, scores.ways, strict=True)
    ]
    variance = parts[0] if len(parts) == 1 else parts[1] + np.maximum(parts[0] - parts[2], 0)
    return error**2 <= norm.ppf(0.975) ** 2 * variance


def compared(prediction, plain, true, rng):
    return {
        "ours": covers(prediction.conf_int(), true),
        "band": covers(prediction.conf_band(rng=rng, draws=1999), true).all(),
        "clusters": covers(plain.conf_int(), true),
        "length": np.nanmedian(np.diff(prediction.conf_int()) / np.diff(plain.conf_int())),
    }


def regression(design, rng):
    data, options = design(rng)
    true = special.expit(curve(POINTS)) if "family" in options else curve(POINTS)
    # Effects leave only the shape identified.
    asked = {"relative_to": 0.0} if "absorb" in options else {}
    res, plain = (
        ClusterKernelReg.from_formula("y ~ x", data, "g", **each).fit(**QUIET)
        for each in (options, options | {"dependence": None})
    )
    prediction = res.get_prediction(POINTS, **asked)
    found = compared(prediction, plain.get_prediction(POINTS, **asked), true, rng)
    if asked:
        found["beta"] = covers(res.summary_params()[["ci_lower", "ci_upper"]].to_numpy(), 0.5)
    return found | {"usual": usual_covers(scores_of(prediction), prediction.predicted - true)}


def density(design, rng):
    data, options = design(rng)
    ours, plain = (
        ClusterKDE.from_formula("~ x", data, "g", **each).fit(**QUIET).get_prediction(POINTS)
        for each in (options, {})
    )
    found = compared(ours, plain, norm.pdf(POINTS), rng)
    error = ours.predicted - norm.pdf(POINTS)
    return found | {"usual": usual_covers(scores_of(ours), error)}


def cutoff(design, rng):
    data, options = design(rng)
    res, plain = (
        ClusterRD.from_formula("y ~ x", data, "g", **each).fit(**QUIET)
        for each in (options, options | {"dependence": None})
    )
    ours, theirs = (np.reshape(each.conf_int(), (1, 2)) for each in (res, plain))
    scores = effect_scores(res._fitted.estimate().jumps)
    found = {"ours": covers(ours, JUMP), "clusters": covers(theirs, JUMP)}
    found["usual"] = usual_covers(scores, res.effect - JUMP)
    return found | {"length": np.ptp(ours) / np.ptp(theirs)}


def survey(design, rng):
    """Sample districts or schools, and compare with the curve of all the schools."""
    population, unit, per_stratum, curve_of_all = design
    frame = population.drop_duplicates(unit)[[unit, "stratum"]]
    frame = frame.assign(count=frame.groupby("stratum").stratum.transform("size"))
    chosen = frame.groupby("stratum").sample(per_stratum, random_state=rng)
    data = population.merge(chosen.assign(w=chosen["count"] / per_stratum))
    res, plain = (
        ClusterKernelReg.from_formula(SCORES, data, unit, weights="w", **each).fit(**QUIET)
        for each in ({"strata": "stratum", "fpc": "count"}, {})
    )
    prediction = res.get_prediction(MEALS)
    found = compared(prediction, plain.get_prediction(MEALS), curve_of_all, rng)
    whole = ClusterKernelReg.from_formula(SCORES, population, unit).fit(res.bandwidth, **QUIET)
    return found | {"same_window": covers(prediction.conf_int(), whole.predict(MEALS))}


def surveys(path):
    """Strata of districts by their size and their mean score, and of schools by their type."""
    schools = pd.read_csv(path).dropna()
    districts = schools.groupby("dnum").api00.agg(["mean", "size"])
    curve_of_all = ClusterKernelReg.from_formula(SCORES, schools, "dnum").fit().predict(MEALS)

    def of_districts(by_size, by_score, count):
        size = pd.qcut(districts["size"].rank(method="first"), by_size, labels=False)
        score = districts["mean"].groupby(size).rank(method="first", pct=True)
        stratum = size * by_score + np.ceil(score * by_score)
        return schools.assign(stratum=schools.dnum.map(stratum)), "dnum", count, curve_of_all

    return {
        "30 strata of 2 districts": of_districts(5, 6, 2),
        "15 strata of 6 districts": of_districts(3, 5, 6),
        "4 strata of 40 districts": of_districts(1, 4, 40),
        "3 strata of 100 schools": (
            schools.assign(stratum=schools.stype),
            "snum",
            100,
            curve_of_all,
        ),
    }


STUDIES = {"curves": regression, "cutoffs": cutoff, "densities": density, "strata": survey}


def designs_of(kind, population):
    simulated = {"curves": CURVES, "cutoffs": CUTOFFS, "densities": DENSITIES}
    return simulated[kind] if kind in simulated else surveys(population)


def study(kind, name, draws, population):
    warnings.simplefilter("ignore")
    run, designs = STUDIES[kind], designs_of(kind, population)
    seed = [SEED, list(STUDIES).index(kind), list(designs).index(name)]
    found = [run(designs[name], np.random.default_rng([*seed, k])) for k in range(draws)]
    rates = {key: np.mean([each[key] for each in found], axis=0) for key in found[0]}
    rates["length"] = np.nanmedian([each["length"] for each in found])
    row = {"design": name, "draws": draws, "ours_low": rates["ours"].min()}
    return row | {key: rate.mean() for key, rate in rates.items()}


def main():
    parser = study_parser(__doc__, STUDIES)
    parser.add_argument("--population", type=Path, help="apipop of R's survey, as a CSV file")
    args = parser.parse_args()
    for kind in args.parts:
        jobs = [
            joblib.delayed(study)(kind, name, args.draws or 1000, args.population)
            for name in designs_of(kind, args.population)
        ]
        store(jobs, args, f"dependence_{kind}")


if __name__ == "__main__":
    main()
