"""The paper's 22 simulation tables and its ASE curves."""

import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from clusternp._options import PAPER_COV_TYPES, Selector, strict_keywords
from clusternp.exceptions import InputError
from clusternp.models.regression import ClusterKernelReg
from clusternp.simulation.checkpoint import Record
from clusternp.simulation.designs import Design, paper_design, window_grid
from clusternp.simulation.studies import (
    average_squared_error,
    coverage_table,
    interval_records,
    oracle_bias,
    run_study,
)

Scenario = tuple[int, float, float, int]

SCENARIO = ("setup", "rho_x", "rho_e", "largest_cluster")
SCENARIOS = tuple(product((1, 2), (0.2, 0.5), (0.2, 0.5), (20, 100)))
_CURVE_SCENARIO = (0.5, 0.5, 100)
_CURVE_BANDWIDTHS = np.linspace(0.02, 0.12, 21)
# The paper searched 50 points within a factor of 3 of its rule of thumb, which it prints as about
# 0.0865 in Setup 2. Only there does that range cut off minima that the global search finds.
_PUBLISHED_RANGE = np.linspace(0.0865 / 3, 0.0865 * 3, 50)


def _intervals(design: Design, plain: Any, options: dict[str, Any]) -> Iterator[Record]:
    narrow = plain.model.fit(plain.bw, bias="undersmooth", **options)
    for cov_type in PAPER_COV_TYPES:
        wide = plain.get_prediction(cov_type=cov_type)
        for bias, prediction, shift in (
            ("undersmooth", narrow.get_prediction(cov_type=cov_type), 0),
            ("oracle", wide, oracle_bias(design, plain)),
            ("ignore", wide, 0),
        ):
            for record in interval_records(design, prediction, 0.05, shift):
                yield {"bias": bias, "cov_type": cov_type, **record}


def _replicate(design: Design, scenario: Scenario, rng: np.random.Generator) -> Iterator[Record]:
    """Take one draw through every table."""
    draw, grid = design.draw(rng), window_grid(design)
    options = {"bw_window": design.window, "at": design.points, "form": "asymptotic"}
    searches: list[Any] = [("global", selector, None) for selector in reversed(get_args(Selector))]
    if scenario[0] == 2:
        searches.append(("published", "cr-cv", _PUBLISHED_RANGE))
    for estimator, degree in (("ll", 1), ("nw", 0)):
        fit: Any = ClusterKernelReg(*draw, degree=degree).fit
        for search, selector, candidates in searches:
            plain = fit(selector, bias="ignore", bw_grid=candidates, **options)
            ase = average_squared_error(plain, design, grid)
            key = {"search": search, "estimator": estimator}
            yield {**key, "selector": selector, "ase": ase, "bw": plain.bw[0]}
            for record in _intervals(design, plain, options) if selector == "cr-cv" else ():
                yield {**key, **record}
        for bw in _CURVE_BANDWIDTHS if scenario[1:] == _CURVE_SCENARIO else ():
            ase = average_squared_error(fit(bw, **options), design, grid)
            yield {"estimator": estimator, "curve_bw": bw, "ase": ase}


def run_scenario(scenario: Scenario, replications: int, **runner: Any) -> dict[str, pd.DataFrame]:
    """Return one scenario's rows of each table."""
    setup, rho_x, rho_e, largest = scenario
    design = paper_design(setup, rho_x=rho_x, rho_e=rho_e, sizes=[20] * 99 + [largest])
    draws = run_study(_replicate, design, scenario, replications, **runner)
    intervals, keys = (
        draws.dropna(subset="cov_type").astype({"covered": bool}),
        ["search", "estimator"],
    )
    tables = {
        "bandwidth": draws.groupby([*keys, "selector"], sort=False, as_index=False).agg(
            mean_ase=("ase", "mean"), mean_bw=("bw", "mean"), replications=("bw", "size")
        ),
        "coverage": coverage_table(intervals, [*keys, "bias", "cov_type"], design),
    }
    if "curve_bw" in draws:
        curves = draws.groupby(["estimator", "curve_bw"], as_index=False).agg(
            mean_ase=("ase", "mean")
        )
        tables["ase_curves"] = curves.rename(columns={"curve_bw": "bw"})
    for table in tables.values():
        for position, (name, value) in enumerate(zip(SCENARIO, scenario, strict=True)):
            table.insert(position, name, value)
    return tables


def _check_folder(folder: Path, replications: int) -> None:
    path = folder / "paper_bandwidth.csv"
    if path.exists() and (found := pd.read_csv(path)["replications"].max()) > replications:
        raise InputError(
            f"{str(folder)!r} holds tables from {found} replications, which {replications} would "
            "replace. Give another folder, or delete them."
        )


def _update(path: Path, scenario: Scenario, rows: pd.DataFrame) -> None:
    """Replace one scenario's lines of a table, atomically, and keep all the others."""
    header, *new = rows.to_csv(index=False, float_format="%.5g").splitlines()
    old = path.read_text(encoding="utf-8").splitlines()[1:] if path.exists() else []
    lines = [header]
    for each in SCENARIOS:
        start = ",".join(map(str, each)) + ","
        lines += new if each == scenario else [line for line in old if line.startswith(start)]
    draft = path.with_suffix(".tmp")
    draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    draft.replace(path)


@strict_keywords
def reproduce_paper(
    folder: str | os.PathLike[str],
    replications: int = 2000,
    *,
    checkpoints: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """Run the paper's 16 scenarios, each with its own fixed seed.

    Parameters
    ----------
    folder : path
        Receives ``paper_bandwidth.csv``, ``paper_coverage.csv`` and ``paper_ase_curves.csv``. Each
        scenario replaces its own rows as it finishes, and tables from more replications are
        refused. The column ``search`` is "global" for the default search, and "published" where
        Setup 2 is repeated on the paper's narrower range.
    replications : int
    checkpoints : path, optional
        A folder that lets an interrupted run resume.
    n_jobs, progress
        As for `monte_carlo`.

    Returns
    -------
    dict of pandas.DataFrame
        The same tables, under "bandwidth", "coverage" and "ase_curves".
    """
    folder = Path(folder).expanduser()
    _check_folder(folder, replications)
    folder.mkdir(parents=True, exist_ok=True)
    tables: dict[str, pd.DataFrame] = {}
    for seed, scenario in enumerate(SCENARIOS):
        checkpoint = None if checkpoints is None else Path(checkpoints, f"paper {seed}.jsonl")
        runner = {"n_jobs": n_jobs, "progress": progress, "checkpoint": checkpoint}
        found = run_scenario(scenario, replications, rng=seed, **runner)
        for name, rows in found.items():
            tables[name] = pd.concat([tables.get(name), rows], ignore_index=True)
            _update(folder / f"paper_{name}.csv", scenario, rows)
    return tables
