"""Bandwidth and coverage studies of any design."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from clusternp._options import PAPER_COV_TYPES, Selector
from clusternp._process import silenced
from clusternp._typing import Floats
from clusternp._version import __version__
from clusternp.exceptions import ClusterNPWarning, InputError
from clusternp.models.regression import ClusterKernelReg
from clusternp.models.regression_fit import names_papers_option
from clusternp.simulation.checkpoint import Record
from clusternp.simulation.designs import Design, truth, window_grid
from clusternp.simulation.identity import describe, fingerprint, spelt_out
from clusternp.simulation.runner import Fingerprinted, Replicate, monte_carlo


def average_squared_error(results: Any, design: Design, grid: Floats) -> float:
    """Return the ASE over the points of `grid` where the fit is defined."""
    errors = results.predict(grid) - truth(design, grid)
    return np.nan if np.isnan(errors).all() else float(np.nanmean(errors**2))


def _quietly(replicate: Callable[..., Any], *arguments: Any) -> list[Record]:
    # Thin data are part of what a study measures; they are counted, not announced.
    with silenced(ClusterNPWarning):
        return list(replicate(*arguments))


def run_study(
    replicate: Callable[..., Any], design: Design, settings: Any, replications: int, **runner: Any
) -> pd.DataFrame:
    """Run ``replicate(design, settings, rng)``, labelled so that a checkpoint fits only it."""
    experiment: Replicate = partial(_quietly, replicate, design, settings)
    if runner.get("checkpoint") is None:
        return monte_carlo(experiment, replications, label="", **runner)
    label = repr((__version__, replicate.__name__, describe(design), spelt_out(settings)))
    checked = Fingerprinted(experiment, partial(fingerprint, design))
    return monte_carlo(checked, replications, label=label, **runner)


def _select(design: Design, settings: dict[str, Any], rng: np.random.Generator) -> Iterator[Record]:
    model, grid = ClusterKernelReg(*design.draw(rng), **settings["model"]), window_grid(design)
    for selector in settings["selectors"]:
        results = model.fit(selector, bias="ignore", bw_window=design.window)
        names = [f"bw_{name}" for name in model.exog_names] if len(results.bw) > 1 else ["bw"]
        ase = average_squared_error(results, design, grid)
        yield {"selector": selector, "ase": ase, **dict(zip(names, results.bw, strict=True))}


def bandwidth_study(
    design: Design,
    replications: int,
    *,
    selectors: Sequence[str] = get_args(Selector)[::-1],
    degree: int = 1,
    kernel: str = "epanechnikov",
    **runner: Any,
) -> pd.DataFrame:
    r"""Compare selectors by :math:`ASE = \mathrm{mean}_k (\hat m(u_k) - m(u_k))^2`.

    The points :math:`u_k` fill the design's window evenly: 50 of them for one regressor.

    Parameters
    ----------
    design : Design
    replications : int
    selectors : sequence of str
    degree, kernel
        As for ``ClusterKernelReg``.
    **runner
        rng, n_jobs, backend, checkpoint and progress, as for `monte_carlo`.

    Returns
    -------
    pandas.DataFrame
        One row per selector, with ``mean_ase`` and ``mean_bw``.
    """
    settings = {"selectors": list(selectors), "model": {"degree": degree, "kernel": kernel}}
    draws = run_study(_select, design, settings, replications, **runner).drop(columns="replication")
    return draws.groupby("selector", sort=False).mean().add_prefix("mean_").reset_index()


def interval_records(design: Design, prediction: Any, alpha: float, shift: Any = 0) -> list[Record]:
    """Score pointwise intervals, moved down by `shift`. An undefined one does not cover."""
    low, high = (prediction.conf_int(alpha) - np.reshape(shift, (-1, 1))).T
    target = truth(design, prediction.points)
    covered = (low <= target) & (target <= high)
    return [
        {"point": j, "covered": covered[j], "length": high[j] - low[j]} for j in range(len(low))
    ]


def oracle_bias(design: Design, results: Any) -> Floats:
    """Return the true leading bias at the results' grid."""
    if design.leading_bias is None or len(results.bw) > 1:
        raise InputError("bias='oracle' needs a one-regressor design with leading_bias. Give one.")
    leading = design.leading_bias(results.grid[:, 0], results.model.degree)
    return results.bw_at()[:, 0] ** 2 * leading


def _cover(design: Design, settings: dict[str, Any], rng: np.random.Generator) -> Iterator[Record]:
    model, searches = ClusterKernelReg(*design.draw(rng), **settings["model"]), {}
    for name, given in settings["intervals"].items():
        oracle, bw = given.get("bias") == "oracle", settings["bw"]
        options = {**given, "bias": "ignore"} if oracle else given
        if bw is None and (oracle or names_papers_option(options)):
            bw = "cr-cv"
        if repr(bw) not in searches:
            searches[repr(bw)] = model.fit(bw, bw_window=design.window).bandwidth
        results = model.fit(searches[repr(bw)], at=design.points, **options)
        shift = oracle_bias(design, results) if oracle else 0
        for record in interval_records(design, results.get_prediction(), settings["alpha"], shift):
            yield {"interval": name, **record}


def coverage_table(draws: pd.DataFrame, keys: list[str], design: Design) -> pd.DataFrame:
    """Average the records of `interval_records`, and name their points."""
    table = draws.groupby([*keys, "point"], sort=False, as_index=False).agg(
        coverage=("covered", "mean"),
        mean_length=("length", "mean"),
        undefined=("length", lambda lengths: lengths.isna().mean()),
        replications=("covered", "size"),
    )
    d = len(np.atleast_2d(design.window))
    points = np.reshape(design.points, (-1, d))[table.pop("point").astype(int)]
    for q in range(d):
        table.insert(len(keys) + q, "x" if d == 1 else f"x{q + 1}", points[:, q])
    return table


def coverage_study(
    design: Design,
    replications: int,
    *,
    intervals: Mapping[str, Mapping[str, Any]] | None = None,
    bw: Any = None,
    degree: int = 1,
    kernel: str = "epanechnikov",
    alpha: float = 0.05,
    **runner: Any,
) -> pd.DataFrame:
    """Measure how often intervals cover the true curve at the design's points.

    Parameters
    ----------
    design : Design
    replications : int
    intervals : mapping, optional
        From a name to the arguments of ``fit``; all share each draw. ``bias="oracle"`` subtracts
        the true leading bias from the paper's fit. By default the fit to report, as
        "jackknife+robust", and then the paper's method with each of its three intervals.
    bw : optional
        As for ``fit``. If it is given, all intervals share that bandwidth.
    degree, kernel, alpha
        As for ``ClusterKernelReg`` and its results.
    **runner
        rng, n_jobs, backend, checkpoint and progress, as for `monte_carlo`.

    Returns
    -------
    pandas.DataFrame
        One row per interval and point, with ``coverage``, ``mean_length`` and the share
        ``undefined``. An undefined interval counts as a miss.
    """
    if intervals is None:
        papers = {name: {"cov_type": name} for name in PAPER_COV_TYPES}
        intervals = {"jackknife+robust": {"cov_type": "jackknife", "bias": "robust"}, **papers}
    model = {"degree": degree, "kernel": kernel}
    settings = {"intervals": dict(intervals), "bw": bw, "alpha": alpha, "model": model}
    draws = run_study(_cover, design, settings, replications, **runner)
    return coverage_table(draws, ["interval"], design)
