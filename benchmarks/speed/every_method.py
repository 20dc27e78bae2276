"""Time every public method of every kind of fit, and flag those that are slow beside the fit.

The fit runs from the formula to ``summary_frame()``. Memory is read from Linux's /proc.
"""

import argparse
import ctypes
import io
import re
import tempfile
import time
import warnings
from contextlib import redirect_stderr
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.speed.workloads import megabytes
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD, Spatial
from clusternp.engine.progress import compiling
from clusternp.exceptions import InputError

SMALL, LARGE = 30_000, 300_000
MOST_TIME, MOST_GROWTH, MOST_MEMORY = 3, 13, 3
# A call under these many seconds and megabytes is never flagged. A figure alone takes 0.1 s.
INSTANT, LITTLE = 0.5, 100
# A call of over this many seconds is flagged if it shows no progress. The fit is three calls.
PATIENCE = 3
SHAPES = {"50 clusters": lambda n: n // 50, "clusters of 3": lambda n: 3}


def regression(formula, **options):
    return lambda data: ClusterKernelReg.from_formula(formula, data, "g", **options)


KINDS = {
    "mean": regression("y ~ x"),
    "controls and effects": regression("y ~ x", controls="z", absorb="g"),
    "logit": regression("took ~ x", family="binomial"),
    "logit, a control": regression("took ~ x", family="binomial", controls="z"),
    "Poisson, effects": regression("visits ~ x", family="poisson", absorb="g"),
    "quantile": regression("y ~ x", quantile=0.75),
    "quantiles": regression("y ~ x", quantile=[0.25, 0.75]),
    "treatment": regression("y ~ x", effect_of="d"),
    "treatment, effects": regression("y ~ x", effect_of="d", absorb="g"),
    "an absent arm": regression("y ~ x", effect_of="part"),
    "levels": regression("y ~ x", by="d"),
    "space": regression("y ~ x", dependence=Spatial("lat", "lon", km=1)),
    "two regressors": regression("y ~ x + z"),
    "two regressors, logit": regression("took ~ x + z", family="binomial"),
    "density": lambda data: ClusterKDE.from_formula("~ x", data, "g"),
    "cutoff": lambda data: ClusterRD.from_formula("y ~ x", data, "g", controls="z"),
}


def arguments(res, folder):
    """What the methods that need arguments are given. The others take their defaults."""
    d = 1 if isinstance(res.model, ClusterRD) else len(res.model.exog_names)
    levels = getattr(res, "levels", [])[:2]
    return {
        "save": ([Path(folder) / "fit.cnp"], {}),
        "test_difference": ([[0.5] * d, [-0.5] * d], {}),
        "average_derivative": ([0], {}),
        "difference": (levels, {}),
        "plot_difference": (levels, {}),
        "plot_fit": ([], {} if isinstance(res.model, ClusterRD) else {"band": True}),
    }


def make_data(n, size):
    rng, g = np.random.default_rng(0), np.arange(n) // size
    x, z, e = 0.5 * rng.normal(size=(3, g[-1] + 1))[:, g] + rng.normal(size=(3, n))
    lat, lon = rng.uniform(0, np.sqrt(g[-1]) / 80, (2, g[-1] + 1))[:, g]
    data = pd.DataFrame(
        {"x": x, "z": z, "g": g, "d": rng.integers(0, 2, n), "lat": lat, "lon": lon}
    )
    data["y"], data["part"] = np.sin(2 * x) + z / 2 + data.d * np.cos(x) + e, data.d * (x < 0.8)
    return data.assign(took=data.y > rng.logistic(size=n), visits=rng.poisson(np.exp(data.y / 3)))


class Terminal(io.StringIO):
    def isatty(self):
        return True


def measured(call):
    """Return the seconds that a call takes, how far it raises the memory, and any progress bar."""
    # Memory that the process has freed but kept would hide what the call needs.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = megabytes("VmRSS"), time.perf_counter()
    with redirect_stderr(Terminal()) as shown:
        call()
    found = (
        time.perf_counter() - start,
        megabytes("VmHWM") - before,
        float("%|" in shown.getvalue()),
    )
    plt.close("all")
    return found


def use(res, name, given):
    found = getattr(res, name)
    if callable(found):
        positional, keywords = given.get(name, ([], {}))
        found(*positional, **keywords)


def one_size(kind, data, only):
    """Return the fit's time and memory, then those of each method that applies to it."""
    fits, found = [], {}

    def fit():
        fits.append(KINDS[kind](data).fit())
        fits[0].summary_frame()

    found["fit"] = measured(fit)
    names = [name for name in dir(type(fits[0])) if name[0] != "_" and name != "get"]
    with tempfile.TemporaryDirectory() as folder:
        given = arguments(fits[0], folder)
        for name in (n for n in names if re.search(only, n)):
            try:
                found[name] = measured(lambda name=name: use(fits[0], name, given))
            except (InputError, AttributeError):
                continue
    return pd.DataFrame(found, ["seconds", "megabytes", "bar"]).T


def once_compiled(kind, data, only):
    before, found = compiling.ended_at, one_size(kind, data, only)
    return found if compiling.ended_at == before else one_size(kind, data, only)


def one_kind(kind, shape, only):
    # The first turn loads the compiled loops.
    *_, small, large = (
        once_compiled(kind, make_data(n, SHAPES[shape](n)), only) for n in (SMALL, SMALL, LARGE)
    )
    found = large.reindex(small.index).assign(kind=kind, shape=shape, small_seconds=small.seconds)
    found["time"] = np.fmax(
        *(each.seconds / each.seconds["fit"] * (each.seconds > INSTANT) for each in (small, large))
    )
    found["growth"] = found.seconds / small.seconds * (found.seconds > INSTANT)
    found["memory"] = found.megabytes / max(large.megabytes["fit"], LITTLE / MOST_MEMORY)
    limits = {"time": MOST_TIME, "growth": MOST_GROWTH, "memory": MOST_MEMORY}
    silent = (found.seconds > np.where(found.index == "fit", 2, 1) * PATIENCE) & (found.bar == 0)
    found["flagged"] = (found[list(limits)] > pd.Series(limits)).any(axis=1) | silent
    return found.rename_axis("method").reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--only", default="", help="a pattern that the methods must match")
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    args = parser.parse_args()
    target, tables = args.out / "every_method.csv", []
    if target.exists():
        tables.append(pd.read_csv(target).query("kind not in @args.kinds"))
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    for kind in args.kinds:
        for shape in SHAPES:
            tables.append(found := one_kind(kind, shape, args.only))
            shown = found[found.flagged | (found.method == "fit")].drop(columns="flagged")
            print(shown.round(2).to_string(index=False), flush=True)
            pd.concat(tables).to_csv(target, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
