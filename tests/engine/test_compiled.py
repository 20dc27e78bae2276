"""What the engine needs of numba, and running without it."""

import contextlib
import gc
import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.engine import compiled, compiler, smooth
from clusternp.engine.compiled import add_run, integer_stack, prefetch, stack, view
from tests.samples import ROOT, survey, tolerate_thin_data

ADAPT = f"numba {numba.__version__} changed a private feature. Adapt clusternp/engine/compiled.py"


@pytest.mark.parametrize("option", compiled._OPTIONS)
def test_numba_still_takes_each_option(option):
    try:
        assert numba.njit(**{option: compiled._OPTIONS[option]})(lambda x: x + 1)(1) == 2
    except (KeyError, NameError, TypeError, NumbaError) as error:
        pytest.fail(f"{ADAPT}: the option {option!r} is refused ({error}).")


def test_reference_counting_is_still_switched_off():
    def counts_references(options):
        function = numba.njit(**options)(lambda a, b, first: (a if first else b)[1:].sum())
        function(np.ones(2), np.ones(2), True)
        return "call void @NRT_" in function.inspect_llvm(function.signatures[0])

    assert counts_references(compiled._OPTIONS | {"_nrt": True}), f"{ADAPT}, and this check."
    assert not counts_references(compiled._OPTIONS), f"{ADAPT}: _nrt=False has no effect."


def test_numba_still_uses_our_cache():
    function = compiled.jit(lambda x: x)
    assert function.stats.cache_path is not None, f"{ADAPT}: setting _cache has no effect."


@pytest.mark.skipif(not compiler.READS_SETTINGS, reason="this numba inlines helpers itself")
def test_a_helper_is_translated_once_for_all_constants():
    helper = compiled.inline(lambda x, times: x * times)
    function = numba.njit(lambda x: helper(x, 2) + helper(x, 3))
    assert function(1.0) == 5
    assert len(helper.signatures) == 1, f"{ADAPT}: setting get_call_template has no effect."


@pytest.mark.skipif(not compiler.TRIMMED, reason="this numba compiles with all its stages")
def test_a_helper_has_no_machine_code_and_its_caller_needs_none():
    helper = compiled.inline(lambda x: max(x, 2.0))
    function = numba.njit(pipeline_class=compiler.compiler(False))(lambda x: helper(x))
    assert function(1.0) == 2
    (result,) = helper.overloads.values()
    name = result.fndesc.mangled_name
    assert name not in result.library.get_asm_str()
    assert name not in function.inspect_llvm(function.signatures[0])


@pytest.mark.parametrize("trimmed", {False, compiler.TRIMMED})
def test_helpers_and_intrinsics_compile_with_and_without_every_stage(monkeypatch, trimmed):
    monkeypatch.setattr(compiler, "TRIMMED", trimmed)
    helper = compiled.inline(lambda values: view(values, (2, 2))[1, 0] ** 2)
    options = compiled._OPTIONS | {"pipeline_class": compiler.compiler(False)}
    assert numba.njit(**options)(lambda values: helper(values))(np.arange(4.0)) == 4


@pytest.mark.parametrize("sound", [True, False])
def test_compiling_leaves_numbas_settings_and_the_collector_as_they_were(sound):
    def state():
        return numba.config.OPT, numba.config.LOOP_VECTORIZE, gc.isenabled()

    before, helper = state(), compiled.inline(lambda x: x + 1)
    with contextlib.nullcontext() if sound else pytest.raises(NumbaError):
        numba.njit(lambda x: helper(x))(1 if sound else "text")
    assert state() == before


def test_the_intrinsics_still_compile():
    def scratch_work(values):
        square = view(stack(4), (2, 2))
        where = view(integer_stack(1), 1)
        prefetch(values, 1)
        where[0], square[1, 0] = 1, values[1]
        return square[where[0], 0] + view(values, (2, 2))[1, 1]

    try:
        assert numba.njit(**compiled._OPTIONS)(scratch_work)(np.arange(4.0)) == 4
    except (AttributeError, TypeError, NumbaError) as error:
        pytest.fail(f"{ADAPT}: an intrinsic fails ({error}).")


@pytest.mark.parametrize("count", [2, 4, 10])
def test_a_run_is_added_and_nothing_beside_it(count):
    out, values = np.ones((3, 5)), np.arange(20.0)
    expected = out.ravel().copy()
    expected[3 : 3 + count] -= 2 * values[1 : 1 + count]
    add = numba.njit(**compiled._OPTIONS)(lambda a, b, n: add_run(a, 3, b, 1, n, -2.0))
    add(out, values, count)
    assert np.array_equal(out.ravel(), expected)


def test_a_view_of_scattered_elements_is_refused():
    function = numba.njit(**compiled._OPTIONS)(lambda values: view(values, (2, 2))[1, 0])
    with pytest.raises(NumbaError):
        function(np.arange(8.0)[::2])


def through_every_path():
    """Return estimates and standard errors that take each compiled function to get."""
    data, found = survey(clusters=20, size=5), []
    models = [
        ClusterKernelReg.from_formula("y ~ x", data, groups="g", kernel="triangular"),
        ClusterKernelReg.from_formula("y ~ x", data, groups="g", kernel="gaussian"),
        ClusterKernelReg.from_formula("y ~ x + z", data, groups="g"),
    ]
    fits = [models[0].fit(), models[1].fit(0.4), models[2].fit(1, cov_type="jackknife")]
    fits.append(ClusterKDE.from_formula("~ x", data, groups="g").fit(bw_grid=[0.4]))
    for fit in fits:
        prediction = fit.get_prediction(fit.grid[20:23])
        found += [*prediction.predicted, *prediction.se, *fit.predict(fit.grid[20:23])]
    return found


@tolerate_thin_data
def test_the_engine_runs_as_python_with_the_compiler_off(monkeypatch):
    code = (
        "import json, warnings; warnings.simplefilter('error', RuntimeWarning)\n"
        "from tests.engine.test_compiled import smooth, through_every_path\n"
        "smooth._plane_pays = lambda rows, *_: rows.dimension == 2\n"
        "print(json.dumps(through_every_path()))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    monkeypatch.setattr(smooth, "_plane_pays", lambda rows, *_: rows.dimension == 2)
    expected = through_every_path()
    assert np.isfinite(expected).all()
    assert_allclose(json.loads(printed), expected, rtol=1e-8)
