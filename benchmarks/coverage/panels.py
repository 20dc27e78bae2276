"""The coverage study for controls, fixed effects and two-way clusters, with two peers."""

import contextlib
import io
import warnings

import joblib
import numpy as np
import pandas as pd

from benchmarks.coverage.running import store, study_parser
from benchmarks.designs.panel_designs import LARGE_EFFECTS, PANELS, curve
from clusternp import ClusterKDE, ClusterKernelReg

SEED, BAND_DRAWS = 12, 1999
QUIET = {"n_jobs": 1, "progress": False}


def covers(limits, truth):
    """An undefined interval is a miss."""
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def model(panel, data, **more):
    options = {"controls": list(panel.controls), "absorb": list(panel.absorb)} | panel.options
    return ClusterKernelReg.from_formula("y ~ x", data, list(panel.groups), **options, **more)


def ours(panel, rng, points, level):
    res, found = model(panel, panel.sample(rng)).fit(**QUIET), {}
    middle, others = points[len(points) // 2], np.delete(points, len(points) // 2)
    for name, at, truth in (
        ("curve", res.get_prediction(points), curve(points) + level),
        ("relative", res.get_prediction(others, relative_to=middle), curve(others) - curve(middle)),
    ):
        found[name] = covers(at.conf_int(), truth)
        found[f"{name}_band"] = covers(at.conf_band(rng=rng, draws=BAND_DRAWS), truth).all()
    if panel.controls:
        found["beta"] = covers(res.summary_params()[["ci_lower", "ci_upper"]].to_numpy(), 1).all()
    return found


def tests(panel, rng, points, level):
    """True nulls: a flat curve, a line, its slope, and two random halves that do not differ."""
    flat = panel.sample(rng, shape=np.zeros_like)
    line = model(panel, flat.assign(y=flat.y + flat.x)).fit(**QUIET)
    halves = model(panel, flat, by=rng.integers(2, size=len(flat))).fit(**QUIET)
    found = {
        "flat_size": model(panel, flat).fit(1.0, **QUIET).test_flat(rng=rng).pvalue <= 0.05,
        "linear_size": line.test_linear(rng=rng).pvalue <= 0.05,
        "mean_slope": covers(line.average_derivative().conf_int(), 1).all(),
        "difference": covers(halves.difference(0, 1, points).conf_int(), 0),
    }
    bent = model(panel, flat.assign(y=flat.y + 0.25 * curve(flat.x))).fit(1.0, **QUIET)
    return found | {"linear_power": bent.test_linear(rng=rng).pvalue <= 0.05}


def covariates(panel, data):
    dummies = [pd.get_dummies(data[name], drop_first=True, dtype=float) for name in panel.absorb]
    return np.column_stack([data[list(panel.controls)], *dummies])


def residuals(panel, rng, points, level):
    """Smooth the partial residuals of the linear regression, as if they were data."""
    data = panel.sample(rng)
    weights = data.w.to_numpy() if panel.options else np.ones(len(data))
    columns = covariates(panel, data)
    design = np.column_stack([np.ones(len(data)), data.x, columns]) * np.sqrt(weights)[:, None]
    part = columns @ np.linalg.solve(design.T @ design, design.T @ (data.y * np.sqrt(weights)))[2:]
    y, groups = data.y - part + part.mean(), data[list(panel.groups)]
    res = ClusterKernelReg(y, data.x, groups, weights=weights).fit(**QUIET)
    at, truth = res.get_prediction(points), curve(points) + level
    band = at.conf_band(rng=rng, draws=BAND_DRAWS)
    return {"curve": covers(at.conf_int(), truth), "curve_band": covers(band, truth).all()}


def binned(panel, rng, points, level):
    """Run binsreg, clustered by unit, and judge it at its own points across the same range."""
    from binsreg import binsreg

    data = panel.sample(rng)
    columns = covariates(panel, data)
    options = {"w": columns if columns.size else None, "cluster": data.unit.to_numpy()}
    options |= {"weights": data.w.to_numpy() if panel.options else None, "noplot": True}
    options |= {"ci": True, "cb": True, "simsseed": int(rng.integers(1 << 30))}
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            output = binsreg(data.y.to_numpy(), data.x.to_numpy(), **options).data_plot[0]
    except ValueError:
        return {"failed": True}
    found = {"failed": False}
    for name, table, kind in ("curve", output.ci, "ci"), ("curve_band", output.cb, "cb"):
        if table is not None:
            table = table[table.x.between(points[0], points[-1])].dropna(subset=f"{kind}_l")
            limits, x = table[[f"{kind}_l", f"{kind}_r"]].to_numpy(), table.x.to_numpy()
            for suffix, held_at in ("", level), ("_given_sample", data.part.mean()):
                hits = covers(limits, curve(x) + held_at)
                found[name + suffix] = hits.mean() if kind == "ci" else hits.all()
    return found


METHODS = {
    "ours": (ours, 1000),
    "large": (ours, 1000),
    "tests": (tests, 600),
    "residuals": (residuals, 400),
    "binsreg": (binned, 200),
}


def study(name, method, draws):
    warnings.simplefilter("ignore")
    designs = PANELS | LARGE_EFFECTS
    panel, population = designs[name], designs[name].population()
    run, number = METHODS[method][0], list(designs).index(name)
    found = [
        run(panel, np.random.default_rng([SEED, number, k]), *population) for k in range(draws)
    ]
    row = {"design": name, "draws": draws}
    for key in dict.fromkeys(key for each in found for key in each):
        rates = np.mean([each[key] for each in found if key in each], axis=0)
        row[key] = rates.mean()
        if rates.ndim:
            row |= {f"{key}_low": rates.min(), f"{key}_high": rates.max()}
    return row


def density(draws):
    """Two-way intervals for a density, against the mean of its estimates at a fixed bandwidth."""
    warnings.simplefilter("ignore")
    panel, points, found = PANELS["two-way, neither"], np.linspace(-1.5, 1.5, 13), []
    for k in range(draws):
        data = panel.sample(np.random.default_rng([SEED, k]))
        at = ClusterKDE(data.x, data[list(panel.groups)]).fit(0.2, **QUIET).get_prediction(points)
        found.append((at.predicted, at.conf_int(), at.conf_band(rng=k, draws=BAND_DRAWS)))
    truth = np.mean([each[0] for each in found], axis=0)
    pointwise, band = (np.array([covers(each[j], truth) for each in found]) for j in (1, 2))
    return {"draws": draws, "curve": pointwise.mean(), "curve_band": band.all(axis=1).mean()}


def main():
    args = study_parser(__doc__, [*METHODS, "density"]).parse_args()
    for method in args.parts:
        if method == "density":
            jobs = [joblib.delayed(density)(args.draws or 2000)]
        else:
            draws = args.draws or METHODS[method][1]
            names = LARGE_EFFECTS if method == "large" else PANELS
            jobs = [joblib.delayed(study)(name, method, draws) for name in names]
        store(jobs, args, f"panels_{method}")


if __name__ == "__main__":
    main()
