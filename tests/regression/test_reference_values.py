"""Agreement with numbers that were computed elsewhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.nonparametric.kernel_regression import KernelReg

from clusternp import ClusterKernelReg, datasets
from tests.samples import field_data, reference_sample, reference_values, survey, tolerate_thin_data

pytestmark = tolerate_thin_data


def close(actual, expected):
    assert_allclose(np.ravel(actual), np.ravel(expected), rtol=1e-8, atol=0)


@pytest.mark.parametrize("case", reference_values("worked")["cases"], ids=["ll", "nw", "two"])
def test_worked_values(case):
    model = ClusterKernelReg.from_formula(
        case["formula"], reference_sample("worked"), groups="village", degree=case["degree"]
    )
    for rule in ("rot", "cr-rot"):
        close(model.fit(rule).bandwidth.selected, case[rule])
    close(
        model.fit("cr-cv", bw_grid=[case["bw"]]).bandwidth.criterion, case["cr_cv_criterion_at_bw"]
    )
    for point in case["points"]:
        res = model.fit(case["bw"], at=[point["at"]], cov_type="jackknife")
        prediction = res.get_prediction()
        close(res.bw_density, case["bw_density"])
        close([prediction.predicted, res.predict([point["at"]])], [point["mean"]] * 2)
        close([prediction.se, prediction.df], [point["se_jackknife"], point["df"]])
        close([res.density(), res.joint_density()], [point["density"], point["joint_density"]])
        close(res.lambda_, point["lambda_"])
        assert prediction.boundary[0] == point["boundary"]
        automatic = "exact" if point["boundary"] else "asymptotic"
        for form, key in (("asymptotic",) * 2, ("exact",) * 2, ("auto", automatic)):
            for name, expected in point[f"se_{key}"].items():
                cov_type, _, cov_term = name.partition("/")
                fit = model.fit(case["bw"], form=form, cov_term=cov_term or "normal")
                close(fit.get_prediction([point["at"]], cov_type).se, expected)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("case", reference_values("nprobust")["cases"])
def test_nprobust_values_in_any_units(case, unit):
    data, at = reference_sample("nprobust"), np.array(reference_values("nprobust")["eval"]) * unit
    model = ClusterKernelReg(data.y, data.x * unit, data.cluster, degree=case["p"])
    for bias, estimate, se in (("ignore", "tau.us", "se.us"), ("robust", "tau.bc", "se.rb")):
        res = model.fit(case["h"] * unit / np.sqrt(5), bias=bias, cov_type=case["vce"])
        prediction = res.get_prediction(at, deriv=case["deriv"])
        close(prediction.predicted * unit ** case["deriv"], case[estimate])
        close(prediction.n_obs, case["N"])
        if se in case:
            close(prediction.se * unit ** case["deriv"], case[se])


@pytest.mark.parametrize(("degree", "reg_type"), [(0, "lc"), (1, "ll")])
@pytest.mark.parametrize("names", [["x"], ["x", "z"]])
def test_statsmodels_fitted_values(degree, reg_type, names):
    data, bw = survey(), [0.3, 0.8][: len(names)]
    theirs = KernelReg(data.y, data[names], "c" * len(names), reg_type, bw=bw).fit()[0]
    ours = ClusterKernelReg(data.y, data[names], data.g, degree=degree, kernel="gaussian").fit(bw)
    assert_allclose(ours.fittedvalues, theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "bw", "criterion"), [("cv", 12.2786, 66.751810), ("cr-cv", 6.2289, 67.425057)]
)
def test_hansen_bandwidths(method, bw, criterion):
    """Hansen, Econometrics, section 19.21, reports 12.3 and 6.2."""
    data = field_data("ddk2011").query("tracking == 1 and girl == 1")
    model = ClusterKernelReg(data.totalscore, data.percentile, data.schoolid, kernel="gaussian")
    choice = model.fit(method, bw_grid=np.linspace(4, 20, 202), bw_window=(0, 100)).bandwidth
    assert choice.selected[0] == pytest.approx(bw, abs=5e-5)
    assert choice.criterion.min() == pytest.approx(criterion, abs=5e-7)
    searched = model.fit(method, bw_window=(0, 100)).bandwidth
    assert searched.selected[0] == pytest.approx(bw, rel=0.01)
    if method == "cr-cv":
        assert choice.local_minima[1] == pytest.approx(10.2, abs=0.1)


def test_gapminder():
    res = ClusterKernelReg.from_formula(
        "lifeExp ~ np.log(gdpPercap)", data=datasets.load_gapminder(), groups="country"
    ).fit("cr-cv")
    table = res.summary_frame()
    assert (res.nobs, res.n_groups) == (1704, 142)
    assert res.bandwidth.selected[0] == pytest.approx(0.45, abs=0.03)
    assert 1.7 < (table.lambda_se / table.iid_se).median() < 2.3
