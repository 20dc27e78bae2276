"""What the engine needs of numba, and running without it."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.engine import internals, smooth
from clusternp.engine.compiled import Loop
from tests.samples import ROOT, survey, tolerate_thin_data

ADAPT = f"numba {numba.__version__} changed a private feature. Adapt clusternp/engine/internals.py"


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def scratch_work():
    def work(values, out, count):
        square = internals.shaped(internals.stack(4), (2, 2))
        where = internals.integer_stack(1)
        internals.prefetch(values, 1)
        where[0], square[1, 0] = 1, values[7]
        internals.add_run(out, 3, values, 1, count, -2.0)
        return square[where[0], 0] + internals.shaped(values, (4, 5))[1, 1]

    return Loop(work)


def check(work):
    for count in (2, 4, 10):
        out, values = np.ones((3, 5)), np.arange(20.0)
        expected = out.ravel().copy()
        expected[3 : 3 + count] -= 2 * values[1 : 1 + count]
        assert work(values, out, count) == 13
        assert np.array_equal(out.ravel(), expected)


def test_the_private_features_still_work(own_cache):
    work = scratch_work()
    check(work)
    assert work.dispatcher.stats.cache_path is not None, f"{ADAPT}: setting _cache has no effect."


def test_reference_counting_is_still_switched_off(own_cache):
    def counts_references(function):
        function(np.ones(2), np.ones(2), True)
        return "call void @NRT_" in function.inspect_llvm(function.signatures[0])

    def total(a, b, first):
        return (a if first else b)[1:].sum()

    assert counts_references(numba.njit(total)), f"{ADAPT}, and this check."
    assert not counts_references(Loop(total).dispatcher), f"{ADAPT}: _nrt=False has no effect."


def test_scattered_elements_are_never_read_as_adjacent(own_cache):
    with pytest.raises(numba.TypingError):
        Loop(lambda values: internals.shaped(values, (2, 2))[1, 0]).dispatcher(np.arange(8.0)[::2])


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
