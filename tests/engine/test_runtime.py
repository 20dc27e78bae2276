import threading
import time

import joblib
import pytest

from clusternp.engine import runtime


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
