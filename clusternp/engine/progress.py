"""Telling the user about slow work: a bar in a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import Any

from tqdm import tqdm

from clusternp._options import call_started

# A bar appears unasked after this many seconds. Any sooner, it would flicker on every quick fit.
DELAY = 2.0
# In a call that has already lasted that long, a step waits only this share of it.
_LATER_SHARE = 0.1
# These are the seconds between redraws of a bar that has not moved.
_REDRAW = 1.0

# This holds the user's ``progress=`` for the current call.
wanted: ContextVar[bool | None] = ContextVar("progress", default=None)
current_task: ContextVar["Task | None"] = ContextVar("task", default=None)


def _is_watched() -> bool:
    """Whether standard error goes to a notebook or a terminal."""
    in_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(sys.stderr).__mro__)
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _delay() -> float:
    """Return how long work must last before its progress is shown."""
    if wanted.get() is None:
        return DELAY if _is_watched() else inf
    return 0.0 if wanted.get() else inf


class Compiling:
    """Says once that numba is at work, and keeps that time from counting towards a progress bar."""

    def __init__(self) -> None:
        self.ended_at, self._unsaid = 0.0, threading.Lock()

    def starts(self) -> None:
        """Explain the wait, the first time that progress may be shown."""
        if _delay() < inf and self._unsaid.acquire(blocking=False):
            print(
                "clusternp is compiling: some seconds, once for each kind of fit.", file=sys.stderr
            )

    def ends(self) -> None:
        """Start the delay before a bar afresh."""
        self.ended_at = time.monotonic()


compiling = Compiling()


class _Bar(tqdm):
    """tqdm's text bar, which needs no widgets in a notebook, without its monitoring thread."""

    monitor_interval = 0


# tqdm's own lock comes from multiprocessing, and creating it fixes the process's start method.
_Bar.set_lock(threading.RLock())


class Task:
    """Work of about `total` steps, whose progress appears only once it has proved slow."""

    def __init__(self, description: str, total: int, hidden: bool = False) -> None:
        self._description, self._total, self._done = description, total, 0
        self._delay = inf if hidden else _delay()
        now = time.monotonic()
        started = min(now, call_started.get())
        self._show_at = max(started + self._delay, now + _LATER_SHARE * self._delay)
        self._bar: Any = None

    def advance(self, steps: int = 1) -> None:
        """Count finished steps; the total grows if it was an underestimate."""
        self._done += steps
        self._total, now = max(self._total, self._done), time.monotonic()
        if self._bar is not None:
            self._bar.total = self._total
            self._bar.update(steps)
        if now < max(self._show_at, compiling.ended_at + self._delay):
            return
        self._show_at = now + _REDRAW
        if self._bar is not None:
            self._bar.refresh()
        else:
            self._bar = _Bar(None, self._description, self._total, leave=False, initial=self._done)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()


@contextmanager
def task(description: str, total: int, hidden: bool = False) -> Iterator[Task]:
    """Track the enclosed work."""
    current = Task(description, total, hidden)
    token = current_task.set(current)
    try:
        yield current
    finally:
        current_task.reset(token)
        current.close()
