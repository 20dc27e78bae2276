"""The coverage study for densities: intervals at 25 points, edges included, and bands."""

import warnings

import joblib
import numpy as np

from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.density_designs import DENSITIES
from clusternp import ClusterKDE

SEED, BAND_DRAWS = 13, 999
DRAWS = {"default": 1000, "adaptive": 2000, "cr-cv": 1000}


def covers(limits, truth):
    """An undefined interval is a miss."""
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def study(name, bw, draws, seed):
    warnings.simplefilter("ignore")
    design, pointwise, bands, errors = DENSITIES[name], [], [], []
    points, truth = design.points(), design.truth()
    for number in range(draws):
        rng = np.random.default_rng([seed, list(DENSITIES).index(name), number])
        # The default fit must find the bounds and the heap, which the others are told.
        told, selector = ({}, None) if bw == "default" else (design.options(), bw)
        res = ClusterKDE(*design.draw(rng), **told).fit(selector, n_jobs=1, progress=False)
        at = res.get_prediction(points)
        pointwise.append(covers(at.conf_int(), truth))
        band = at.conf_band(rng=rng, draws=BAND_DRAWS)
        # A band claims nothing where it is NaN.
        bands.append(covers(band, truth)[~np.isnan(band[:, 0])].all())
        errors.append(at.predicted / truth - 1)
    rates, edges = np.mean(pointwise, axis=0), np.isin(points, design.edges)
    return {
        "design": name,
        "draws": draws,
        "coverage": rates.mean(),
        "low": rates.min(),
        "high": rates.max(),
        "edges": rates[edges].mean() if edges.any() else np.nan,
        "band": np.mean(bands),
        "relative_error": np.sqrt(np.mean(np.square(errors))),
    }


def main():
    parser = study_parser(__doc__, DRAWS)
    parser.add_argument("--seed", type=int, default=SEED)
    args = parser.parse_args()
    for bw in args.parts:
        draws = args.draws or DRAWS[bw]
        jobs = [joblib.delayed(study)(name, bw, draws, args.seed) for name in DENSITIES]
        store(jobs, args, f"densities_{bw}")


if __name__ == "__main__":
    main()
