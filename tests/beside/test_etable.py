"""Results in the tables of maketables."""

import pickle

import pytest
import statsmodels.formula.api as smf
from maketables import ETable

from clusternp import ClusterKernelReg, ClusterRD
from tests.samples import reference_sample, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = reference_sample("peers")


def fit(**options):
    return ClusterKernelReg.from_formula("y ~ x", DATA, "g", **options).fit()


def columns(*models, form="b:.4f (se:.4f)", **options):
    frame = ETable(list(models), coef_fmt=form, **options).df.droplevel(0)
    return [frame.iloc[:, k].str.strip() for k in range(len(models))]


def cell(found):
    return f"{found.estimate[0]:.4f} ({found.se[0]:.4f})"


def test_a_fit_shows_its_slope_controls_and_effects():
    res = fit(controls="z", absorb="g")
    line = pickle.loads(pickle.dumps(res.linear_fit()))
    usual, curve, benchmark = columns(smf.ols("y ~ x + z", DATA).fit(), res, line)
    assert curve["x"] == cell(res.average_derivative()) and benchmark["x"] == cell(line)
    assert curve["z"] == f"{res.params['z']:.4f} ({res.bse['z']:.4f})"
    assert [each["g"] for each in (usual, curve, benchmark)] == ["-", "x", "x"]
    assert curve["Observations"] == benchmark["Observations"] == usual["Observations"]
    assert curve["Estimator"] == "kernel mean, central 95% of rows"
    assert curve.name[0] == benchmark.name[0] == "y"


def test_intervals_and_the_kind_of_error():
    res = fit()
    (found,) = columns(res, form="ci90l:.4f ci90u:.4f", model_stats=["se_type"])
    assert found["x"] == "{:.4f} {:.4f}".format(*res.average_derivative().conf_int(0.1)[0])
    assert found.iloc[-1] == "by: g"


def test_effects_levels_and_quantiles():
    effect, levels = fit(effect_of="d"), fit(by="d", controls="z")
    fan = fit(quantile=[0.25, 0.75], controls="z")
    first, second, third = columns(effect, levels, fan)
    assert first["d"] == cell(effect.average_effect())
    assert second["x, d = 1"] == cell(levels[1].average_derivative()) and second["z"]
    assert third["z, quantile = 0.75"].startswith(f"{fan[0.75].params['z']:.4f}")


def test_cutoffs():
    res, levels = (ClusterRD.from_formula("y ~ x", DATA, "g", by=by).fit() for by in (None, "d"))
    one, each, gap = columns(res, levels, levels.difference(1, 0))
    assert one["Effect at the cutoff"] == f"{res.effect:.4f} ({res.se:.4f})"
    assert int(one["Observations"]) == res.summary_frame().n_obs[res.bias]
    assert each["Effect at the cutoff, d = 1"].startswith(f"{levels[1].effect:.4f}")
    assert gap["d = 1 minus d = 0"] == cell(levels.difference(1, 0))


def test_a_row_is_shared_with_pyfixest():
    pyfixest = pytest.importorskip("pyfixest", reason="pyfixest is in the benchmarks extra")
    line = fit(absorb="g").linear_fit()
    theirs, ours = columns(pyfixest.feols("y ~ x | g", DATA), line, form="b:.6f")
    assert theirs["x"] == ours["x"] and theirs["g"] == ours["g"]
