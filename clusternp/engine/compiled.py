"""Compiling the engine's loops."""

import hashlib
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba.core import event

from clusternp._typing import Floats
from clusternp.engine import internals
from clusternp.engine.progress import compiling


class Loop:
    """A function that is compiled on its first call, and cached on disk.

    Closures that share their source need a `variant` each, to tell them apart in the cache. A long
    sum is vectorised only if its terms may be added in `any_order`, which also lets a division by
    a constant become a multiplication.
    """

    def __init__(
        self, function: Callable[..., Any], variant: str = "", any_order: bool = False
    ) -> None:
        self._function, self._variant = function, variant
        fastmath = {"contract", "reassoc", "arcp"} if any_order else {"contract"}
        self._options: Any = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}

    @cached_property
    def dispatcher(self) -> Any:
        """The compiled function."""
        return internals.dispatcher(self._function, self._variant, self._options)

    def __call__(self, *arguments: Any) -> Any:
        if internals.COMPILED:
            return self.dispatcher(*arguments)
        # Run as Python, a loop must divide by zero in silence, as compiled code does.
        with np.errstate(all="ignore"):
            return self._function(*arguments)


def inline(function: Callable[..., Any]) -> Any:
    """Copy a helper into each loop that calls it, where its array sizes are constants.

    Optimised apart from the loop, the sweep's helpers would run about half as fast, and the scan
    would not be vectorised.
    """
    internals.register_helper(function)
    return function


@cache
def borrowed(function: Callable[..., Any]) -> str:
    """Let loops call a function from outside the engine, and return its part of their `variant`.

    Its sums keep their order in any loop, since a loss may rely on that for its digits.
    """
    internals.register_helper(function, in_order=True)
    code = function.__code__
    return hashlib.sha256(code.co_code + repr(code.co_consts).encode()).hexdigest()[:8]


@inline
def clear(values: Floats) -> None:
    """Set a flat array to zero."""
    for k in range(len(values)):
        values[k] = 0.0


class _Announcer(event.Listener):
    """Passes on when numba starts and ends compiling one of the package's functions."""

    def _is_ours(self, compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith("clusternp.")

    def on_start(self, event: Any) -> None:
        if self._is_ours(event):
            compiling.starts()

    def on_end(self, event: Any) -> None:
        if self._is_ours(event):
            compiling.ends()


event.register("numba:compile", _Announcer())
