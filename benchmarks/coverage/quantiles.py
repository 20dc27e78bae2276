"""Coverage of quantile curves, and what ignoring the clusters covers."""

import warnings
from functools import partial
from itertools import product

import joblib
import numpy as np

from benchmarks.coverage.panels import QUIET, covers
from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.quantile_designs import DESIGNS
from clusternp import ClusterKernelReg

SEED, LEVELS = 39, (0.1, 0.5, 0.9)


def one_draw(design, level, rng):
    data, options, truth = design(rng)
    points = np.linspace(*np.quantile(data.x, [0.025, 0.975]), 21)
    res, rows = (
        ClusterKernelReg.from_formula("y ~ x", data, groups, quantile=level, **options)
        for groups in ("g", np.arange(len(data)))
    )
    res, true = res.fit(**QUIET), truth(points, level)
    prediction = res.get_prediction(points)
    found = {"curve": covers(prediction.conf_int(), true)}
    found["band"] = covers(prediction.conf_band(rng=rng, draws=999), true).all()
    found["rows"] = covers(rows.fit(res.bandwidth, **QUIET).get_prediction(points).conf_int(), true)
    if data.y.is_unique:
        slope = (truth(points + 1e-6, level) - truth(points - 1e-6, level)) / 2e-6
        found["slope"] = covers(res.get_prediction(points, deriv=1).conf_int(), slope)
    if len(res.params):
        found["beta"] = covers(res.summary_params()[["ci_lower", "ci_upper"]].to_numpy(), 0.5)
    return found


def spread(design, rng):
    data, options, truth = design(rng)
    points = np.linspace(*np.quantile(data.x, [0.025, 0.975]), 21)
    model = ClusterKernelReg.from_formula("y ~ x", data, "g", quantile=[0.1, 0.9], **options)
    found, true = (
        model.fit(**QUIET).difference(0.9, 0.1, points),
        truth(points, 0.9) - truth(points, 0.1),
    )
    return {
        "curve": covers(found.conf_int(), true),
        "band": covers(found.conf_band(rng=rng, draws=999), true).all(),
        "rejected": found.test_flat(rng=rng, draws=999).pvalue <= 0.05,
    }


def study(name, level, draws):
    """Without a `level`, this is the spread between the first and the ninth decile."""
    warnings.simplefilter("ignore")
    seeds = [[SEED, list(DESIGNS).index(name), k] for k in range(draws)]
    run = spread if level is None else partial(one_draw, level=level)
    found = [run(DESIGNS[name], rng=np.random.default_rng(seed)) for seed in seeds]
    rates = {key: np.mean([each[key] for each in found], axis=0) for key in found[0]}
    row = {"design": name, "level": level, "draws": draws, "curve_low": rates["curve"].min()}
    return row | {key: rate.mean() for key, rate in rates.items()}


def main():
    cases = {"curves": product(DESIGNS, LEVELS), "spreads": product(list(DESIGNS)[:8], [None])}
    args = study_parser(__doc__, cases).parse_args()
    for part in args.parts:
        jobs = [joblib.delayed(study)(*case, args.draws or 500) for case in cases[part]]
        store(jobs, args, f"quantiles_{part}")


if __name__ == "__main__":
    main()
