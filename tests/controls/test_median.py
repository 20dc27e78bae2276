"""``relative_to="median"``, which takes the uncertain level out of a curve with fixed effects."""

import re

import numpy as np
import pytest

from clusternp import ClusterKernelReg, compare_fits
from tests.samples import panel, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = panel(units=40)
DATA["y"] += 3 * np.random.default_rng(0).normal(size=40)[DATA.g]
AT = [-1.0, 1.0]


def fit(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", absorb="g", **options).fit()


def reference(text):
    (value,) = set(re.findall(r"relative to x = (-?[\d.]+)", text))
    return float(value)


def test_it_is_the_difference_from_a_point_that_is_named():
    res = fit()
    found = res.get_prediction(AT, relative_to="median")
    x0 = reference(found.summary_frame().attrs["quantity"])
    assert DATA.x.quantile(0.45) < x0 < DATA.x.quantile(0.55)
    np.testing.assert_array_equal(found.se, res.get_prediction(AT, relative_to=x0).se)
    assert (found.se < res.get_prediction(AT).se / 2).all()


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", None), ("np.exp(y / 4) ~ x", "poisson")])
def test_the_note_gives_a_call_that_draws_it(formula, family):
    res = fit(formula, family=family)
    (call,) = re.findall(r"get_prediction(\(.*\))", " ".join(res.notes))
    assert "relative to" in repr(eval(f"res.get_prediction{call}"))
    (ax,) = eval(f"res.plot_fit{call}").axes
    x, y = ax.lines[0].get_data()
    assert y[x == reference(ax.get_ylabel())].tolist() == [1 if family else 0]


def test_levels_and_compared_fits_share_one_point():
    data = DATA.assign(x=DATA.x + (DATA.arm == "treated"))
    res = fit(data=data, by="arm")
    (ax,) = res.plot_fit(relative_to="median").axes
    x0 = reference(ax.get_ylabel())
    curves = [line.get_data() for line in ax.lines if line.get_label().startswith("arm")]
    assert [y[x == x0].tolist() for x, y in curves] == [[0], [0]]
    assert res.difference("treated", "control", [x0], relative_to="median").predicted == 0
    assert (res.sensitivity(at=[x0], relative_to="median")["mean"] == 0).all()
    table = str(compare_fits(res, AT, relative_to="median"))
    assert table == str(compare_fits(res, AT, relative_to=reference(table)))
