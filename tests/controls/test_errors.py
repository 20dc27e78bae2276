"""Controls and effects that cannot be used are refused, with the cause and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError, UnreliableIntervalWarning
from tests.samples import panel

DATA = panel(units=30).assign(
    born=lambda d: np.sqrt(d.g),
    age=lambda d: d.t + d.born,
    years=lambda d: d.t + d.g % 4,
    sex=lambda d: d.g % 2,
    steps=lambda d: np.where(d.g == 3, 9, d.x.round().clip(-2, 2)),
    commas=lambda d: d.z.map("{:.2f}".format).str.replace(".", ","),
    dotted=lambda d: d.t.astype(str).mask(d.z > 1, "."),
    stray=lambda d: d.z.astype(str).mask(d.z > 2, "refused"),
    day=lambda d: pd.to_datetime(d.t, unit="D"),
)


def model(formula="y ~ x", data=DATA, groups="g", **options):
    return ClusterKernelReg.from_formula(formula, data, groups, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ born", {"absorb": "g"}, "'born' is constant inside each level of 'g'.*out of absorb"),
        ("y ~ t", {"absorb": ["g", "t"]}, "'t' is constant inside each level of 't'"),
        ("y ~ age", {"absorb": ["g", "t"]}, "sum of the effects of 'g' and 't'.*Leave one"),
        ("y ~ years", {"absorb": ["g", "t"]}, "slope is not identified"),
        ("y ~ np.log1p(years)", {"absorb": ["g", "t"]}, "function of.*sum of the effects"),
        ("y ~ np.log(age + 18)", {"absorb": ["g", "t"]}, "function of.*sum of the effects"),
        ("y ~ x", {"absorb": np.arange(len(DATA)).clip(3)}, "leave too few of the .* rows"),
        ("y ~ steps", {"absorb": "g"}, r"part of the curve at steps = 9 .*subset="),
        ("y ~ x", {"absorb": "g", "by": "sex"}, "absorb the difference between sex = 0.*subset="),
        ("y ~ age", {"absorb": "g", "controls": "z + t"}, r"control t and the effects.*'age'"),
        (
            "y ~ age",
            {"controls": "z + t + born"},
            r"controls t, born add up to a function of 'age'",
        ),
        ("y ~ x", {"controls": "z + I(x**2)"}, r"I\(x \*\* 2\) is a function of 'x' alone.*out of"),
        ("y ~ x", {"controls": "x"}, "x is a function of 'x' alone"),
        ("y ~ x", {"controls": "np.exp(x)"}, "function of 'x' alone"),
        ("y ~ x", {"controls": "I(x > 0)"}, "function of 'x' alone"),
        ("y ~ x", {"controls": DATA.x.abs()}, "function of 'x' alone"),
        ("y ~ np.log(w)", {"controls": "w"}, r"w is a function of 'np.log\(w\)' alone"),
        ("y ~ np.maximum(x, 0)", {"controls": "I(x <= 0)"}, "function of.*separate="),
        ("y ~ x", {"controls": "arm", "by": "arm"}, "function of 'x' and 'arm' alone"),
        ("y ~ x", {"controls": "z + y"}, "y is the outcome"),
        ("y ~ x", {"controls": "zz"}, "'zz'.*Did you mean 'z'"),
        ("y ~ x", {"controls": ["z", "knid"]}, "Did you mean 'kind'"),
        ("y ~ x", {"absorb": ["g", "T"]}, "absorb: there is no column 'T'. Did you mean 't'"),
        ("y ~ x", {"controls": "z +"}, "cannot be read"),
        ("y ~ x", {"controls": "y ~ z"}, "has an outcome"),
        ("y ~ x", {"controls": "np.log(t)"}, "infinite.*log of 0"),
        ("y ~ x", {"controls": "commas"}, "decimal comma"),
        ("y ~ x", {"controls": "dotted"}, "'.'.*na_values="),
        ("y ~ x", {"controls": "stray"}, r"'refused'.*C\(...\)"),
        ("y ~ x", {"controls": "day"}, r"dates.*C\(...\)"),
        ("y ~ x", {"controls": "C(kind, Treatment('d'))"}, "names a level"),
        ("y ~ x", {"controls": "C(kind, levels=['a', 'b'])"}, "holds 'c', which is not in levels="),
        ("y ~ x", {"controls": "C(kind, base='a')"}, r"Write it as C\(column"),
        ("y ~ x", {"controls": np.ones(5)}, "lengths differ: controls has 5"),
        ("y ~ x", {"absorb": True}, "absorb is True"),
        ("y ~ x + C(t)", {}, r'pass controls="C\(t\)", or name it in absorb='),
        ("y ~ x + kind", {}, "controls="),
        ("y ~ x + sex", {"degree": 2}, "'sex', which has 2.*controls="),
    ],
)
def test_the_model_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        model(formula, **options)


@pytest.mark.parametrize("options", [{"bw": "adaptive"}, {"bias": "robust"}])
def test_a_binary_regressor_points_to_controls(options):
    with pytest.raises(InputError, match="controls="):
        model("y ~ x + sex").fit(**options)


@pytest.mark.parametrize(
    ("formula", "controls"),
    [
        ("y ~ x", "I(x + 0.01 * z)"),
        ("y ~ x", "I(z == z.max())"),
        ("y ~ born", "I(g % 7)"),
        ("y ~ I(x + 20 * (g == 3))", "I(g == 3)"),
        ("y ~ I(x / w)", "w"),
    ],
)
def test_a_control_that_only_resembles_a_function_of_x_is_kept(formula, controls):
    assert len(model(formula, controls=controls).fit(1.0).params) == 1


def wide(n):
    rng = np.random.default_rng(0)
    ids = {"g": np.arange(n) // 2, "t": np.arange(n) % 2, "job": rng.integers(n // 4, size=n)}
    return pd.DataFrame(ids | {name: rng.normal(size=n) for name in "yx"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": np.broadcast_to(0.0, (40_000, 5000))}, "controls has 5000 columns"),
        ({"controls": "C(job)"}, r"C\(job\) has"),
        ({"controls": "C(job % 40):C(g % 41)"}, "need at least 1560 columns"),
    ],
)
def test_too_many_columns_are_refused_before_they_are_made(options, message):
    data = wide(40_000)
    tracemalloc.start()
    with pytest.raises(InputError, match=f"{message}.*the limit is 1000"):
        model(data=data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_names_need_a_formula():
    with pytest.raises(InputError, match="give the columns themselves, or use from_formula"):
        ClusterKernelReg(DATA.y, DATA.x, DATA.g, absorb=["g", "t"])


def test_six_hundred_columns_are_allowed():
    data = wide(3000).eval("job = job % 600").eval("g = g % 20")
    assert np.isfinite(model(data=data, absorb="job").fit(0.5).get_prediction([0]).se).all()


def test_what_would_treat_the_adjusted_outcome_as_data_is_refused():
    built = model(controls="z", absorb="g")
    res = built.fit(0.8)
    for call in (
        *(
            lambda name=name: built.fit(cov_type=name)
            for name in ("lambda", "cr", "iid", "cr1", "cr2")
        ),
        lambda: res.conf_int(cov_type="lambda"),
        lambda: res.average_derivative(cov_type="cr1"),
        lambda: res.get_prediction().conf_int(method="bootstrap"),
        lambda: res.resid_leave_cluster_out,
        res.conditional_variance,
        res.conditional_covariance,
        res.variance_decomposition,
        res.plot_variance,
    ):
        with pytest.raises(InputError, match="does not allow for controls or fixed effects"):
            call()
    assert "iid_se" not in res.summary_frame() and "CI" not in str(res.summary())


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ("born + x * np.where(g < 2, 1, 0.01)", "variation in .* comes from about 2 clusters"),
        ("np.where((g == 4) & (t == 0), 9, steps)", "by one cluster alone"),
    ],
)
def test_a_curve_that_few_clusters_identify_gets_a_warning(x, message):
    res = model(f"y ~ I({x})", absorb="g").fit(2.0)
    with pytest.warns(UnreliableIntervalWarning, match=message):
        res.get_prediction([2.0])
