import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from clusternp import ClusterKernelReg
from clusternp.engine.runtime import thread_count
from clusternp.exceptions import InputError
from clusternp.simulation import (
    Design,
    bandwidth_study,
    coverage_study,
    monte_carlo,
    paper_design,
    reproduce_paper,
)
from clusternp.simulation.paper import SCENARIO, run_scenario
from tests.samples import REFERENCE

SMALL = paper_design(1, sizes=[5, 15] * 15)


def test_the_design_has_the_stated_correlations():
    design = paper_design(1, rho_x=0.2, rho_e=0.5, sizes=[2] * 100_000)
    y, x, _ = design.draw(np.random.default_rng(0))
    errors = (y - design.mean(x)) / 0.5
    for values, rho in ((x, 0.2), (errors, 0.5)):
        np.testing.assert_allclose(np.cov(values.reshape(-1, 2).T), [[1, rho], [rho, 1]], atol=0.02)


# In Setup 2 the paper's narrow search range matters, so only that search is comparable.
@pytest.mark.parametrize(("setup", "search"), [(1, "global"), (2, "published")])
def test_a_small_replication_agrees_with_the_paper(setup, search):
    ours = run_scenario((setup, 0.2, 0.5, 20), 150, rng=0, n_jobs=1)

    def beside(name, *keys):
        published = pd.read_csv(REFERENCE / f"paper_{name}.csv")
        rows = ours[name][ours[name].search == search]
        return rows.merge(published, on=[*SCENARIO, "estimator", *keys])

    coverage = beside("coverage", "x", "bias", "cov_type")
    pooled = (150 * coverage.coverage_x + 2000 * coverage.coverage_y) / 2150
    se = np.sqrt(pooled * (1 - pooled) * (1 / 150 + 1 / 2000))
    assert len(coverage) == 18 * setup
    assert (abs(coverage.coverage_x - coverage.coverage_y) <= 3.5 * se).mean() >= 0.95
    np.testing.assert_allclose(coverage.mean_length_x, coverage.mean_length_y, rtol=0.05)
    bandwidth = beside("bandwidth", "selector").query("selector in ('cv', 'cr-cv')")
    assert len(bandwidth)
    np.testing.assert_allclose(bandwidth.mean_bw_x, bandwidth.mean_bw_y, rtol=0.07)


def test_the_whole_reproduction_has_the_papers_cells(tmp_path):
    reproduce_paper(tmp_path, 1, n_jobs=1)
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.iterdir()}
    sizes = {
        name: (table.to_numpy() != "published").all(axis=1).sum() for name, table in tables.items()
    }
    assert sizes == {"paper_bandwidth": 128, "paper_coverage": 432, "paper_ase_curves": 84}


def test_an_interrupted_run_leaves_no_less_than_it_found(tmp_path, monkeypatch):
    def first_only(scenario, replications, rng, **runner):
        if rng:
            raise KeyboardInterrupt
        return run_scenario(scenario, 1, rng=rng, **runner)

    for path in (Path(__file__).parents[2] / "docs" / "results").glob("paper_*.csv"):
        shutil.copy(path, tmp_path)
    before = {path: path.read_text().splitlines() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="tables from 2000 replications"):
        reproduce_paper(tmp_path, 1)
    monkeypatch.setattr("clusternp.simulation.paper.run_scenario", first_only)
    with pytest.raises(KeyboardInterrupt):
        reproduce_paper(tmp_path, 2000, n_jobs=1)
    assert set(tmp_path.iterdir()) == set(before)
    for path, lines in before.items():
        pairs = zip(lines, path.read_text().splitlines(), strict=True)
        changed = {old[:13] for old, new in pairs if old != new}
        assert changed == (set() if "curves" in path.name else {"1,0.2,0.2,20,"})


def test_workers_do_not_change_the_numbers():
    one, two = (coverage_study(SMALL, 25, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert list(one.interval) == ["jackknife+robust", "iid", "cr", "lambda"]


def test_fits_inside_the_runner_use_one_thread():
    assert set(monte_carlo(lambda rng: [{"threads": thread_count()}], 3, n_jobs=1).threads) == {1}


def process_and_draw(rng):
    return [{"process": os.getpid(), "draw": rng.normal()}]


def test_joblibs_own_settings_are_followed():
    with joblib.parallel_config(n_jobs=1):
        alone = monte_carlo(process_and_draw, 95)
        assert set(monte_carlo(process_and_draw, 20, backend="loky").process) == {os.getpid()}
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        configured = monte_carlo(process_and_draw, 95)
    named = monte_carlo(process_and_draw, 95, backend="multiprocessing", n_jobs=2)
    assert set(alone.process) == {os.getpid()}
    for shared in (configured, named):
        assert os.getpid() not in set(shared.process) and shared.draw.equals(alone.draw)


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
    ):
        remote = bandwidth_study(SMALL, 25, backend="dask")
    assert stream.data
    pd.testing.assert_frame_equal(remote, bandwidth_study(SMALL, 25, n_jobs=1), check_exact=True)


def test_an_interrupted_run_resumes(tmp_path):
    calls, path = [], tmp_path / "run.jsonl"

    def replicate(rng):
        calls.append(1)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return [{"value": rng.normal(), "gap": np.nan}]

    with pytest.raises(KeyboardInterrupt):
        monte_carlo(replicate, 40, n_jobs=1, checkpoint=path)
    with open(path, "a") as file:
        file.write('{"20": [{"val')
    resumed = monte_carlo(replicate, 40, n_jobs=1, checkpoint=path)
    assert len(calls) == 25 + 20
    pd.testing.assert_frame_equal(resumed, monte_carlo(replicate, 40, n_jobs=1), check_exact=True)
    pd.testing.assert_frame_equal(resumed, monte_carlo(None, 40, n_jobs=1, checkpoint=path))


def test_a_checkpoint_of_another_study_is_refused(tmp_path):
    options = {"n_jobs": 1, "checkpoint": tmp_path / "run.jsonl"}
    bandwidth_study(SMALL, 1, **options)
    other = paper_design(1, rho_e=0.5, sizes=[5, 15] * 15)
    for design, change in ((other, {}), (SMALL, {"rng": 1}), (SMALL, {"degree": 0})):
        with pytest.raises(InputError, match="another design, seed or options"):
            bandwidth_study(design, 1, **options, **change)


def regrouped(rng):
    y, x, groups = SMALL.draw(rng)
    return y, x, groups // 2


def rarely_contaminated(rng):
    y, x, groups = SMALL.draw(rng)
    return y + (rng.bit_generator.seed_seq.spawn_key == (11,)), x, groups


@pytest.mark.parametrize(
    "change",
    [
        {"draw": regrouped},
        {"draw": rarely_contaminated},
        {"mean": lambda x: SMALL.mean(x) + 5},
        {"leading_bias": lambda x, degree: 1000 + 0 * x},
        {"points": [0.75 + 1e-10]},
    ],
    ids=["clusters", "one draw", "mean", "leading_bias", "points"],
)
def test_a_checkpoint_fits_only_its_own_design(change, tmp_path):
    study = partial(coverage_study, bw=0.3, intervals={"a": {"bias": "oracle"}}, n_jobs=1)
    path = tmp_path / "run.jsonl"
    study(SMALL, 12, checkpoint=path)
    written = path.read_bytes()
    with pytest.raises(InputError, match="another design"):
        study(replace(SMALL, **change), 13, checkpoint=path)
    assert path.read_bytes() == written
    resumed = study(replace(SMALL, name="renamed"), 13, checkpoint=path)
    pd.testing.assert_frame_equal(resumed, study(SMALL, 13), check_exact=True)


def test_a_checkpoint_may_be_in_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    monte_carlo(lambda rng: [{"a": 1}], 2, n_jobs=1, checkpoint="~/k")
    assert [path.name for path in tmp_path.rglob("*")] == ["home", "k"]
    with open(tmp_path / "home/k", "a") as file:
        file.write("[\n")
    with pytest.raises(InputError, match="is damaged"):
        monte_carlo(None, 2, checkpoint="~/k")


def test_a_users_own_design():
    def draw(rng):
        x = rng.uniform(size=(300, 2))
        return x.sum(axis=1) + rng.normal(size=300), x, np.arange(300) // 5

    design = Design(
        name="plane",
        draw=draw,
        mean=lambda x: x.sum(axis=1),
        points=[[0.5, 0.5]],
        window=[(0, 1)] * 2,
    )
    table = coverage_study(design, 100, bw=0.3, n_jobs=1)
    assert {"x1", "x2"} <= set(table) and table.coverage.between(0.85, 1).all()
    assert {"mean_bw_x1", "mean_bw_x2"} <= set(
        bandwidth_study(design, 2, selectors=["rot"], n_jobs=1)
    )


def test_a_study_of_the_adaptive_fit_keeps_its_windows():
    design, seed = paper_design(1, sizes=[10] * 40), np.random.SeedSequence(3, spawn_key=(0,))
    table = coverage_study(design, 1, bw="adaptive", intervals={"own": {}}, rng=3, n_jobs=1)
    model = ClusterKernelReg(*design.draw(np.random.default_rng(seed)))
    limits = model.fit("adaptive", bw_window=design.window, at=design.points).conf_int()
    np.testing.assert_allclose(table.mean_length, limits.upper - limits.lower)


def test_the_runner_names_a_bad_argument(tmp_path):
    with pytest.raises(InputError, match="replications=0"):
        monte_carlo(process_and_draw, 0)
    with pytest.raises(InputError, match="is a folder"):
        monte_carlo(process_and_draw, 1, checkpoint=tmp_path)
