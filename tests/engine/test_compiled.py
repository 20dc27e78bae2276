"""What the engine needs of numba, and running without it."""

import json
import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.engine import smooth
from tests.samples import ROOT, survey, tolerate_thin_data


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
