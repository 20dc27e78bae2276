"""The linear benchmark."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKDE, ClusterKernelReg, Serial
from clusternp.exceptions import InputError
from tests.samples import reference_sample, reference_values, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, PEERS = reference_sample("peers"), reference_values("peers")
DATA = DATA.assign(b=1 * (DATA.y > 0), level=DATA.t % 2)


def fit(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options).fit()


def drawn(figure, label, panel=0):
    return next(each for each in figure.axes[panel].lines if each.get_label() == label).get_data()


@pytest.mark.parametrize("peer", PEERS["feols"], ids=lambda peer: peer["formula"])
def test_it_is_pyfixest_with_crv3(peer):
    found = fit(**peer["options"]).linear_fit()
    assert_allclose(found.estimate, peer["slope"], rtol=1e-8)
    assert_allclose(found.se, peer["se"] * np.sqrt(39 / 40), rtol=1e-8)


def test_other_losses_are_their_usual_regressions():
    poisson = fit("k ~ x", family="poisson", controls="z", absorb="g").linear_fit()
    assert_allclose(poisson.estimate, PEERS["fepois"], rtol=1e-7)
    logit = fit("b ~ x", family="binomial", controls="z").linear_fit()
    assert_allclose(logit.estimate, smf.logit("b ~ x + z", DATA).fit(disp=0).params["x"], rtol=1e-8)
    quantile = fit(quantile=0.75).linear_fit()
    usual = smf.quantreg("y ~ x", DATA).fit(q=0.75).params["x"]
    # statsmodels does not smooth the loss.
    assert_allclose(quantile.estimate, usual, atol=quantile.se[0] / 2)


def test_several_regressors_and_levels():
    both = fit("y ~ x + w", controls="z").linear_fit()
    assert both.names == ("x", "w")
    assert_allclose(both.estimate, smf.ols("y ~ x + w + z", DATA).fit().params[["x", "w"]])
    each = fit(by="level", controls="z").linear_fit()
    assert each.names == ("x, level = 0", "x, level = 1")
    usual = smf.ols("y ~ C(level) + C(level):x + z", DATA).fit().params
    assert_allclose(each.estimate, usual.filter(like=":x"))


@pytest.mark.parametrize("controls", [None, "z"])
def test_only_a_value_that_the_user_separates_leaves_the_line(controls):
    heap = DATA.index % 4 == 0
    data = DATA.assign(x=DATA.x.mask(heap, 0), y=DATA.y + 5 * heap, heap=heap)
    formula = "y ~ x + z" if controls else "y ~ x"
    found, given = fit(data=data, controls=controls), fit(data=data, controls=controls, separate=0)
    assert found.separate == (0,)
    assert_allclose(found.linear_fit().estimate, smf.ols(formula, data).fit().params["x"])
    with_dummy = smf.ols(f"{formula} + heap", data).fit().params["x"]
    assert_allclose(given.linear_fit().estimate, with_dummy)


def test_it_has_the_fits_dependence():
    plain, serial = fit().linear_fit(), fit(dependence=Serial("t", 2)).linear_fit()
    assert_allclose(serial.estimate, plain.estimate)
    assert serial.se >= plain.se and serial.df < plain.df


def test_the_summary_sets_it_beside_the_average_slope():
    res = fit()
    rows = {row[0].data: row[1].data for row in res.summary().tables[2]}
    assert_allclose(float(rows["linear fit"]), res.linear_fit().estimate, atol=0.005)
    mean = res.average_derivative()
    assert_allclose(float(rows["mean slope, central 95% of rows"]), mean.estimate, atol=0.005)
    assert mean.names == ("mean slope in x, central 95% of rows",)
    assert f"x from {DATA.x[DATA.x >= DATA.x.quantile(0.025)].min():.4g}" in mean.notes[0]
    whole = res.model.fit(bw_window=(-9, 9)).average_derivative()
    assert whole.names == ("mean slope in x",) and not whole.notes


def test_the_line_is_drawn_on_the_curves_scale():
    x, y = drawn(fit(controls="z").plot_fit(linear=True), "linear fit")
    usual = smf.ols("y ~ x + z", DATA).fit()
    assert_allclose(y, usual.predict({"x": x, "z": np.full(len(x), DATA.z.mean())}))
    logit = fit("b ~ x", family="binomial", controls="z")
    a, b, c = smf.logit("b ~ x + z", DATA).fit(disp=0).params
    x, y = drawn(logit.plot_fit(linear=True), "linear logit")
    assert_allclose(y, expit(a + b * x[:, None] + c * DATA.z.to_numpy()).mean(axis=1), rtol=1e-5)
    x, y = drawn(logit.plot_fit(linear=True, relative_to=0, which="ratio"), "linear logit")
    assert_allclose(y, np.exp(b * x))
    plane = smf.ols("y ~ x + w", DATA).fit()
    w, y = drawn(fit("y ~ x + w").plot_fit(linear=True), "linear fit", panel=1)
    assert_allclose(y, plane.predict({"w": w, "x": np.full(len(w), DATA.x.median())}))
    _, slope = drawn(fit().plot_fit(linear=True, deriv=1), "linear fit")
    assert_allclose(slope, PEERS["feols"][0]["slope"])


def test_a_density_has_no_line():
    with pytest.raises(InputError, match="a regression's line"):
        ClusterKDE(DATA.x, DATA.g).fit().plot_fit(linear=True)
