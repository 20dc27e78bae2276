"""The package leaves the user's process as it found it."""

import subprocess
import sys

FIT = """
import clusternp
data = clusternp.datasets.load_village_survey(30)
model = clusternp.ClusterKernelReg.from_formula("food_share ~ np.log(log_income)", data, "village")
res = model.fit(0.1)
"""
UNDEFINED = 'res.predict({"log_income": [7, 1000]})'
STATE = """
import multiprocessing, os, sys, threading, warnings
def state():
    threads = [t.name for t in threading.enumerate() if not t.name.startswith("clusternp")]
    method = multiprocessing.get_start_method(allow_none=True)
    return list(warnings.filters), dict(os.environ), threads, method, list(sys.meta_path)[:3]
"""


def python(code, *options):
    return subprocess.run([sys.executable, *options, "-c", code], capture_output=True, text=True)


def assert_silent(run):
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_importing_prints_and_changes_nothing():
    code = """
before = state()
import clusternp, clusternp.simulation
assert state() == before, state()
assert threading.active_count() == 1 and "matplotlib" not in sys.modules
import numpy
assert numpy.geterr() == {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
"""
    assert_silent(python(STATE + code))


def test_w_error_raises_our_warning_and_no_other():
    controls = """
options = {"controls": "distance + C(treated)", "absorb": data.index % 3}
str(type(model).from_formula("food_share ~ log_income", data, "village", **options).fit())
"""
    run = python(FIT + controls + UNDEFINED, "-W", "error")
    assert run.returncode == 1
    assert run.stderr.splitlines()[-1].startswith("clusternp.exceptions.UndefinedEstimateWarning")


def test_an_earlier_ignore_still_holds():
    assert_silent(python(f"import warnings; warnings.simplefilter('ignore'){FIT}{UNDEFINED}"))
