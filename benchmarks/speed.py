"""Time every workload beside its yardstick, and write the table of ratios."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pandas as pd
from workloads import make_data

HERE = Path(__file__).parent
TURNS, MEASURED = 3, {}
POWERS = {10**power: f"n = 10^{power}" for power in (4, 5, 6, 7)}


def output_of(*command, **environment):
    finished = subprocess.run(
        list(map(str, command)), check=True, capture_output=True, env=os.environ | environment
    )
    return json.loads(finished.stdout.splitlines()[-1])


def run(job, n, shape, repeats):
    if job != "bam":
        return output_of(sys.executable, HERE / "workloads.py", job, n, shape, repeats)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "rows"
        make_data(n, shape)[["y", "x"]].to_numpy().T.tofile(file)
        return output_of("Rscript", HERE / "mgcv_speed.R", file, n, repeats)


def measure_together(*jobs):
    """Let the jobs take turns, so that a slow spell of the machine does not fall on one alone."""
    found = {job: [] for job in jobs if job not in MEASURED}
    for turn in range(TURNS):
        for job, n, shape in found:
            once = job in ("statsmodels", "nprobust") or (shape in ("two", "three") and n > 2000)
            slow = once or n >= 10**7 or job in ("binsreg", "predict", "controls", "plot")
            if not (once and turn):
                found[job, n, shape].append(
                    run(job, n, shape, 1 if slow else 9 if n < 10**6 else 3)
                )
    MEASURED.update({job: pd.DataFrame(runs).median() for job, runs in found.items()})


def compare(name, *jobs, unit="s"):
    jobs = [(*job, "usual")[:3] for job in jobs]
    measure_together(*jobs)
    return name, *(MEASURED[job]["seconds" if unit == "s" else "megabytes"] for job in jobs), unit


def has_mgcv():
    check = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def peers():
    if not (with_bam := has_mgcv()):
        print("R with mgcv is not installed, so bam is skipped.")
    for n in 10**5, 10**6:
        measure_together(*((job, n, "usual") for job in ["adaptive", "plain"] + ["bam"] * with_bam))
        for peer in ["bam"] * with_bam + ["binsreg"]:
            yield compare(f"Adaptive, {POWERS[n]} : {peer}", ("adaptive", n), (peer, n))
            yield compare(f"Plain, {POWERS[n]} : {peer}", ("plain", n), (peer, n))
    if with_bam:
        yield compare("Memory, adaptive, n = 10^6 : bam", ("adaptive", n), ("bam", n), unit="MB")
    panels = ("controls", n, "panel"), ("pyfixest", n, "panel")
    yield compare("Controls and effects, n = 10^6 : pyfixest", *panels)
    yield compare("Memory of that : pyfixest", *panels, unit="MB")
    yield compare("Plain, n = 20,000 : nprobust", ("plain", 20_000), ("nprobust", 20_000))
    for shape, name in ("usual", "Plain"), ("two", "Two regressors"):
        jobs = ("plain", 2000, shape), ("statsmodels", 2000, shape)
        yield compare(f"{name}, n = 2,000 : statsmodels", *jobs)


def growth():
    for name, job, shape, n in (
        ("Adaptive", "adaptive", "usual", 10**7),
        ("Plain", "plain", "usual", 10**7),
        ("Controls and effects", "controls", "panel", 10**6),
        ("Two regressors", "plain", "two", 10**5),
        ("Two regressors, Gaussian", "gaussian", "two", 10**5),
        ("Three regressors", "plain", "three", 10**5),
    ):
        jobs = (job, n, shape), (job, n // 10, shape)
        yield compare(f"{name}, {POWERS[n]} : {POWERS[n // 10]}", *jobs)
        if n == 10**7:
            yield compare(f"Memory of that, {POWERS[n]} : {POWERS[n // 10]}", *jobs, unit="MB")
    yield compare(
        "Errors at all of 200,000 rows : of 50,000", ("predict", 200_000), ("predict", 50_000)
    )


def other_work():
    n = 10**6
    yield compare(
        "Errors at all of 200,000 rows : plain, n = 10^6", ("predict", 200_000), ("plain", n)
    )
    for shape, name in ("singletons", "Singletons"), ("line", "Singletons on a line"):
        yield compare(
            f"{name}, plot with band : their fit", ("plot", n, shape), ("plain", n, shape)
        )
    for shape, name in ("huge", "20 clusters"), ("singletons", "Singletons"), ("ties", "Ties"):
        for job in "adaptive", "plain":
            yield compare(f"{name}, {job} : clusters of 20", (job, n, shape), (job, n))
    yield compare("Density : plain regression", ("density", n), ("plain", n))
    yield compare("Gaussian, n = 10^5 : Epanechnikov", ("gaussian", 10**5), ("plain", 10**5))


def first_fits():
    def importing():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import statsmodels.formula.api"], check=True)
        return time.perf_counter() - start

    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            first, later = (
                output_of(sys.executable, HERE / "first_fits.py", NUMBA_CACHE_DIR=folder)
                for _ in range(2)
            )
        runs.append(
            first | {"A later process, with the import": later["Import"] + later["First fit ever"]}
        )
    yardstick = median(importing() for _ in range(5))
    for name, seconds in pd.DataFrame(runs).median().items():
        yield f"{name} : importing statsmodels", seconds, yardstick, "s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    target, rows = parser.parse_args().out / "speed.csv", []
    # Compile everything first, so that no peak memory below includes the compiler's.
    for job, shape in ("adaptive", "usual"), ("predict", "usual"), ("controls", "panel"):
        run(job, 60_000, shape, 1)
    for section in peers, growth, other_work, first_fits:
        for workload, ours, yardstick, unit in section():
            rows.append((section.__name__, workload, ours, yardstick, unit, ours / yardstick))
            print(
                f"{workload:60} {ours:9.4g} / {yardstick:9.4g} = {ours / yardstick:9.4g}",
                flush=True,
            )
            columns = ["section", "workload", "ours", "yardstick", "unit", "ratio"]
            pd.DataFrame(rows, columns=columns).to_csv(target, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
