"""Threads and progress bars.

Work is cut into chunks that depend on the data alone and are combined in order, so the number of
threads never changes a result. Python runs between chunks, which is what lets Ctrl-C through.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from tqdm import tqdm

from clusternp.exceptions import InputError

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

PROGRESS_DELAY = 2.0

_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=None)
_progress: ContextVar[bool | None] = ContextVar("progress", default=None)
_task: ContextVar["Task | None"] = ContextVar("task", default=None)


@contextmanager
def runtime(n_jobs: int | None, progress: bool | None) -> Iterator[None]:
    """Set the threads and the progress display for the enclosed work; None inherits."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs={n_jobs!r}: give a number of cores, or -1 for all of them.")
    if progress not in (None, True, False):
        raise InputError(f"progress={progress!r}: choose True, False or None.")
    jobs_token = _n_jobs.set(_n_jobs.get() if n_jobs is None else n_jobs)
    progress_token = _progress.set(_progress.get() if progress is None else progress)
    try:
        yield
    finally:
        _n_jobs.reset(jobs_token)
        _progress.reset(progress_token)


@cache
def _cores(process: int) -> int:
    """Count the cores once, since reading a container's quota outlasts a small chunk."""
    return int(joblib.cpu_count())


def thread_count() -> int:
    """Return how many threads the current work may use."""
    asked = _n_jobs.get()
    if asked is not None and asked > 0:
        return asked
    cores = _cores(os.getpid())
    if asked is not None:
        return max(1, cores + 1 + asked)
    # joblib and Dask tell their workers their share of the machine through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(share))) if share.isdigit() else cores


class Compiling:
    """Says once that numba is at work, and keeps that time from counting towards a progress bar."""

    def __init__(self) -> None:
        self.ended_at, self._unsaid = 0.0, threading.Lock()

    def starts(self) -> None:
        """Explain the wait, the first time that progress may be shown."""
        if _progress.get() is not False and self._unsaid.acquire(blocking=False):
            print(
                "clusternp is compiling: some seconds, once for each kind of fit.", file=sys.stderr
            )

    def ends(self) -> None:
        """Start the delay before a bar afresh."""
        self.ended_at = time.monotonic()


compiling = Compiling()


class Task:
    """A progress bar that appears only once the work has proved slow."""

    def __init__(self, description: str, total: int, hidden: bool = False) -> None:
        self._description, self._total, self._done = description, total, 0
        wanted = False if hidden else _progress.get()
        self._delay = PROGRESS_DELAY if wanted is None else 0.0 if wanted else float("inf")
        self._show_at = time.monotonic() + self._delay
        self._bar: Any = None

    def advance(self, steps: int = 1) -> None:
        """Count finished steps; the total grows if it was an underestimate."""
        self._done += steps
        if self._bar is not None:
            self._bar.total = max(self._total, self._done)
            self._bar.update(steps)
            if not steps and time.monotonic() >= self._show_at:
                self._show_at = time.monotonic() + 1
                self._bar.refresh()
        elif time.monotonic() >= max(self._show_at, compiling.ended_at + self._delay):
            # The text bar works in notebooks too, and needs no widgets there.
            total = max(self._total, self._done)
            self._bar = tqdm(desc=self._description, total=total, initial=self._done, leave=False)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()


@contextmanager
def task(description: str, total: int, hidden: bool = False) -> Iterator[Task]:
    """Track work of about `total` steps."""
    current = Task(description, total, hidden)
    token = _task.set(current)
    try:
        yield current
    finally:
        _task.reset(token)
        current.close()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keep threads between calls, as starting them outlasts a small chunk; a fork gets new ones."""
    return ThreadPoolExecutor(threads, thread_name_prefix="clusternp")


def map_chunks(
    function: Callable[[Chunk], Result], chunks: Sequence[Chunk], description: str = "Smoothing"
) -> list[Result]:
    """Apply `function` to every chunk, on threads, and return the results in order."""
    outer = _task.get()
    threads = thread_count() if len(chunks) > 1 else 1
    threaded, progress = threads > 1, _progress.get()

    def on_thread(chunk: Chunk) -> Result:
        # Work that a chunk cuts up further stays on its thread, or the pool could wait for itself.
        with runtime(1, progress), task(description, 0, hidden=True):
            return function(chunk)

    futures = [_pool(os.getpid(), threads).submit(on_thread, c) for c in chunks] if threaded else []
    results = []
    try:
        with task(description, len(chunks)) as own:
            for result in map(Future.result, futures) if threaded else map(function, chunks):
                results.append(result)
                (outer or own).advance(0 if outer else 1)
    finally:
        for future in futures:
            future.cancel()
    return results


def even_slices(length: int, size: float) -> list[slice]:
    """Cut ``range(length)`` into equal slices of at most `size`, an even number if several."""
    count = -(-length // max(1, int(size)))
    count = min(length, count + count % 2) if count > 1 else 1
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
