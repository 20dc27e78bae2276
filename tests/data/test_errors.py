"""Inputs that get an error naming the cause and the remedy."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from tests.data.routes import by_formula, every_route, line

D = line(noise=1)


def with_text(value):
    return D.assign(x=[value, *map(str, range(1, 12))])


@every_route
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            D.assign(x=D.x.replace(3, -np.inf)),
            {},
            "'x' is infinite in 1 rows, first at row 3.*drop",
        ),
        (D.assign(x=D.x.replace(3, 1e300)), {}, "'x' runs from.*Rescale"),
        (D.assign(w=D.x - 1), {"weights": "w"}, "'w' hold -1.*negative"),
        (D.assign(w=0), {"weights": "w"}, "no rows"),
        (D.assign(x=7), {}, "'x' is constant, at 7. Remove"),
        (with_text("0,5"), {}, "'x'.*'0,5'.*decimal="),
        (with_text("1,234.5"), {}, "'x'.*'1,234.5'.*thousands="),
        (with_text("(0.5)"), {}, "leading ASCII minus"),
        (with_text("5%"), {}, "'x'.*'5%'.*Strip"),
        (with_text("."), {}, r"'x'.*'\.'.*na_values="),
        (with_text("rural"), {}, "'x'.*'rural'.*by="),
        (D.astype({"x": "category"}), {}, "'x' is a category.*by="),
        (pl.DataFrame(with_text("0")).cast({"x": pl.Categorical}), {}, "'x' is a category"),
        (pa.table(D.astype({"x": "category"})), {}, "'x' is a category"),
        (D.assign(x=pd.to_timedelta(D.x, unit="D")), {}, "'x' holds dates.*Convert"),
        (D.assign(x=D.x * 1j), {}, "complex"),
        (D.assign(g="a"), {}, "'g' has only one cluster, 'a'"),
        (D.assign(x=np.nan), {}, "No rows are left.*'x' has 12"),
        (D[:0], {}, "No rows are left"),
        (D, {"groups": None}, "groups is missing"),
        (D, {"groups": np.arange(11)}, "lengths differ: groups has 11"),
        (D, {"groups": D[["g", "x", "y"]]}, "3 columns. Give one, or two.*the coarser"),
        (D, {"groups": D.g.set_axis(range(5, 17))}, "cannot be aligned.*to_numpy"),
        (D, {"kernel": "gausian"}, "'epanechnikov'.*Did you mean 'gaussian'"),
        (D, {"kernal": "gaussian"}, "Did you mean 'kernel'.*keywords are"),
        (D, {"missing": "none"}, "'drop', 'raise'"),
        (D, {"cluster_level": "x"}, "varies inside a cluster"),
        (D, {"cluster_level": ["q"]}, "'q' is not a regressor"),
    ],
)
def test_bad_data(route, data, options, message):
    with pytest.raises(InputError, match=message):
        route(data, **options)


@every_route
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"bw": bw}, f"bw holds {bw}: give positive") for bw in (0, -1, np.nan, np.inf)],
        ({"bw": [1, 2]}, "wrong length"),
        ({"bw": True}, "give numbers"),
        ({"bw": "silverman"}, "choose one of 'cr-cv'"),
        ({"bw": {"z": 1}}, "'z' is not a regressor"),
        ({"bw": 1, "bw_grid": [1, 2]}, "Drop one"),
        ({"bw_grid": [1, -2]}, "bw_grid holds -2"),
        ({"bw_window": (50, 60)}, "is empty"),
        ({"bw_window": (5, 2)}, "is empty"),
        ({"bias": "correct"}, "'undersmooth'"),
        ({"cov_type": "HC1"}, "choose one of"),
        ({"bandwidth": 1}, "no keyword 'bandwidth'"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"at": {"X": [1]}}, "no column 'x'. Did you mean 'X'"),
        ({"at": [[1, 2]]}, "one column for each"),
        ({"at": []}, "empty"),
    ],
)
def test_bad_options(route, options, message):
    with pytest.raises(InputError, match=message):
        route(D).fit(**options)


@every_route
@pytest.mark.parametrize("alpha", [0, 1, 95, np.nan, "5%"])
@pytest.mark.parametrize("method", ["conf_int", "summary", "summary_frame", "plot_fit"])
@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
def test_bad_alpha(route, alpha, method):
    with pytest.raises(InputError, match="alpha="):
        getattr(route(D).fit(2), method)(alpha=alpha)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ np.log(x)", r"'np.log\(x\)' is infinite"),
        ("y ~ x:g", "already included"),
        ("y ~ x * g", "already included"),
        ("y ~ x + I(2 * x + 1)", "duplicates 'x'"),
        ("y ~ incom", "Did you mean 'income'"),
        ("y ~ log(x)", "np.log"),
        ("y ~ C(g)", "by="),
        ("y ~ bs(x, df=4)", "4 columns"),
        ("y ~ np.log(text)", "'text'.*'1,5'"),
        ("y ~ x.nonsense()", "cannot be computed"),
        ("y ~ x.mean()", "one value per row"),
        ("y ~ 1", "no regressor"),
        ("~ x", "one outcome, as in 'y ~ x'"),
        ("y ~ x +", "cannot be read"),
        ("y ~ my income", r"Q\("),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(InputError, match=message):
        ClusterKernelReg.from_formula(formula, D.assign(income=D.x, text="1,5"), groups="g")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: by_formula(D, groups="G"), "Did you mean 'g'"),
        (lambda: by_formula(D, groups=["g", "X"]), "no column 'X'. Did you mean 'x'"),
        (lambda: by_formula(D, subset=D.x > 99), "No rows are left"),
        (lambda: by_formula(D, subset=[0, 1, 1, 0]), "True or False"),
        (lambda: ClusterKDE(D[["x", "y"]], D.g).fit({"x": 1}), r"leaves out \['y'\]"),
        (lambda: by_formula(D, groups="cluster"), r"The columns begin \['y', 'x', 'g'\]"),
        (lambda: by_formula(D, groups=D.g.set_axis([0, *range(11)])), "cannot be aligned"),
        (lambda: by_formula(D, degree=4), "from 0 to 3"),
        (lambda: by_formula(D.assign(x=D.x % 2)).fit(bias="robust"), "3 distinct values of 'x'"),
        (lambda: by_formula(pd.concat([D, D.x], axis=1)), "several columns are called 'x'"),
        (lambda: ClusterKDE.from_formula("y ~ x", D, groups="g"), "no outcome"),
        (lambda: ClusterKernelReg(D.y[1:], D.x, D.g), "lengths differ"),
        (lambda: ClusterKDE(np.broadcast_to(0.0, (10**6, 10**6)), D.g), "1000000 regressors"),
        (
            lambda: ClusterKernelReg(
                np.arange(50), np.random.default_rng(0).random((50, 9)), range(50), degree=3
            ),
            "220 polynomial terms",
        ),
    ],
)
def test_other_mistakes(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / x.max())", "x.rank(ascending=False)"])
def test_a_term_that_depends_on_other_rows_is_not_applied_to_new_data(term):
    res = ClusterKernelReg.from_formula(f"y ~ {term}", D, groups="g").fit(2)
    with pytest.raises(InputError, match="depends on the other rows"):
        res.predict({"x": [3, 4]})
