"""The coverage study for regression discontinuities, with rdrobust and rddensity beside it."""

import contextlib
import io
import warnings

import joblib
import numpy as np
import pandas as pd
from rddensity import rddensity
from rdrobust import rdrobust

from benchmarks.coverage.running import store, study_parser
from benchmarks.designs import (
    cutoff_awkward,
    cutoff_counts,
    cutoff_designs,
    cutoff_extensions,
    cutoff_fuzzy,
    cutoff_nulls,
)
from clusternp import ClusterRD
from clusternp.exceptions import InputError

SEED, PEER_DRAWS = 25, 400
QUIET = {"n_jobs": 1, "progress": False}


def scored(pieces, truth):
    """An undefined interval counts as a miss."""
    return any(low <= truth <= high for low, high in pieces), sum(b - a for a, b in pieces) / 2


def both_intervals(model, truth):
    fits = {"default": model.fit(**QUIET), "bound": model.fit(bias="bound", **QUIET)}
    found = {"default_is_bound": fits["default"].bias == "bound"}
    for key, res in fits.items():
        found[key], found[f"{key}_length"] = scored(res.conf_set(), truth)
    return found | {"unbounded": np.isinf(found["default_length"])}


def sharp(name, rng, with_peer):
    x, y, groups, jump = cutoff_designs.DESIGNS[name](rng)
    found = both_intervals(ClusterRD(y, x, groups), jump)
    for key, vce in {"rdrobust": "cr1", "rdrobust_cr3": "cr3"}.items() if with_peer else ():
        # rdrobust refuses a window with too few values, and is scored on its other draws.
        with contextlib.suppress(ValueError):
            limits = rdrobust(y, x, cluster=groups, vce=vce).ci.loc["Robust"]
            found[key], found[f"{key}_length"] = scored([tuple(limits)], jump)
        found[f"{key}_refused"] = key not in found
    return found


def extensions(name, rng, with_peer):
    data, options, effect = cutoff_extensions.DESIGNS[name](rng)
    return both_intervals(ClusterRD.from_formula("y ~ x", data, **options), effect)


def awkward(name, rng, with_peer):
    data, options, effect = cutoff_awkward.DESIGNS[name](rng)
    return both_intervals(ClusterRD.from_formula("y ~ x", data, **options), effect)


def fuzzy(name, rng, with_peer):
    data, options, effect = cutoff_fuzzy.DESIGNS[name](rng)
    found = both_intervals(ClusterRD.from_formula("y ~ x", data, **options), effect)
    if with_peer:
        limits = rdrobust(data.y, data.x, fuzzy=data.d, cluster=data.g, vce="cr3").ci.loc["Robust"]
        found["rdrobust_cr3"], found["rdrobust_cr3_length"] = scored([tuple(limits)], effect)
    return found


def rejects(test):
    """An undefined test counts as a rejection."""
    return not test.pvalue > 0.05


def checks(name, rng, with_peer):
    x, y, groups, _ = cutoff_nulls.DESIGNS[name](rng)
    try:
        res = ClusterRD(y, x, groups).fit(**QUIET)
        density = res.test_density()
    except InputError:
        # With few clusters, each at one value, a side can have too few values for either.
        return {"refused": True}
    balance = res.test_balance(cutoff_nulls.covariates(rng, x, groups))
    found = {
        "refused": False,
        "density": rejects(density),
        "balance_each": np.mean(~(balance.table["pvalue"] > 0.05)),
        "balance_joint": rejects(balance),
    }
    if with_peer:
        placebo = res.placebo_cutoffs()
        found["placebo_each"] = np.mean(placebo.table["pvalue"].dropna() < 0.05)
        found["placebo_joint"] = placebo.pvalue < 0.05
        found["rddensity"] = rddensity(x, bino_flag=False).test["p_jk"] < 0.05
        # Half of the rows in the tenth of the left side that is nearest cross the cutoff.
        near = (x < 0) & (x >= np.quantile(x[x < 0], 0.9))
        crosses = near & (rng.random(len(x))[np.unique(x, return_inverse=True)[1]] < 0.5)
        if len(np.unique(x)) > 100:
            after = ClusterRD(y, np.where(crosses, -x, x), groups).fit(**QUIET)
            found["density_power"] = rejects(after.test_density())
    return found


def counts(name, rng, with_peer):
    x, groups, cutoff = cutoff_counts.DESIGNS[name](rng)

    def density_test(kept):
        model = ClusterRD(rng.normal(size=len(x))[kept], x[kept], groups[kept], cutoff=cutoff)
        # The test has a window of its own, so the fit's need not be selected.
        return model.fit(np.ptp(x), "bound", 1, **QUIET).test_density()

    found = {"density": rejects(density_test(np.ones(len(x), dtype=bool)))}
    if with_peer:
        # Units on the left are dropped, until the density on the right is 30% higher.
        unit = pd.factorize(pd.MultiIndex.from_arrays([x, groups]))[0]
        unit = unit if name.startswith(("cluster-level", "units")) else np.arange(len(x))
        kept = (x >= cutoff).to_numpy() | (rng.random(len(x)) < 1 / 1.3)[unit]
        found["density_power"] = rejects(density_test(kept))
    return found


STUDIES = {
    "sharp": (sharp, cutoff_designs, 2000),
    "extensions": (extensions, cutoff_extensions, 2000),
    "checks": (checks, cutoff_nulls, 1000),
    "awkward": (awkward, cutoff_awkward, 1000),
    "fuzzy": (fuzzy, cutoff_fuzzy, 2000),
    "counts": (counts, cutoff_counts, 1000),
}


def study(kind, name, draws):
    warnings.simplefilter("ignore")
    run, module, _ = STUDIES[kind]
    seeds = (
        [SEED, list(STUDIES).index(kind), list(module.DESIGNS).index(name), k] for k in range(draws)
    )
    with contextlib.redirect_stdout(io.StringIO()):
        rows = [run(name, np.random.default_rng(s), k < PEER_DRAWS) for k, s in enumerate(seeds)]
    found = pd.DataFrame(rows, dtype=float)
    return {"design": name, "draws": draws} | {
        key: found[key].median() if key.endswith("length") else found[key].mean() for key in found
    }


def main():
    args = study_parser(__doc__, STUDIES).parse_args()
    for kind in args.parts:
        _, module, draws = STUDIES[kind]
        jobs = [joblib.delayed(study)(kind, name, args.draws or draws) for name in module.DESIGNS]
        store(jobs, args, f"cutoffs_{kind}")


if __name__ == "__main__":
    main()
