"""Compiled code on disk: never stale, and never a reason for a fit to fail.

numba judges a cached function by its own file alone, although helpers and constants from other
files are compiled into it, and pip leaves the cache behind when it upgrades the package.
"""

import hashlib
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from clusternp.engine.progress import compiling


def _source_digest() -> str:
    digest = hashlib.sha256()
    for file in sorted(files("clusternp.engine").iterdir(), key=lambda file: file.name):
        if file.name.endswith((".py", ".pyc")) and not file.name.startswith("."):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


SOURCE_DIGEST = _source_digest()
# This goes into the name of every cached file. numba writes a function's index before its code,
# so under a reused name a failed write would leave the new index pointing at the old code.
STAMP = f"{SOURCE_DIGEST}_{numba.__version__.replace('.', '_')}"


class EngineCache(FunctionCache):
    """numba's cache, except that a file it cannot read or write only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            # A damaged file fails to unpickle in any number of ways. Start its index afresh.
            with suppress(OSError):
                self.flush()
            return None
        # Processes that compile at once can give two signatures the same file.
        if found is not None and found.signature.args != tuple(signature):
            return None
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            if SOURCE_DIGEST not in file.name:
                with suppress(OSError):
                    file.unlink()


class Announced:
    """Any cache, with a word to the user when it misses and numba has to compile."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self.cache.load_overload(signature, context)
        if found is None:
            compiling.starts()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self.cache.save_overload(signature, compiled)
        compiling.ends()
