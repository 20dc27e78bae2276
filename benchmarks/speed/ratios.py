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

from benchmarks.speed.workloads import make_data

PEERS = Path(__file__).parents[1] / "peers"
# The closest races take more turns.
TURNS, MORE_TURNS = 3, 7
FAMILIES = "binomial", "poisson"
POWERS = {10**power: f"n = 10^{power}" for power in (4, 5, 6, 7)}
FORMULAS = {"two": "y ~ te(x, z)"} | dict.fromkeys(["trial", "dose"], "y ~ s(x) + s(x, by=z)")


def output_of(*command, **environment):
    finished = subprocess.run(
        list(map(str, command)), check=True, capture_output=True, env=os.environ | environment
    )
    return json.loads(finished.stdout.splitlines()[-1])


def run(job, n, shape, repeats):
    if job not in ("bam", "rqss"):
        return output_of(sys.executable, "-m", "benchmarks.speed.workloads", job, n, shape, repeats)
    formula = FORMULAS.get(shape, "y ~ s(x)")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "rows"
        make_data(n, shape).drop(columns="g").to_numpy().T.tofile(file)
        if job == "rqss":
            return output_of("Rscript", PEERS / "rqss_speed.R", file, n, repeats)
        family = shape if shape in FAMILIES else "gaussian"
        return output_of("Rscript", PEERS / "mgcv_speed.R", file, n, repeats, formula, family)


def measure_together(*jobs, turns=TURNS):
    """Let the jobs take turns, so that a slow spell of the machine does not fall on one alone."""
    found = [[] for _ in jobs]
    for turn in range(turns):
        for runs, given in zip(found, jobs, strict=True):
            job, n, shape = (*given, "usual")[:3]
            several = shape in ("two", "three") and job != "bam" and n > 2000
            once = job in ("statsmodels", "nprobust") or (several and n > 10**5)
            slow = (
                once
                or several
                or job in ("binsreg", "rdrobust", "predict", "plot", "quantreg", "rqss")
                or "two_way" in job
            )
            slow |= shape in ("jobs", "counts") or (
                shape in FAMILIES and (job == "bam" or n > 10**6)
            )
            if not (once and turn):
                runs.append(run(job, n, shape, 1 if slow else 9 if n < 10**6 else 3))
    return [pd.DataFrame(runs).median() for runs in found]


def times(name, ours, yardstick):
    return name, ours.seconds, yardstick.seconds, "s"


def memory(name, ours, yardstick):
    return name, ours.megabytes, yardstick.megabytes, "MB"


def compare(name, *jobs):
    return times(name, *measure_together(*jobs))


def has_in_r(package):
    check = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def peers():
    if not (with_bam := has_in_r("mgcv")):
        print("R with mgcv is not installed, so bam is skipped.")
    others = ["bam"] * with_bam + ["binsreg"]
    for n in 10**5, 10**6:
        jobs = [(job, n) for job in ("default", "cr-cv", *others)]
        default, paper, *theirs = measure_together(*jobs, turns=MORE_TURNS)
        for peer, found in zip(others, theirs, strict=True):
            yield times(f"Default, {POWERS[n]} : {peer}", default, found)
            yield times(f"cr-cv, {POWERS[n]} : {peer}", paper, found)
        if with_bam:
            jobs = ("jackknife", n), ("bam", n)
            yield compare(f"Default without the paper's intervals, {POWERS[n]} : bam", *jobs)
    if with_bam:
        yield memory("Memory, default, n = 10^6 : bam", default, theirs[0])
        jobs = ("cr-cv", 10**5, "two"), ("bam", 10**5, "two")
        yield compare("Two regressors, n = 10^5 : bam", *jobs)
    for name, jobs, shape, turns in (
        ("Controls and effects", ("controls", "pyfixest"), "panel", MORE_TURNS),
        ("The same, two ways", ("two_way", "pyfixest_two_way"), "panel", TURNS),
        ("Workers and firms", ("controls", "pyfixest"), "jobs", TURNS),
    ):
        found = measure_together(*((job, n, shape) for job in jobs), turns=turns)
        yield times(f"{name}, n = 10^6 : pyfixest", *found)
        yield memory("Memory of that : pyfixest", *found)
    jobs = ((job, 384_000, "shuffled") for job in ("controls", "pyfixest"))
    found = measure_together(*jobs, turns=MORE_TURNS)
    yield times("A shuffled, unbalanced panel, n = 384,000 : pyfixest", *found)
    yield compare("cr-cv, n = 20,000 : nprobust", ("cr-cv", 20_000), ("nprobust", 20_000))
    for shape, name in ("usual", "cr-cv"), ("two", "Two regressors"):
        jobs = ("cr-cv", 2000, shape), ("statsmodels", 2000, shape)
        yield compare(f"{name}, n = 2,000 : statsmodels", *jobs)


def growth():
    for name, job, shape, n in (
        ("Default", "default", "usual", 10**7),
        ("cr-cv", "cr-cv", "usual", 10**7),
        ("Controls and effects", "controls", "panel", 10**6),
        ("The same, two ways", "two_way", "panel", 10**6),
        ("Workers and firms", "controls", "jobs", 10**6),
        ("Two regressors", "cr-cv", "two", 10**6),
        ("Two regressors, Gaussian", "gaussian", "two", 10**6),
        ("Three regressors", "cr-cv", "three", 10**6),
    ):
        found = measure_together((job, n, shape), (job, n // 10, shape))
        yield times(f"{name}, {POWERS[n]} : {POWERS[n // 10]}", *found)
        yield memory(f"Memory of that, {POWERS[n]} : {POWERS[n // 10]}", *found)
    yield compare(
        "Errors at all of 200,000 rows : of 50,000", ("predict", 200_000), ("predict", 50_000)
    )


def other_work():
    n = 10**6
    yield compare(
        "Errors at all of 200,000 rows : cr-cv, n = 10^6", ("predict", 200_000), ("cr-cv", n)
    )
    for shape, name in ("singletons", "Singletons"), ("line", "Singletons on a line"):
        yield compare(
            f"{name}, plot with band : their fit", ("plot", n, shape), ("cr-cv", n, shape)
        )
    shapes = {"huge": "20 clusters", "singletons": "Singletons", "ties": "Ties"}
    shapes["values"] = "Ties with effects"
    for job in "default", "cr-cv":
        usual, *found = measure_together((job, n), *((job, n, shape) for shape in shapes))
        for name, each in zip(shapes.values(), found, strict=True):
            yield times(f"{name}, {job} : clusters of 20", each, usual)
    shapes = ("cr-cv", "two"), ("gaussian", "two"), ("cr-cv", "three")
    two, gaussian, three = measure_together(*((job, 10**5, shape) for job, shape in shapes))
    yield times("Two regressors, Gaussian, n = 10^5 : Epanechnikov", gaussian, two)
    yield times("Three regressors, n = 10^5 : two", three, two)
    yield compare("Density : cr-cv regression", ("density", n), ("cr-cv", n))
    yield compare("Gaussian, n = 10^5 : Epanechnikov", ("gaussian", 10**5), ("cr-cv", 10**5))


def effects():
    n = 10**6
    for shape, name in ("trial", "Whole clusters treated"), ("dose", "A dose"):
        if has_in_r("mgcv"):
            found = measure_together(("effect", n, shape), ("bam", n, shape), turns=MORE_TURNS)
            yield times(f"{name}, n = 10^6 : bam", *found)
            yield memory("Memory of that : bam", *found)
        found = measure_together(("effect", 10 * n, shape), ("effect", n, shape))
        yield times(f"{name}, n = 10^7 : n = 10^6", *found)
        yield memory("Memory of that, n = 10^7 : n = 10^6", *found)


def cutoffs():
    n = 10**6
    found = measure_together(*((job, n, "cutoff") for job in ("cutoff", "rdrobust")))
    yield times("A sharp jump, n = 10^6 : rdrobust", *found)
    yield memory("Memory of that : rdrobust", *found)
    found = measure_together(("cutoff", 10 * n, "cutoff"), ("cutoff", n, "cutoff"))
    yield times("A sharp jump, n = 10^7 : n = 10^6", *found)
    yield memory("Memory of that, n = 10^7 : n = 10^6", *found)


def links():
    n = 10**6
    for family in FAMILIES:
        if has_in_r("mgcv"):
            found = measure_together(("linked", n, family), ("bam", n, family))
            yield times(f"{family.title()}, n = 10^6 : bam", *found)
            yield memory("Memory of that : bam", *found)
        found = measure_together(("linked", 10 * n, family), ("linked", n, family))
        yield times(f"{family.title()}, n = 10^7 : n = 10^6", *found)
    found = measure_together(*((job, n, "counts") for job in ("count_effects", "fepois")))
    yield times("Poisson with controls and effects, n = 10^6 : fepois", *found)
    yield memory("Memory of that : fepois", *found)


def dependence():
    n = 10**6
    for shape, count in ("wards", "10,000"), ("villages", "100,000"):
        found = measure_together(("strata", n, shape), ("jackknife", n, shape), turns=MORE_TURNS)
        yield times(f"Strata, {count} clusters, n = 10^6 : independent", *found)
    jobs = [(job, n, "panel") for job in ("time", "units", "units_and_years")]
    serial, one_way, two_way = measure_together(*jobs, turns=MORE_TURNS)
    yield times("Time, n = 10^6 : independent", serial, one_way)
    yield times("Time, n = 10^6 : two ways", serial, two_way)
    jobs = ("space", n, "villages"), ("jackknife", n, "villages"), ("space", n, "dense")
    space, plain, dense = measure_together(*jobs, turns=MORE_TURNS)
    yield times("Space, 100,000 clusters of 200 neighbours, n = 10^6 : independent", space, plain)
    yield memory("Memory of that : independent", space, plain)
    yield times("Space, 800 neighbours : 200 neighbours", dense, space)
    jobs = [(job, n // 10, "houses") for job in ("space", "jackknife")]
    yield compare("Space, 100,000 rows of 200 neighbours : independent", *jobs)


def quantiles():
    n = 10**6
    jobs = ("quantile", n), ("linked", n, "binomial"), ("quantiles", n)
    one, logit, five = measure_together(*jobs, turns=MORE_TURNS)
    yield times("One quantile, n = 10^6 : a logit", one, logit)
    yield times("Five quantiles, n = 10^6 : one", five, one)
    peers = {"quantreg": "statsmodels"} | ({"rqss": "rqss"} if has_in_r("quantreg") else {})
    ours, *theirs = measure_together(*((job, n // 10) for job in ("quantile", *peers)))
    for name, found in zip(peers.values(), theirs, strict=True):
        yield times(f"One quantile, n = 10^5 : {name}", ours, found)


def bins():
    yield compare("Bins, with the fit, n = 10^6 : binsreg", ("bins", 10**6), ("binsreg", 10**6))


def in_turns(*jobs):
    command = sys.executable, "-m", "benchmarks.speed.after_fit"
    runs = [[output_of(*command, *job) for job in jobs] for _ in range(TURNS)]
    return [pd.DataFrame(each).median() for each in zip(*runs, strict=True)]


def after_fit():
    for name, kind, call, n, size in (
        ("Mean slope, a logit with a control", "logit, a control", "average", 300_000, 3),
        ("Mean slope, Poisson with effects", "Poisson, effects", "average", 300_000, 3),
        ("A treatment's band", "treatment", "band", 300_000, 3),
        ("A treatment's band, with effects", "treatment, effects", "band", 300_000, 3),
        ("A logit at every row", "logit", "predict", 10**6, 20),
        ("A quantile at every row", "quantile", "predict", 10**6, 20),
    ):
        found = in_turns((kind, call, n, size), (kind, "fit", n, size))
        yield times(f"{name}, n = {n:,} : the fit", *found)
    calls = "relative plot", "average", "fit"
    *found, fit = in_turns(*(("Birthdays", call, 0, 0) for call in calls))
    for name, each in zip(("a plot relative to a date", "mean slope"), found, strict=True):
        yield times(f"Birthdays, {name} : the fit", each, fit)
        yield memory("Memory of that : the fit", each, fit)
    for name, kind, call in (
        ("A treatment's band, with effects", "treatment, effects", "band"),
        ("An absent arm at every row", "an absent arm", "predict"),
    ):
        found = in_turns(*((kind, call, n, 3) for n in (300_000, 30_000)))
        yield times(f"{name}, n = 300,000 : 30,000", *found)
    # A smaller fit keeps its scores, so its band has next to nothing to do.
    found = in_turns(*(("treatment, effects", "band", n, 3) for n in (600_000, 150_000)))
    yield times("A treatment's band, with effects, n = 600,000 : 150,000", *found)


def first_fits():
    def importing():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import statsmodels.formula.api"], check=True)
        return time.perf_counter() - start

    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            first, later = (
                output_of(
                    sys.executable, "-m", "benchmarks.speed.first_fits", NUMBA_CACHE_DIR=folder
                )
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
    tables = peers, growth, other_work, effects, cutoffs, links, dependence, quantiles
    tables += bins, after_fit, first_fits
    every = {each.__name__: each for each in tables}
    parser.add_argument("--only", choices=every, help="repeat that table alone")
    arguments = parser.parse_args()
    target, rows = arguments.out / "speed.csv", []
    sections = [every[arguments.only]] if arguments.only else every.values()
    if arguments.only:
        rows = pd.read_csv(target).query("section != @arguments.only").to_numpy().tolist()
    # Compile everything first, so that no peak memory below includes the compiler's.
    several = ("cr-cv", "two"), ("gaussian", "two"), ("cr-cv", "three")
    others = ("default", "usual"), ("predict", "usual"), ("two_way", "panel"), ("effect", "dose")
    for job, shape in *others, *several, ("cutoff", "cutoff"), ("linked", "poisson"):
        run(job, 60_000, shape, 1)
    for section in sections:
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
