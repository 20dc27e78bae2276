"""The one door to numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from clusternp._typing import Floats
from clusternp.engine.cache import STAMP, Announced, EngineCache
from clusternp.engine.compiler import READS_SETTINGS, compiler

# Compiled code never allocates: callers pass the arrays, and scratch space is on the stack. That
# lets reference counting be switched off, which otherwise runs inside the innermost loops.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run as Python. Compiled code divides by zero in silence, and judges its pivots afterwards."""

    def silent(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return silent


def jit(
    function: Callable[..., Any],
    variant: str = "",
    long_loops: bool = False,
    any_order: bool = False,
) -> Any:
    """Compile on first call, and cache on disk if any cache folder can be written.

    Closures that share their source need a `variant` each, or their cached symbols collide. Only
    `long_loops` over adjacent numbers repay the time that vectorising takes. A long sum is
    vectorised only if its terms may be added in `any_order`; helpers keep their own.
    """
    if _INTERPRETED:
        return _interpreted(function)
    function.__qualname__ += f"{variant}_{STAMP}"
    options: Any = _OPTIONS | ({"fastmath": {"contract", "reassoc"}} if any_order else {})
    dispatcher: Any = numba.njit(pipeline_class=compiler(False, long_loops), **options)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = EngineCache(function)  # noqa: SLF001
    dispatcher._cache = Announced(dispatcher._cache)  # noqa: SLF001
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Translate a helper once, and optimise it only inside callers, whose constants reach it."""
    if _INTERPRETED:
        return function
    if not READS_SETTINGS:
        # There a helper is optimised alone, and would run half as fast.
        return numba.njit(inline="always", **_OPTIONS)(function)
    # Unlike numba's inline="always", this does not translate it anew for every caller.
    options: Any = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    helper: Any = numba.njit(pipeline_class=compiler(True), **options)(function)
    template = helper.get_call_template
    # Otherwise each constant argument would get a translation of its own.
    helper.get_call_template = lambda kinds, named: template([*map(types.unliteral, kinds)], named)
    return helper


@inline
def clear(values: Floats) -> None:
    """Set a flat array to zero."""
    for k in range(len(values)):
        values[k] = 0.0


def _stack_of(element: Any) -> Any:
    """Return a function that reserves a constant number of elements on the stack."""

    def reserve(context: Any, length: Any) -> Any:
        if not isinstance(length, types.IntegerLiteral):
            return None

        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = target.get_value_type(element)
            return cgutils.alloca_once(builder, kind, size=length.literal_value)

        return types.CPointer(element)(length), generate

    return intrinsic(prefer_literal=True)(reserve)


def _view(context: Any, memory: Any, shape: Any) -> Any:
    """See reserved elements, or a C-ordered array, as a C-ordered array of this shape."""
    if isinstance(memory, types.Array) and memory.layout != "C":
        return None
    several = isinstance(shape, types.BaseTuple)
    result = types.Array(memory.dtype, len(shape) if several else 1, "C")

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, extent = arguments
        if isinstance(memory, types.Array):
            data = target.make_array(memory)(target, builder, data).data
        lengths = cgutils.unpack_tuple(builder, extent) if several else [extent]
        strides = [target.get_constant(types.intp, memory.dtype.bitwidth // 8)]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = target.make_array(result)(target, builder)
        layout = {"shape": lengths, "strides": strides, "itemsize": strides[-1]}
        target.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()  # noqa: SLF001

    return result(
        memory, types.UniTuple(types.intp, len(shape)) if several else types.intp
    ), generate


def _prefetch(context: Any, array: Any, position: Any) -> Any:
    """Ask the processor to start loading one element of a flat array."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(array)(target, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, *map(cgutils.int32_t, (0, 3, 1))])
        return target.get_dummy_value()

    return types.none(array, types.intp), generate


def _adder_of(lanes: int) -> Any:
    """Return a function that adds a multiple of so many adjacent numbers in one instruction."""
    kind = ir.VectorType(ir.DoubleType(), lanes)

    def add(context: Any, out: Any, at: Any, values: Any, start: Any, factor: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def place(k: int) -> Any:
                data = target.make_array(signature.args[k])(target, builder, arguments[k]).data
                return builder.bitcast(builder.gep(data, [arguments[k + 1]]), kind.as_pointer())

            factors = kind(ir.Undefined)
            for lane in range(lanes):
                factors = builder.insert_element(factors, arguments[4], cgutils.int32_t(lane))
            added = builder.fmul(builder.load(place(2), align=8), factors)
            builder.store(builder.fadd(builder.load(place(0), align=8), added), place(0), align=8)
            return target.get_dummy_value()

        return types.none(out, types.intp, values, types.intp, types.float64), generate

    return intrinsic(add)


_add_two, _add_four = _adder_of(2), _adder_of(4)
stack: Any = _stack_of(types.float64)
integer_stack: Any = _stack_of(types.int64)
view: Any = intrinsic(_view)
prefetch: Any = intrinsic(_prefetch)

if _INTERPRETED:
    # Intrinsics exist only in compiled code. These stand in for them in a debugger.
    stack = partial(np.full, fill_value=np.nan)
    integer_stack = partial(np.zeros, dtype=np.int64)

    def view(memory: Any, shape: Any) -> Any:
        return memory.reshape(-1)[: np.prod(shape)].reshape(shape)

    def prefetch(array: Any, position: Any) -> None:
        pass

    def _add_some(lanes: int, out: Any, at: int, values: Any, start: int, factor: float) -> None:
        out.reshape(-1)[at : at + lanes] += factor * values.reshape(-1)[start : start + lanes]

    _add_two, _add_four = partial(_add_some, 2), partial(_add_some, 4)


@inline
def add_run(out: Floats, at: int, values: Floats, start: int, count: int, factor: float) -> None:
    """Add `factor` times an even `count` of `values` from `start`, to `out` from `at`.

    Positions are flat. The compiler would leave so short a loop to go number by number.
    """
    for k in range(count // 4):
        _add_four(out, at + 4 * k, values, start + 4 * k, factor)
    if count % 4:
        _add_two(out, at + count - 2, values, start + count - 2, factor)
