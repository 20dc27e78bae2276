"""Random terms on random frames give the numbers that statsmodels gives.

docs/reference/inputs.md lists the differences. statsmodels therefore gets plain float64 columns,
and a twin of each term in which a comparison with a missing value is missing.
"""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import DataWarning, InputError

ROWS, SEEDS, TERMS = 60, range(8), 15
TYPES = {
    "a": [float, "float32", "Float64", "double[pyarrow]", object],
    "b": [float, "Float64", "double[pyarrow]", object],
    "k": [int, "int8", "uint8", "Int64", "int16[pyarrow]", float, object],
    "code": [object, "string", "string[pyarrow]", "category"],
    "g": [int, str, "category"],
}
LEAVES = ["a", "b", "k", 'Q("a")', "b.fillna(0)", "np.nan_to_num(b)", "day.dt.month", "own(b)"]
OWN_ROW = ["np.log({}**2 + 1)", "np.sqrt({})", "np.abs({})", "(-{})", "({} * 1.5)", "({} // 2)"]
OTHER_ROWS = [
    "({0} - {0}.min())",
    "({0} / {0}.std())",
    "{}.rank()",
    "{}.shift(1)",
    "{}.diff()",
    "{}.cumsum()",
    "{}.ffill()",
    "{}.rolling(3).mean()",
    "{}.groupby(g).shift(-1)",
    "{}.groupby(g).transform('mean')",
    "{}.groupby(g).transform('max')",
    "{}.groupby(level=0).transform('mean')",
]
FACTS = ["works", "(~works)", '(code == "01")', 'code.isin(["01", "10"])', "b.isna()"]


def own(values):
    return values * 2 + 1


def above(first, second):
    return np.where(np.isnan(first), np.nan, first > second)


def either(condition, first, second):
    return np.where(
        np.isnan(condition) & (first != second), np.nan, np.where(condition, first, second)
    )


def random_term(rng, depth):
    """Return a term, its twin, and whether it looks at other rows."""
    kind = rng.choice(["own", "others", "operator", "where", "compare"]) if depth else "leaf"
    if kind in ("leaf", "others"):
        text = rng.choice(LEAVES)
        if kind == "others":
            text = rng.choice(OTHER_ROWS).format(rng.choice(["a", "b", "k"]))
        return text, text, kind == "others"
    parts = [random_term(rng, rng.integers(depth)) for _ in range(3)]
    fact = rng.choice(FACTS)
    forms = {
        "own": [(form, form) for form in OWN_ROW],
        "operator": [(f"({{}} {sign} {{}})",) * 2 for sign in "+-*"],
        "where": [
            (f"np.where({fact}, {{}}, {{}})",) * 2,
            ("np.where({} > 2.1, {}, {})", "either(above({}, 2.1), {}, {})"),
        ],
        "compare": [("(({} > 1.3) * {})", "(above({}, 1.3) * {})")],
    }[kind]
    form, twin = forms[rng.integers(len(forms))]
    texts, twins, others = zip(*parts[: form.count("{}")], strict=True)
    return form.format(*texts), twin.format(*twins), any(others)


def random_frames(rng):
    """Return a frame of assorted types, and the same in plain ones."""
    plain = pd.DataFrame(
        {
            "a": rng.integers(-40, 80, ROWS) / 8,
            "b": np.where(rng.random(ROWS) < 0.15, np.nan, rng.normal(2, 1, ROWS)),
            "k": rng.integers(1, 120, ROWS).astype(float),
            "code": rng.choice(["01", "02", "10"], ROWS),
            "works": rng.random(ROWS) < 0.6,
            "day": pd.date_range("2020", periods=ROWS, freq="11D"),
            "g": np.arange(ROWS) // 5,
            "noise": rng.normal(size=ROWS),
        }
    )
    plain.index = [
        plain.index,
        plain.index % 7,
        pd.Index([f"row {i}" for i in plain.index]),
        pd.MultiIndex.from_arrays([plain.index // 4, plain.index % 4]),
    ][rng.integers(4)]
    plain = [plain, plain[::-1], plain.sample(frac=1, random_state=rng), plain.sort_values("k")][
        rng.integers(4)
    ]
    plain = plain.assign(row=np.arange(ROWS))
    return plain.astype({n: kinds[rng.integers(len(kinds))] for n, kinds in TYPES.items()}), plain


def check_predictions(res, data, rows, rng):
    """Return whether every selection of rows could be predicted."""
    fitted, answered = pd.Series(res.fittedvalues.to_numpy(), rows), []
    selections = [np.arange(ROWS), rows[:1], rows[-3:], rows[::-1], rng.choice(rows, 5)]
    for chosen in selections:
        try:
            found = pd.Series(res.predict(data.iloc[chosen]).to_numpy(), chosen)
        except InputError as error:
            assert "other rows" in str(error)
            answered.append(False)
            continue
        found = found[found.index.isin(rows)]
        assert_allclose(found, fitted[found.index], rtol=1e-5, atol=1e-6)
        answered.append(True)
    assert answered[0], "the frame of the fit is always accepted"
    return all(answered)


def compare(rng):
    """Check one formula, and return whether statsmodels gave a sample to check it on."""
    data, plain = random_frames(rng)
    (y, y_twin, _), (x, x_twin, others) = random_term(rng, 2), random_term(rng, 3)
    with np.errstate(all="ignore"):
        expected = smf.ols(f"I({y_twin}) ~ 0 + I({x_twin}) + row", plain)
    if len(expected.endog) < 10 or len(np.unique(expected.exog[:, 0].round(6))) < 3:
        return False
    model = ClusterKernelReg.from_formula(f"I({y}) ~ I({x})", data, groups="g")
    rows = expected.exog[:, 1].astype(int)
    described = f"{y} ~ {x} on {data.dtypes.to_dict()}"
    assert model.groups.index.equals(data.index[rows]), described
    assert_allclose(model.endog, expected.endog, 1e-5, 1e-6, err_msg=described)
    assert_allclose(model.exog[:, 0], expected.exog[:, 0], 1e-5, 1e-6, err_msg=described)
    res = model.fit(np.ptp(model.exog))
    res = pickle.loads(pickle.dumps(res)) if rng.random() < 0.5 else res
    assert check_predictions(res, data, rows, rng) or others, described
    return True


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UndefinedEstimateWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is undefined in", DataWarning)
        assert sum(compare(rng) for _ in range(TERMS)) >= TERMS * 0.7
