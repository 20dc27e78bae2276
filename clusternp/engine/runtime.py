"""Running the engine's work on several threads.

Work is cut into chunks that depend on the data alone and are combined in order, so the number of
threads never changes a result. Python runs between chunks, which is what lets Ctrl-C through.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import TypeVar

import joblib
import numpy as np

from clusternp._typing import Ints
from clusternp.engine.progress import current_task, task, wanted
from clusternp.exceptions import InputError

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=None)


@contextmanager
def runtime(n_jobs: int | None, progress: bool | None) -> Iterator[None]:
    """Set the threads and the progress display for the enclosed work; None inherits."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs={n_jobs!r}: give a number of cores, or -1 for all of them.")
    if progress not in (None, True, False):
        raise InputError(f"progress={progress!r}: choose True, False or None.")
    jobs_token = _n_jobs.set(_n_jobs.get() if n_jobs is None else n_jobs)
    progress_token = wanted.set(wanted.get() if progress is None else progress)
    try:
        yield
    finally:
        _n_jobs.reset(jobs_token)
        wanted.reset(progress_token)


@cache
def _cores(process: int) -> int:
    """Count the cores once, since reading a container's quota takes longer than a small chunk."""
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


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Return a pool that lasts between calls, as threads are slow to start. A fork gets its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="clusternp")


def slices_by_cost(costs: Ints, most: float) -> list[slice]:
    """Divide items into runs that each cost about `most`, beyond their first item."""
    steps = costs.cumsum() // most
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(costs)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def map_chunks(
    function: Callable[[Chunk], Result], chunks: Sequence[Chunk], description: str = "Smoothing"
) -> list[Result]:
    """Apply `function` to every chunk, on threads, and return the results in order."""
    outer, progress = current_task.get(), wanted.get()
    threads = thread_count() if len(chunks) > 1 else 1

    done: dict[int, Result] = {}

    def on_thread(k: int) -> None:
        # Nested work stays on the chunk's own thread. Otherwise the pool could deadlock.
        with runtime(1, progress), task(description, 0, hidden=True):
            done[k] = function(chunks[k])

    pool, results = _pool(os.getpid(), threads), []
    try:
        futures = [pool.submit(on_thread, k) for k in range(len(chunks))] if threads > 1 else []
    except RuntimeError:
        # Python closes every pool when the main script returns, but a user's thread may still fit.
        pool.shutdown()
        futures = []
    try:
        with task(description, len(chunks)) as own:
            for k, chunk in enumerate(chunks):
                if futures:
                    futures[k].result()
                results.append(done.pop(k) if k in done else function(chunk))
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
