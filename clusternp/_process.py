"""Importing and silencing without a lasting change to the user's process."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def importing() -> Iterator[None]:
    """Undo the warning filters and environment variables that the enclosed imports add.

    statsmodels, for one, installs an "always" filter for the base class of our warnings. That would
    override ``python -W error``, and repeat a warning on every turn of a loop.
    """
    variables = set(os.environ)
    with warnings.catch_warnings():
        yield
    for name in set(os.environ) - variables:
        del os.environ[name]


class _PatternOfThread(threading.local):
    """A filter's message pattern, which matches nothing until a thread gives it another `match`."""

    match: Any = re.compile("(?!)").match


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore warnings on this thread alone.

    ``warnings.catch_warnings`` cannot do that. It silences every thread, and threads that overlap
    restore each other's filters. It also makes Python forget which warnings it has already shown.
    """
    pattern, filters = _PatternOfThread(), warnings.filters
    pattern.match = re.compile("").match
    entry: Any = ("ignore", pattern, category, None, 0)
    filters.insert(0, entry)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        # Another thread may have copied the list meanwhile, so the entry is disarmed as well.
        del pattern.match
        with suppress(ValueError):
            filters.remove(entry)  # type: ignore[attr-defined]
