"""All that the engine uses of numba beyond its documented interface.

Each feature saves a fifth or more of some fit's time. Without the arrays on the stack and the
option that switches off reference counts, fits take two to four times as long. Without `prefetch` a
panel of a million rows takes 37% longer, and without `add_run` a Gaussian surface takes 36% longer.
With numba's own inlining in place of `register_helper`, the first fit compiles for 65% longer.
``setup.cfg`` allows only the releases of numba that they were tested with.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import compile_extra
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.extending import intrinsic, lower_builtin, type_callable

from clusternp._typing import Floats, Ints
from clusternp._version import __version__


def _source_digest() -> str:
    digest = hashlib.sha256(__version__.encode())
    engine = Path(__file__).parent
    for file in sorted([*engine.rglob("[!.]*.py"), *engine.with_name("losses").glob("[!.]*.py")]):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


# numba checks a cached function against its own file alone, although helpers from other files are
# compiled into it, and pip leaves the cache behind in an upgrade. So the name of every cached file
# holds a hash of the whole engine. A failed write then cannot leave old code under a new index.
_SOURCE_DIGEST = _source_digest()
_STAMP = f"{_SOURCE_DIGEST}_{numba.__version__.replace('.', '_')}"


class _Cache(FunctionCache):
    """numba's cache, except that a file it cannot read or write only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None
        # Processes that compile at once can give two signatures the same file.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            for file in Path(self.cache_path).glob("*.nb[ic]"):
                if _SOURCE_DIGEST not in file.name:
                    file.unlink(missing_ok=True)
            super().save_overload(signature, compiled)


def dispatcher(function: Callable[..., Any], variant: str, options: dict[str, Any]) -> Any:
    """Prepare a loop that counts no references, which it need not since it never allocates."""
    function.__qualname__ += f"{variant}_{_STAMP}"
    private: Any = {"_nrt": False, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options, **private)(function)
    # numba raises this if it can write to no folder, and then each process compiles for itself.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)  # noqa: SLF001
    return compiled


class _Unfinished(JITCodeLibrary):
    """A helper's code, which is optimised and turned into machine code only inside a loop."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_helper(function: Callable[..., Any], in_order: bool = False) -> None:
    """Let loops call a function, which is translated once and then copied into each by LLVM."""
    translations: dict[Any, Any] = {}

    def translated(given: Any) -> Any:
        # A helper takes the options of the loop that calls it, unless it must add `in_order`.
        flags, target = ConfigStack().top().copy(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.forceinline = True
        if in_order:
            flags.fastmath = {"contract"}
        arguments = tuple(map(types.unliteral, given))
        if (key := (arguments, frozenset(flags.fastmath.flags))) not in translations:
            contexts = cpu_target.typing_context, target
            library = _Unfinished(target.codegen(), function.__name__)
            translations[key] = compile_extra(
                *contexts, function, arguments, None, flags, {}, library
            )
        return translations[key]

    @wraps(function)
    def signature_for(*arguments: Any) -> Any:
        return translated(arguments).signature

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = translated(signature.args)
        target.add_linking_libs([found.library])
        return target.call_internal(builder, found.fndesc, signature, arguments)

    type_callable(function)(lambda context: signature_for)
    lower_builtin(function, types.VarArg(types.Any))(generate)


def _array_over(data: Any, lengths: list[Any], kind: Any, target: Any, builder: Any) -> Any:
    """Describe the memory at `data` as a C-ordered array that does not own it."""
    strides = [target.get_constant(types.intp, kind.dtype.bitwidth // 8)]
    for length in reversed(lengths[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = target.make_array(kind)(target, builder)
    layout = {"shape": lengths, "strides": strides, "itemsize": strides[-1]}
    target.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()  # noqa: SLF001


def _stack_of(element: Any) -> Callable[..., Any]:
    """Reserve a flat array of constant length on the stack, where it can live in registers."""

    def reserve(context: Any, length: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = target.get_value_type(element)
            data = cgutils.alloca_once(builder, kind, size=length.literal_value)
            count = target.get_constant(types.intp, length.literal_value)
            return _array_over(data, [count], signature.return_type, target, builder)

        if not isinstance(length, types.IntegerLiteral):
            return None
        return types.Array(element, 1, "C")(length), generate

    return reserve


def _shaped(context: Any, flat: Any, shape: Any) -> Any:
    """See a C-ordered array as one of this shape. `reshape` would need reference counts."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(flat)(target, builder, arguments[0]).data
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        return _array_over(data, lengths, signature.return_type, target, builder)

    if flat.layout != "C":
        return None
    result = types.Array(flat.dtype, len(shape), "C")
    return result(flat, types.UniTuple(types.intp, len(shape))), generate


def _address(target: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    return builder.gep(target.make_array(array_type)(target, builder, array).data, [position])


def _prefetch(context: Any, array: Any, position: Any) -> Any:
    """Ask the processor to start loading the element at a flat position."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_address(target, builder, array, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, *map(cgutils.int32_t, (0, 3, 1))])
        return target.get_dummy_value()

    return types.none(array, types.intp), generate


def _add_run(context: Any, out: Any, at: Any, values: Any, start: Any, count: Any, by: Any) -> Any:
    """Do what `_add_one_by_one` does, four numbers at a time and then two."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _address(target, builder, out, *arguments[:2])
        terms = _address(target, builder, values, *arguments[2:4])
        length, factor = arguments[4:]
        in_fours = builder.and_(length, length.type(-4))
        for lanes, first, stop in ((4, length.type(0), in_fours), (2, in_fours, length)):
            kind = ir.VectorType(ir.DoubleType(), lanes)
            factors = kind(ir.Undefined)
            for lane in range(lanes):
                factors = builder.insert_element(factors, factor, cgutils.int32_t(lane))
            with cgutils.for_range_slice(builder, first, stop, length.type(lanes)) as (k, _):
                total, term = (
                    builder.bitcast(builder.gep(each, [k]), kind.as_pointer())
                    for each in (sums, terms)
                )
                added = builder.fmul(builder.load(term, align=8), factors)
                builder.store(builder.fadd(builder.load(total, align=8), added), total, align=8)
        return target.get_dummy_value()

    return types.none(out, types.intp, values, types.intp, types.intp, types.float64), generate


def _new_floats(length: int) -> Floats:
    # NaN exposes a read before a write.
    return np.full(length, np.nan)


def _new_integers(length: int) -> Ints:
    return np.zeros(length, dtype=np.int64)


def _no_prefetch(array: Any, position: int) -> None:
    pass


def _add_one_by_one(
    out: Floats, at: int, values: Floats, start: int, count: int, factor: float
) -> None:
    """Add `factor` times an even `count` of `values` from `start`, to `out` from `at`, all flat."""
    for k in range(count):
        out.flat[np.int64(at) + k] += factor * values.flat[np.int64(start) + k]


# Intrinsics exist only in compiled code, and NUMBA_DISABLE_JIT runs the loops as Python.
COMPILED = not vars(numba.config)["DISABLE_JIT"]
_literal = intrinsic(prefer_literal=True)
stack: Any = _literal(_stack_of(types.float64)) if COMPILED else _new_floats
integer_stack: Any = _literal(_stack_of(types.int64)) if COMPILED else _new_integers
shaped: Any = intrinsic(_shaped) if COMPILED else np.reshape
prefetch: Any = intrinsic(_prefetch) if COMPILED else _no_prefetch
add_run: Any = intrinsic(_add_run) if COMPILED else _add_one_by_one
