"""Whatever the frame: the clean result, a flagged NaN, or one of our own errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clusternp.exceptions import ClusterNPWarning, InputError
from tests.data.routes import ROUTES, by_formula, every_route, numbers
from tests.samples import survey, tolerate_thin_data

TYPES = [float, object, "Float64", "double[pyarrow]", "string"]
POISONS = [np.inf, "1,5", ".", "12%", pd.Timestamp("2020"), [1], 1j]


def outcome(route, data, bw):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ClusterNPWarning)
        res = route(data).fit(bw)
        table, text = res.summary_frame(), str(res.summary())
    if table[["mean", "mean_se"]].isna().any(axis=None):
        assert "NaN" in text and any("NaN" in str(warning.message) for warning in caught)
    return table[["x", "mean", "mean_se"]].to_numpy()


@settings(max_examples=150)
@given(
    route=st.sampled_from(ROUTES),
    seed=st.integers(0, 1000),
    rows=st.integers(1, 60),
    digits=st.sampled_from([0, 1, 6]),
    types=st.tuples(*[st.sampled_from(TYPES)] * 3),
    gaps=st.sampled_from([0, 0.1, 0.6]),
    poison=st.sampled_from([None] * 20 + POISONS),
    bw=st.sampled_from(["cr-cv", "cv", "rot", 0.05, 0.7]),
)
def test_untidy_frames(route, seed, rows, digits, types, gaps, poison, bw):
    rng = np.random.default_rng(seed)
    clean = survey(seed, 20, 6)[["y", "x", "g"]][:rows].astype(float).round({"x": digits})
    clean = clean.mask(rng.random(clean.shape) < gaps / 3)
    untidy = clean.astype(dict(zip("yxg", types, strict=True))).sample(frac=1, random_state=seed)
    untidy.index = rng.integers(0, 5, len(untidy))
    complete = np.flatnonzero(untidy.notna().all(axis=1))
    clean = clean.dropna(subset=["x", "g"] if "density" in route.__name__ else None)
    if poison is not None and len(complete):
        values = untidy["x"].tolist()
        values[complete[0]] = poison
        with pytest.raises(InputError, match="'x' (holds|is infinite)"):
            route(untidy.assign(x=pd.Series(values, untidy.index, object)))
    elif clean.g.nunique() < 2 or clean.x.nunique() < 2:
        with pytest.raises(InputError, match="No rows are left|only one cluster|is constant"):
            route(untidy)
    else:
        expected = outcome(route, clean, bw)
        assert_allclose(outcome(route, untidy, bw), expected, rtol=1e-5, atol=1e-6)
        assert bw == 0.05 or np.isfinite(expected[:, 1]).any()


FILE = survey()[["y", "x", "g"]].assign(x=lambda d: 1000 * d.x).round(3)
FILE["g"] = "Bélém " + FILE["g"].astype(str)


@tolerate_thin_data
@every_route
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ",")])
def test_csv_dialects(route, encoding, sep, decimal, tmp_path):
    dialect = {"encoding": encoding, "sep": sep}
    FILE.to_csv(tmp_path / "a.csv", index=False, decimal=decimal, **dialect)
    read = pd.read_csv(tmp_path / "a.csv", decimal=decimal, **dialect)
    assert_allclose(numbers(route(read), 400), numbers(route(FILE), 400))
    if decimal == ",":
        with pytest.raises(InputError, match="Column '[xy]'.*decimal="):
            route(pd.read_csv(tmp_path / "a.csv", **dialect))


def test_a_wrong_separator_is_named(tmp_path):
    FILE.to_csv(tmp_path / "a.csv", index=False, sep=";")
    with pytest.raises(InputError, match="'y;x;g'.*sep="):
        by_formula(pd.read_csv(tmp_path / "a.csv"))


@pytest.mark.parametrize("title", ["Survey of 2020,,", "Survey of 2020"])
def test_a_title_above_the_header_is_named(title, tmp_path):
    (tmp_path / "a.csv").write_text(f"{title}\n{FILE.to_csv(index=False)}", encoding="utf-8")
    with pytest.raises(InputError, match="'Survey of 2020'.*skiprows= or header="):
        by_formula(pd.read_csv(tmp_path / "a.csv"))


@tolerate_thin_data
def test_excel(tmp_path):
    mixed = FILE.astype({"x": object})
    mixed.loc[::3, "x"] = mixed.x[::3].map(str)
    mixed.to_excel(tmp_path / "a.xlsx", index=False)
    assert_allclose(
        numbers(by_formula(pd.read_excel(tmp_path / "a.xlsx")), 400), numbers(by_formula(FILE), 400)
    )
    mixed.loc[0, "x"] = "1.234,5"
    mixed.to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match="'x'.*'1.234,5'"):
        by_formula(pd.read_excel(tmp_path / "a.xlsx"))


@tolerate_thin_data
def test_stata_labels_and_missing_values(tmp_path):
    data = survey()[["y", "x", "g"]].assign(
        x=lambda d: (3 * d.x + 6).round(), y=lambda d: d.y.where(d.index > 3)
    )
    path, villages = tmp_path / "a.dta", {g: f"village {g}" for g in range(40)}
    data.to_stata(path, write_index=False, value_labels={"g": villages})
    assert_allclose(numbers(by_formula(pd.read_stata(path))), numbers(by_formula(data)))
    with pytest.raises(InputError, match="'y' holds Stata's missing code"):
        by_formula(pd.read_stata(path, convert_missing=True))
    data.to_stata(path, write_index=False, value_labels={"x": {0: "none"}})
    with pytest.raises(InputError, match="'x' is a category.*convert_categoricals=False"):
        by_formula(pd.read_stata(path))
