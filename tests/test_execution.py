"""Everything that a fit's results compute keeps to its ``n_jobs`` and ``progress``."""

import contextlib
import copy
import traceback
from functools import cache
from operator import methodcaller
from threading import current_thread, main_thread

import pytest

from clusternp import ClusterRD
from clusternp.engine import progress, runtime
from clusternp.exceptions import InputError
from tests.cutoff.designs import scores
from tests.release import calls

SETTING = {"n_jobs": 3, "progress": False}
RARE = "I((x > 1) & (w > 2)) ~ x"
AT_CUTOFF = ClusterRD.from_formula("y ~ x", scores(), "g", treatment="d")


@cache
def with_controls():
    """Building this model computes its first step, before any fit has given a setting."""
    return calls.regression("y ~ x", controls="w", absorb="g")


FITS = {
    "default": (lambda: calls.regression(RARE).fit(**SETTING), calls.REGRESSION_CALLS),
    "adaptive": (
        lambda: calls.regression("y ~ heaped", separate=[0]).fit("adaptive", **SETTING),
        calls.REGRESSION_CALLS,
    ),
    "surface": (
        lambda: calls.regression("y ~ x + z").fit("cr-rot", bias="robust", **SETTING),
        calls.REGRESSION_CALLS,
    ),
    "controls": (
        lambda: with_controls().fit(**SETTING),
        calls.REGRESSION_CALLS | {"bse": lambda res: res.bse},
    ),
    "effect": (
        lambda: calls.regression("y ~ x", effect_of="w").fit(**SETTING),
        calls.REGRESSION_CALLS | {"average": lambda res: res.baseline.average_effect()},
    ),
    "density": (lambda: calls.density("~ steps").fit(**SETTING), calls.SHARED_CALLS),
    "cutoff": (
        lambda: AT_CUTOFF.fit(**SETTING),
        {
            name: methodcaller(name)
            for name in ("summary", "plot_fit", "test_density", "placebo_cutoffs", "sensitivity")
        }
        | {"balance": lambda res: res.test_balance("w"), "stage": lambda res: res.first_stage.se},
    ),
    "levels": (lambda: calls.regression(RARE, by="arm").fit(**SETTING), calls.LEVEL_CALLS),
}


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
@pytest.mark.parametrize("name", FITS)
def test_every_step_has_the_fits_setting(name, monkeypatch):
    steps, start = [], progress.Task.__init__
    with_controls()

    def watched(task, *arguments):
        # Work on one of the threads stays there.
        wanted = SETTING if current_thread() is main_thread() else SETTING | {"n_jobs": 1}
        kept = {"n_jobs": runtime._n_jobs.get(), "progress": progress.wanted.get()} == wanted
        steps.append(None if kept else [frame.name for frame in traceback.extract_stack()[-12:]])
        start(task, *arguments)

    monkeypatch.setattr(progress.Task, "__init__", watched)
    monkeypatch.setitem(calls.NEW, "heaped", [0, 0.4, 1, 40])
    monkeypatch.setitem(calls.NEAR, "heaped", [0, 0.4])
    monkeypatch.setitem(calls.ORIGIN, "heaped", 1)
    fit, uses = FITS[name]
    res = fit()
    for use in uses.values():
        # A copy has computed nothing yet, apart from building its model again.
        with monkeypatch.context() as unwatched:
            unwatched.setattr(progress.Task, "__init__", start)
            fresh = copy.deepcopy(res)
        # Some calls do not apply to some fits.
        with contextlib.suppress(InputError):
            use(fresh)
    assert len(steps) > len(uses) and not any(steps), next(filter(None, steps), None)
