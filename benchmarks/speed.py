"""Time every workload beside its yardstick, and write the table of ratios."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

FIRST_FIT = (
    "from clusternp import ClusterKernelReg; from clusternp.simulation import paper_design; "
    "import numpy as np; y, x, g = paper_design(1).draw(np.random.default_rng(0)); "
    "ClusterKernelReg.from_formula('y ~ x', groups='g').fit().summary_frame()"
)


@cache
def measure(job, n, shape="usual"):
    slow = job in ("statsmodels", "nprobust")
    repeats = 1 if slow else 3 if n >= 10**7 else 21 if n <= 20_000 and shape != "two" else 5
    script = Path(__file__).with_name("workloads.py")
    command = [sys.executable, script, job, str(n), shape, str(repeats)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def seconds(*job):
    return measure(*job)["seconds"]


def process_seconds(code, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - start


def comparisons():
    """Yield workload, ours, yardstick, unit, and the limit on ours / yardstick."""
    with tempfile.TemporaryDirectory() as folder:
        first = process_seconds(FIRST_FIT, NUMBA_CACHE_DIR=folder)
        later = median(process_seconds(FIRST_FIT, NUMBA_CACHE_DIR=folder) for _ in range(5))
    importing = median(process_seconds("import statsmodels.formula.api") for _ in range(5))
    # Compile everything first, so that no peak memory below includes the compiler's.
    for job in (("fit", 2000), ("fit", 4000, "two"), ("density", 2000), ("gaussian", 2000)):
        measure.__wrapped__(*job)
    million = seconds("fit", 10**6)
    yield (
        "n = 2,000 : statsmodels",
        seconds("fit", 2000),
        seconds("statsmodels", 2000),
        "s",
        1 / 200,
    )
    yield "n = 20,000 : nprobust", seconds("fit", 20_000), seconds("nprobust", 20_000), "s", 1 / 50
    yield "n = 10^6 : one argsort", million, seconds("argsort", 10**6), "s", 40
    yield "Memory, n = 10^6 : 600 MB", measure("fit", 10**6)["megabytes"], 600, "MB", 1
    for power in (6, 7):
        large, small = measure("fit", 10**power), measure("fit", 10 ** (power - 1))
        name = f"n = 10^{power} : n = 10^{power - 1}"
        yield name, large["seconds"], small["seconds"], "s", 15
        yield f"Memory, {name}", large["megabytes"], small["megabytes"], "MB", 11
    for shape, name in (("huge", "20 clusters"), ("singletons", "Singletons"), ("ties", "Ties")):
        yield f"{name}, n = 10^6 : usual", seconds("fit", 10**6, shape), million, "s", 2
    gaussian = seconds("gaussian", 10**5)
    yield "Gaussian, n = 10^5 : Epanechnikov", gaussian, seconds("fit", 10**5), "s", 10
    small, medium, large = (seconds("fit", n, "two") for n in (2000, 10**4, 10**5))
    peer = seconds("statsmodels", 2000, "two")
    yield "Two regressors, n = 2,000 : statsmodels", small, peer, "s", 1 / 20
    yield "Two regressors, n = 10^5 : n = 10^4", large, medium, "s", 30
    yield "Adaptive, n = 10^6 : default fit", seconds("adaptive", 10**6), million, "s", np.inf
    yield "Density, n = 10^6 : regression", seconds("density", 10**6), million, "s", 2
    yield "Jackknife and band, n = 10^6 : default fit", seconds("band", 10**6), million, "s", 1
    yield "First fit ever : importing statsmodels", first, importing, "s", 10
    yield "Later process : importing statsmodels", later, importing, "s", 2.5


def write_ratios(comparisons, target):
    rows = []
    for workload, ours, yardstick, unit, limit in comparisons:
        rows.append((workload, ours, yardstick, unit, ours / yardstick, limit))
        print(f"{workload:48} {ours:9.4g} / {yardstick:9.4g} = {ours / yardstick:9.4g} ({limit:g})")
        table = pd.DataFrame(
            rows, columns=["workload", "ours", "yardstick", "unit", "ratio", "limit"]
        )
        table.to_csv(target, index=False, float_format="%.4g")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    write_ratios(comparisons(), parser.parse_args().out / "speed.csv")


if __name__ == "__main__":
    main()
