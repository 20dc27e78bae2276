"""numba's compiler, without the stages that would only cost the engine time."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_VERSION = tuple(map(int, numba.__version__.split(".")[:2]))
# An older numba fixes its optimiser on import.
READS_SETTINGS = _VERSION >= (0, 62)
# Stages are left out through private features, so only under versions that this was tested with.
TRIMMED = READS_SETTINGS and _VERSION <= (0, 68)

# These serve closures, with blocks, array expressions and the like, which the engine has none of.
_IDLE_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
}


@contextmanager
def _settings(changes: dict[str, Any]) -> Iterator[None]:
    """Change numba's settings while it holds its compiler lock, and pause the garbage collector."""
    before, collecting = {name: getattr(numba.config, name) for name in changes}, gc.isenabled()
    vars(numba.config).update(changes)
    gc.disable()
    try:
        yield
    finally:
        vars(numba.config).update(before)
        if collecting:
            gc.enable()


class _OptimisedOnce(JITCodeLibrary):
    """numba optimises three times over, for the sake of the reference counts that we lack."""

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()  # noqa: SLF001
        passes.run(self._final_module, builder)


class _OnlyInlined(_OptimisedOnce):
    """A helper is always inlined, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "available_externally"


def compiler(helper: bool, vectorise: bool = False) -> Any:
    """Return the compiler of a function, or of a `helper` that only its callers optimise."""

    class Sparing(Compiler):
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            for each in pipelines if TRIMMED else ():
                each.passes = [step for step in each.passes if step[0].__name__ not in _IDLE_PASSES]
                each.finalize()
            return pipelines

        def compile_extra(self, function: Callable[..., Any]) -> Any:
            changes: dict[str, Any] = {} if vectorise else {"LOOP_VECTORIZE": False}
            if helper:
                changes["OPT"] = type(vars(numba.config)["OPT"])(0)
            if TRIMMED:
                library = _OnlyInlined if helper else _OptimisedOnce
                self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
                self.state.library.enable_object_caching()
            with _settings(changes):
                return super().compile_extra(function)

    return Sparing
