import threading
import time
from types import SimpleNamespace

import joblib
import pytest

from clusternp import ClusterKernelReg
from clusternp.engine import runtime
from tests.samples import survey


def test_the_bar_waits_for_slow_work(capsys, monkeypatch):
    data = survey()
    model = ClusterKernelReg(data.y, data.x, data.g)
    for delay, progress, shown in [
        (1e9, None, False),
        (0, None, True),
        (0, False, False),
        (1e9, True, True),
    ]:
        monkeypatch.setattr(runtime, "PROGRESS_DELAY", delay)
        model.fit(progress=progress)
        assert ("Choosing the bandwidth" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("progress", [None, False])
def test_compiling_is_said_once_and_brings_no_bar(progress, capsys, monkeypatch):
    clock, compiling = [0.0], runtime.Compiling()
    monkeypatch.setattr(runtime, "compiling", compiling)
    monkeypatch.setattr(runtime, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def compile_slowly(chunk):
        compiling.starts()
        clock[0] = 60
        compiling.ends()

    with runtime.runtime(2, progress):
        runtime.map_chunks(compile_slowly, range(4))
    said = capsys.readouterr().err
    assert said.count("is compiling") == (progress is None) and "Smoothing" not in said


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_abandons_the_remaining_chunks(n_jobs):
    started, release = [], threading.Event()

    def work(chunk):
        started.append(chunk)
        if chunk == 0:
            raise KeyboardInterrupt
        release.wait(30)

    with runtime.runtime(n_jobs, False), pytest.raises(KeyboardInterrupt):
        runtime.map_chunks(work, range(100))
    release.set()
    time.sleep(0.1)
    assert len(started) <= 3


def test_work_cut_up_inside_a_chunk_stays_on_its_thread_and_shows_no_bar(capsys):
    def threads_used(chunk):
        return set(runtime.map_chunks(lambda _: threading.get_ident(), range(4), "Inner"))

    with runtime.runtime(2, True):
        assert all(len(each) == 1 for each in runtime.map_chunks(threads_used, range(6), "Outer"))
    shown = capsys.readouterr().err
    assert "Outer" in shown and "Inner" not in shown


def test_workers_keep_to_their_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert runtime.thread_count() == 1
    with runtime.runtime(5, None):
        assert runtime.thread_count() == 5


def test_the_default_keeps_within_a_containers_quota(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 7)
    monkeypatch.setattr(runtime, "_cores", runtime._cores.__wrapped__)
    assert runtime.thread_count() == 7
    with runtime.runtime(-2, None):
        assert runtime.thread_count() == 6
