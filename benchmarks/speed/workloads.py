"""One timed job per process, so that its peak memory is its own. Prints JSON."""

import argparse
import json
import re
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD, Serial, Spatial
from clusternp.simulation import paper_design

# These are the rows in a cluster, and its neighbours.
PLACES = {"villages": (10, 200), "dense": (10, 800), "houses": (1, 200), "wards": (100, 20)}


def make_panel(n):
    """Units over 20 years, whose effects move with x and with both controls."""
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(n), 20)
    effect = rng.normal(size=n // 20)[unit] + 0.3 * np.sin(year)
    x, z1, z2, error = 0.5 * effect + rng.normal(size=(4, n))
    z1 += 0.5 * x
    columns = {"x": x, "z1": z1, "z2": z2, "unit": unit, "year": year}
    return pd.DataFrame(columns | {"y": np.sin(2 * x) + z1 - 0.5 * z2 + effect + error})


def make_jobs(n):
    """Those units as workers, who move among n / 50 firms with a chance of 0.1 in each year."""
    data, rng = make_panel(n), np.random.default_rng(1)
    spell = np.cumsum((data.year == 0) | (rng.random(n) < 0.1)) - 1
    data["firm"] = rng.integers(n // 50, size=n)[spell]
    premium = 0.3 * rng.normal(size=n // 50)[data.firm]
    return data.assign(x=data.x + premium, y=data.y + premium)


def make_places(n, size, neighbours):
    """Clusters in 100 strata, spread evenly so that each has so many others within 10 km."""
    rng, count = np.random.default_rng(3), n // size
    y, x, g = paper_design(1, sizes=np.full(count, size)).draw(rng)
    lat, lon = rng.uniform(0, 10 * np.sqrt(np.pi * count / neighbours) / 111.2, (2, count))[:, g]
    return pd.DataFrame({"y": y, "x": x, "g": g, "lat": lat, "lon": lon, "stratum": g % 100})


def make_shuffled(n):
    """The panel in a random order, without a random fifth of its rows."""
    return make_panel(n * 5 // 4).sample(n, random_state=0, ignore_index=True)


def make_data(n, shape):
    if shape == "shuffled":
        return make_shuffled(n)
    if shape in PLACES:
        return make_places(n, *PLACES[shape])
    if shape == "counts":
        data = make_panel(n)
        return data.assign(y=1.0 * np.random.default_rng(2).poisson(np.exp(data.y / 4)))
    if shape in ("panel", "jobs"):
        return make_panel(n) if shape == "panel" else make_jobs(n)
    size = {"huge": n // 20, "singletons": 1, "line": 1}.get(shape, 20)
    rng = np.random.default_rng(0)
    tied = shape in ("ties", "values")
    y, x, g = paper_design(1, sizes=np.full(n // size, size)).draw(rng)
    data = pd.DataFrame({"y": y, "x": x.round(2) if tied else x, "g": g}, copy=False)
    if shape == "values":
        codes, values = pd.factorize(data.x, sort=True)
        data["y"] += 0.3 * rng.normal(size=len(values))[codes]
    if shape in ("trial", "dose"):
        data["d"] = g % 2 if shape == "trial" else 0.5 * x + rng.normal(size=n)
        data["y"] += data.d * np.cos(x)
    if shape == "binomial":
        data["y"] = 1.0 * (rng.logistic(size=n) < y - 1)
    if shape == "poisson":
        data["y"] = 1.0 * rng.poisson(np.exp(y / 2))
    if shape == "cutoff":
        data["y"] += 0.5 * (x >= 0)
    if shape == "line":
        data["y"] = x + rng.normal(size=n)
    for name in {"two": "z", "three": "zw"}.get(shape, ""):
        data[name] = rng.normal(size=n)
        data["y"] += np.sin(data[name])
    return data


def paper_fit(data, kernel="epanechnikov"):
    formula = "y ~ " + " + ".join(data.columns.drop(["y", "g"]))
    res = ClusterKernelReg.from_formula(formula, data, groups="g", kernel=kernel).fit("cr-cv")
    res.summary_frame()
    return res


def default(data):
    ClusterKernelReg.from_formula("y ~ x", data, groups="g").fit().summary_frame()


def jackknife(data, groups="g", **options):
    """Leave out the paper's intervals, which only independent clusters have."""
    ClusterKernelReg.from_formula("y ~ x", data, groups=groups, **options).fit().conf_int()


def effect(data):
    ClusterKernelReg.from_formula("y ~ x", data, groups="g", effect_of="d").fit().summary_frame()


def linked(data):
    family = "binomial" if data.y.max() == 1 else "poisson"
    ClusterKernelReg.from_formula("y ~ x", data, groups="g", family=family).fit().summary_frame()


def quantile(data, levels=0.9):
    ClusterKernelReg.from_formula("y ~ x", data, groups="g", quantile=levels).fit().summary_frame()


def quantreg(data):
    """A cubic spline with 12 columns, and its intervals for independent rows."""
    from statsmodels.formula.api import quantreg as regression

    at = pd.DataFrame({"x": np.linspace(*np.quantile(data.x, [0.025, 0.975]), 50)})
    regression("y ~ bs(x, df=12)", data).fit(q=0.9).get_prediction(at).summary_frame()


def cutoff(data):
    ClusterRD.from_formula("y ~ x", data, groups="g").fit().summary_frame()


def rdrobust(data):
    from rdrobust import rdrobust as robust

    robust(data["y"], data["x"], cluster=data["g"])


def effects_of(data):
    return [name for name in ("unit", "firm", "year") if name in data]


def controls(data, groups="unit", family=None):
    options = {"controls": "z1 + z2", "absorb": effects_of(data), "family": family}
    res = ClusterKernelReg.from_formula("y ~ x", data, groups=groups, **options).fit()
    res.summary_frame()
    return res.summary_params()


def pyfixest(data, groups="unit"):
    from pyfixest import feols

    formula = "y ~ x + z1 + z2 | " + " + ".join(effects_of(data))
    return feols(formula, data, vcov={"CRV1": groups}).tidy()


def fepois(data):
    from pyfixest import fepois as poisson

    return poisson("y ~ x + z1 + z2 | unit + year", data, vcov={"CRV1": "unit"}).tidy()


def density(data):
    ClusterKDE.from_formula("~ x", data, groups="g").fit("cr-cv").summary_frame()


def predict(res):
    res.get_prediction(pd.DataFrame(res.model.exog, columns=["x"])).summary_frame()


def plot(res):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    res.plot_fit(band=True, rng=0).canvas.draw()
    plt.close()


def bins(data):
    ClusterKernelReg.from_formula("y ~ x", data, groups="g").fit().get_bins().summary_frame()


def binsreg(data):
    from binsreg import binsreg as binned

    y, x, g = (data[name].to_numpy() for name in "yxg")
    binned(y, x, cluster=g, ci=True, noplot=True)


def statsmodels(data):
    from statsmodels.nonparametric.kernel_regression import KernelReg

    x = data.drop(columns=["y", "g"]).to_numpy()
    at = np.linspace(*np.quantile(x, [0.025, 0.975], axis=0), 50)
    KernelReg(data["y"].to_numpy(), x, "c" * x.shape[1], bw="cv_ls").fit(at)


def nprobust(data):
    from nprobust import lprobust

    y, x, g = (data[name].to_numpy() for name in "yxg")
    lprobust(y, x, eval=np.linspace(*np.quantile(x, [0.025, 0.975]), 50), cluster=g)


JOBS = {
    "cr-cv": paper_fit,
    "gaussian": lambda data: paper_fit(data, "gaussian"),
    "default": default,
    "jackknife": jackknife,
    "strata": lambda data: jackknife(data, strata="stratum"),
    "space": lambda data: jackknife(data, dependence=Spatial("lat", "lon", km=10)),
    "units": lambda data: jackknife(data, "unit"),
    "units_and_years": lambda data: jackknife(data, ["unit", "year"]),
    "time": lambda data: jackknife(data, "unit", dependence=Serial("year")),
    "effect": effect,
    "linked": linked,
    "quantile": quantile,
    "quantiles": lambda data: quantile(data, [0.1, 0.25, 0.5, 0.75, 0.9]),
    "quantreg": quantreg,
    "bins": bins,
    "cutoff": cutoff,
    "rdrobust": rdrobust,
    "controls": controls,
    "pyfixest": pyfixest,
    "two_way": lambda data: controls(data, ["unit", "year"]),
    "pyfixest_two_way": lambda data: pyfixest(data, "unit + year"),
    "count_effects": lambda data: controls(data, family="poisson"),
    "fepois": fepois,
    "density": density,
    "predict": predict,
    "plot": plot,
    "binsreg": binsreg,
    "statsmodels": statsmodels,
    "nprobust": nprobust,
}
SHAPES = ["usual", "huge", "singletons", "line", "ties", "values", "two", "three", "panel", "jobs"]
SHAPES += ["trial", "dose", "cutoff", "binomial", "poisson", "counts", "shuffled", *PLACES]


def megabytes(field):
    """Read Linux's count. The peak of ``getrusage`` would start at that of the parent process."""
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("n", type=int)
    parser.add_argument("shape", choices=SHAPES)
    parser.add_argument("repeats", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    job, on_results = JOBS[args.job], args.job in ("predict", "plot")
    prepare = paper_fit if on_results else lambda data: data
    imports = megabytes("VmHWM")
    # The first call loads the compiled loops, some of which only a large sample needs.
    first = min(args.n, 10_000) if args.shape in ("two", "three") else 2000
    first = min(args.n, 40_000) if args.shape in PLACES else first
    job(prepare(make_data(200 if args.job in ("statsmodels", "nprobust") else first, args.shape)))
    data, times = make_data(args.n, args.shape), []
    for _ in range(args.repeats):
        subject = prepare(data)
        start = time.perf_counter()
        job(subject)
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            memory = megabytes("VmHWM") - imports
    print(json.dumps({"seconds": float(np.median(times)), "megabytes": memory}))


if __name__ == "__main__":
    main()
