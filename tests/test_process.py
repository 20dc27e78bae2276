"""The package leaves the user's process as it found it."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import pytest

from clusternp import ClusterKernelReg
from clusternp._process import silenced
from clusternp.exceptions import UndefinedEstimateWarning
from tests.samples import survey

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


def test_a_loop_gives_its_warning_once():
    run = python(f"{FIT}for _ in range(5): {UNDEFINED}")
    assert run.returncode == 0 and run.stderr.count("UndefinedEstimateWarning") == 1


@pytest.fixture
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.usefixtures("frequent_switches")
def test_threads_that_predict_keep_the_filters_and_every_warning():
    data = survey()
    res = ClusterKernelReg.from_formula("y ~ np.exp(x / 9)", data, groups="g").fit(0.1)
    res.predict(data[:3])
    before = list(warnings.filters)

    def predict(turn):
        res.predict(data[:3])
        # The suite turns our warnings into errors, so a warning that is lost shows.
        with pytest.raises(UndefinedEstimateWarning):
            res.predict({"x": [0, 50]})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(predict, range(60)))
    assert warnings.filters == before


def test_silence_holds_on_its_own_thread_alone():
    def warn():
        warnings.warn("heard", UserWarning, stacklevel=1)

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        with silenced():
            warn()
            assert not heard
            other = threading.Thread(target=warn)
            other.start()
            other.join()
        warn()
    assert len(heard) == 2


def test_a_terms_own_warning_does_not_come_from_every_trial_run():
    def noisy(x):
        warnings.warn("from the term", UserWarning, stacklevel=1)
        return x

    with pytest.warns(UserWarning, match="from the term") as heard:
        ClusterKernelReg.from_formula("y ~ noisy(x)", survey(), groups="g")
    assert len(heard) == 1


def test_a_whole_analysis_with_a_bar_changes_nothing():
    work = """
import io
class Terminal(io.StringIO):
    def isatty(self): return True
terminal = sys.stderr = Terminal()
res = model.fit("adaptive", progress=True)
str(res), res.predict(data), res.get_prediction().conf_band(rng=0)
str(clusternp.ClusterKDE(data.log_income.round(1), data.village).fit("adaptive"))
sys.stderr = sys.__stderr__
assert "\\rChoosing" in terminal.getvalue() and state() == before, state()
multiprocessing.set_start_method("spawn")
"""
    assert_silent(python(f"{STATE}before = state(){FIT}{work}"))


def test_a_fit_in_a_thread_outlives_the_main_script():
    code = """
import threading
import clusternp
from clusternp.simulation import paper_design
import numpy as np
y, x, g = paper_design(sizes=[20] * 1000).draw(np.random.default_rng(0))
def fit():
    model = clusternp.ClusterKernelReg(y, x, g, controls=np.sin(np.arange(len(y))))
    print(model.fit(n_jobs=2).get_prediction([0.3]).se, flush=True)
def late():
    threading.main_thread().join()
    fit()
threading.Thread(target=late).start()
"""
    early, late = python(code + "fit()"), python(code)
    assert (early.stderr, late.stderr) == ("", "")
    assert late.stdout.startswith("[0.") and early.stdout == 2 * late.stdout


def test_the_import_system_can_describe_every_module():
    names = [name for name in sys.modules if name.startswith("clusternp.")]
    assert "clusternp.density" in names and all(map(find_spec, names))
    assert find_spec("clusternp.density.absent") is None
