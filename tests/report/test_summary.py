import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from clusternp import ClusterKDE, ClusterKernelReg, compare_fits, datasets
from clusternp.estimators.regression.curve import Curve
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from clusternp.simulation import paper_design
from tests.samples import survey, tolerate_thin_data

DATA = survey()
AWKWARD = {"y": "<b>x</b>", "x": "a_b & 50%", "z": "$x$", "g": "=1+1"}
SYMBOLS = ["Εισόδημά ΐς", "CO₂ xᵢ⁴", "a ≈ b ≠ ∞", "x̂ β̂ é", "wąż Þórð", "$β"]


def fit(data=DATA, formula="y ~ x", bw="cr-cv", **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g").fit(bw, **options)


def awkward_fit():
    data = DATA.rename(columns=AWKWARD)
    return ClusterKernelReg(data["<b>x</b>"], data[["a_b & 50%", "$x$"]], data["=1+1"]).fit(
        [0.5, 1]
    )


@tolerate_thin_data
def test_the_summary_shows_the_design_and_the_frames_numbers():
    res = fit(formula="y ~ x + z", bw=[0.5, 1], at=[[0, 2], [2.5, 2]])
    summary, row = res.summary(), res.summary_frame().iloc[0]
    facts = dict(summary.tables[0].data)
    assert isinstance(summary, Summary)
    assert (facts["Cluster-level"], facts["Clusters"]) == ("z", "40 (g)")
    assert (facts["Bandwidth used"], facts["Half-width"]) == ("0.5, 1", "1.118, 2.236")
    assert facts["λ̂"].startswith(f"{res.lambda_:.4g}")
    header, first, second = summary.tables[1].data
    assert header[-3:] == ["95% CI", "95% CI_CR", "95% CI_λ"] and second[2] == "b"
    for cell, name in zip(first[-3:], ["iid", "cr", "lambda"], strict=True):
        assert cell == f"[{row[name + '_ci_lower']:.3f}, {row[name + '_ci_upper']:.3f}]"


@pytest.mark.parametrize("scale", [1e-9, 1, 1e13])
@pytest.mark.parametrize("name", ["x", "a very long name " * 9])
def test_text_stays_within_100_columns(scale, name):
    exog = (DATA[["x", "z", "w"]] * scale + 1e5 * scale).rename(columns={"x": name})
    res = ClusterKernelReg(DATA.y * scale, exog, DATA.g).fit(scale, cov_type="cr3")
    text = str(res.summary())
    assert max(map(len, text.splitlines())) <= 101 and "95% jackknife" in text
    assert all(len(line) <= 100 for line in text.splitlines() if "λ̂" not in line)


def test_users_text_stays_text():
    summary = awkward_fit().summary()
    assert "<b>" not in summary.as_html()
    assert all(html.escape(name) in summary.as_html() for name in AWKWARD.values())
    for escaped in (r"\textless{}b\textgreater{}x", r"a\_b \& 50\%", r"\$x\$", r"\hat\lambda"):
        assert escaped in summary.as_latex()
    formula = ClusterKDE(DATA.x.rename("=1+1"), DATA.g).fit(1).summary().as_csv()
    cells = [cell for row in csv.reader(io.StringIO(formula)) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "'-")) for cell in cells)


def test_it_stays_text_in_a_table_taken_alone():
    facts, values, _ = awkward_fit().summary().tables
    assert "<b>" not in facts.as_html() and "&lt;b&gt;x" in facts._repr_html_()
    assert r"a\_b \& 50\%" in values.as_latex_tabular() and "<b>x</b>" in facts.as_text()
    rows = list(csv.reader(io.StringIO(values.as_csv()), skipinitialspace=True))
    assert [[cell.strip() for cell in row] for row in rows[-8:]] == values.data[-8:]
    assert "'=1+1" in ClusterKDE(DATA.x.rename("=1+1"), DATA.g).fit(1).summary().tables[0].as_csv()


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_edits_to_the_tables_show(form):
    summary = fit(bw=0.5).summary()
    del summary.tables[0]
    summary.tables[0].title, summary.tables[0][0][0].data = "My title", "income"
    summary.tables.append(SimpleTable([[1.234, 2, 3]], ["a", "b", "c"], data_fmts=["%.1f"]))
    text = getattr(summary, form)()
    assert "Rows dropped" not in text and all(w in text for w in ("My title", "income", "3.0"))


def test_symbols_become_latex_commands():
    written = compare_fits({"ά₂≈": fit(bw=1)}, [0]).as_latex()
    assert r"$\acute{\alpha}$\textsubscript{2}$\approx$" in written


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    parts = [awkward_fit().summary(), fit().summary(), compare_fits({"[β]^2\\": fit()}, [0, 1])]
    parts.append(compare_fits(dict.fromkeys(SYMBOLS, fit(bw=1)), [0]))
    body = "\n".join(part.as_latex() for part in parts)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "a.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-1000:]


def test_everything_displays_in_a_notebook():
    res = fit()
    shown = [res, res.summary(), res.bandwidth, res.get_prediction([0]), res.test_flat(rng=0)]
    for thing in [*shown, res.average_derivative()]:
        assert "<table" in thing._repr_html_() and " object at " not in repr(thing)


def test_fits_go_side_by_side():
    fits = {
        "narrow": fit(bw=0.2),
        "<wide>": fit(formula="y ~ np.arcsinh(x)", bw=0.5, cov_type="cr3"),
    }
    table = compare_fits(fits, {"x": [1, 0.5, 1]}).tables[0].data
    assert table[0] == ["", "narrow", "<wide>"] and table[-1] == ["Interval", "CI_λ", "jackknife"]
    found = [res.get_prediction({"x": 0.5}) for res in fits.values()]
    assert table[3] == ["x = 0.5", *(f"{each.predicted[0]:.3f}" for each in found)]
    assert table[4] == ["", *(f"({each.se[0]:.3f})" for each in found)]


def test_each_row_of_a_comparison_is_labelled_with_its_own_point():
    fits = [fit(bw=0.5), fit(formula="y ~ z", bw=1)]
    with pytest.warns(UndefinedEstimateWarning):
        rows = compare_fits(fits, {"x": [0.5, np.nan], "z": 2}).tables[0].data
    assert [rows[1][0], rows[3][0]] == ["x = 0.5, z = 2", "x = nan, z = 2"]
    assert rows[1][2] == rows[3][2] == f"{fits[1].predict([2])[0]:.3f}"
    crossed = {"x": pd.Series([0.5, 1.0]), "z": pd.Series([3.0, 2.0], index=[1, 0])}
    assert compare_fits(fits, crossed).tables[0].data[1] == rows[1]
    with pytest.raises(InputError, match="different points"):
        compare_fits(fits, None)


def test_too_long_a_comparison_is_refused_before_any_work(monkeypatch):
    res = fit(bw=0.5)
    monkeypatch.setattr(Curve, "evaluate", None)
    with pytest.raises(InputError, match="30000 points is over the limit"):
        compare_fits([res], np.zeros(30_000))


def test_stars_follow_each_points_own_test():
    res = fit(bw=0.3, cov_type="cr3")
    points = np.linspace(-0.2, 0.2, 21)
    pvalues = res.get_prediction(points).t_test(np.eye(21)).pvalue
    cells = [row[1] for row in compare_fits([res], points, stars=True).tables[0].data[1:43:2]]
    expected = (pvalues[:, None] < [0.1, 0.05, 0.01]).sum(axis=1)
    assert [cell.count("*") for cell in cells] == expected.tolist() and len(set(expected)) > 2


def paper_fit(setup=1, bw="cr-cv", largest=20, **options):
    design = paper_design(setup, rho_e=0.5, sizes=[20] * 99 + [largest])
    model = ClusterKernelReg(*design.draw(np.random.default_rng(0)))
    return model.fit(bw, bw_window=design.window, **options)


def test_notes_stay_quiet_on_healthy_data():
    village = datasets.load_village_survey()
    fits = [
        paper_fit(),
        ClusterKernelReg(village.food_share, village.log_income, village.village).fit("cr-cv"),
        ClusterKDE(village.log_income, village.village).fit("cr-cv"),
    ]
    for res in fits:
        (verdict,) = res.notes
        assert verdict.startswith("Bias: undersmoothed")
        assert res.diagnostics().ok.all()


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"bw": 0.15}, "estimated bias exceeds"),
        ({"setup": 2}, r"disagree.*Next step: report the default"),
        ({"bw": "cr-rot", "largest": 100}, "too large for a rule of thumb"),
        ({"bw": 0.2, "largest": 400}, "Clusters are large"),
        ({"bias": "robust"}, "Bias: corrected"),
    ],
)
def test_notes_appear_when_they_apply(options, note):
    assert re.search(note, " ".join(paper_fit(**options).notes))


@pytest.mark.parametrize(
    ("options", "intervals"),
    [
        ({"bw": "cr-cv"}, ["95% CI", "95% CI_CR", "95% CI_λ"]),
        ({}, ["95% jackknife"]),
    ],
)
def test_the_papers_fit_shows_three_intervals_and_any_other_its_own(options, intervals):
    res = ClusterKernelReg.from_formula(
        "lifeExp ~ np.log(gdpPercap)", datasets.load_gapminder(), "country"
    ).fit(**options)
    text = str(res.summary())
    assert [cell for cell in res.summary().tables[1].data[0] if "%" in cell] == intervals
    assert (
        str(res.summary().tables[1]).count("std err") == 1
        and max(map(len, text.split("\n"))) <= 100
    )
    assert "lambda_se" in res.summary_frame()


def test_a_row_far_smaller_than_the_others_keeps_its_digits():
    data = survey().eval("y = exp(y / 9 - 4 * x)")
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", family="poisson").fit(
        at=[-2, -1.5, -1, 1.5]
    )
    expected = res.summary_frame().iloc[-1]
    _, estimate, se, *_ = res.summary().tables[1].data[-1]
    assert float(estimate) == pytest.approx(expected["mean"], rel=0.02)
    assert float(se) == pytest.approx(expected["mean_se"], rel=0.05)


def test_a_bandwidth_in_the_tens_of_thousands_is_written_out():
    data = survey()
    text = str(ClusterKernelReg(data.y, 1e5 * data.x, data.g).fit(23456.0).summary())
    assert re.search(r"Bandwidth used +23460\n", text) and "e+" not in text


@tolerate_thin_data
def test_a_summary_of_few_values_is_at_them():
    data = survey(clusters=80).assign(x=lambda d: (2 * d.x).round().clip(-3, 3))
    model = ClusterKernelReg.from_formula("y ~ x", data, "g")
    effect = ClusterKernelReg.from_formula(
        "y ~ x", data, "g", effect_of=data.arm == "treated"
    ).fit()
    for res in (model.fit(), effect):
        x, estimate = np.array([row[:2] for row in res.summary().tables[1].data[1:]], float).T
        assert x.tolist() == list(range(-3, 4))
        assert estimate == pytest.approx(res.predict(x), abs=0.005)
