"""Every example in the docs runs, and every printed figure is current."""

import ast
import doctest
import re
import runpy
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import clusternp
from clusternp import simulation
from tests.samples import ROOT, tolerate_thin_data


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/*/*.md"))]
PAGES = [page for page in MANUAL if blocks(page, "python")]
TUTORIAL = ROOT / "docs/guide/tutorial.ipynb"


def title_of(page):
    return "_".join(page.relative_to(ROOT).with_suffix("").parts)


def run_as_notebook(page):
    """Run a page, and return what it prints, what its bare lines show, and its variables."""
    printed, values, names = [], [], {"__name__": "example"}
    names["print"] = lambda thing: printed.append(f"{thing}\n")
    for statement in ast.parse("\n".join(blocks(page, "python"))).body:
        if isinstance(statement, ast.Expr):
            values.append(eval(compile(ast.Expression(statement.value), str(page), "eval"), names))
        else:
            exec(compile(ast.Module([statement], []), str(page), "exec"), names)
    return printed, [*values, *names.values()]


def is_part_of_another(line, lines):
    shown = ~np.isnan(line)
    whole = [each for each in lines if len(each) == len(line) and not np.isnan(each).any()]
    return 0 < shown.sum() < len(line) and any((each[shown] == line[shown]).all() for each in whole)


def numbers_in(thing):
    """Return the numbers that a reader would look at, or None if it is not a result."""
    if isinstance(thing, Figure):
        lines = [line.get_ydata() for ax in thing.axes for line in ax.lines]
        # A solid curve leaves out the stretch where the dotted one under it shows.
        lines = [each for each in lines if not is_part_of_another(each, lines)]
        fills = [
            path.vertices for ax in thing.axes for c in ax.collections for path in c.get_paths()
        ]
        return np.concatenate([[], *map(np.ravel, lines or fills)])
    if hasattr(type(thing), "summary_frame") and not isinstance(thing, type):
        thing = thing.summary_frame()
    if isinstance(thing, pd.DataFrame):
        thing = thing.select_dtypes("number")
    is_array = isinstance(thing, np.ndarray) and thing.dtype != object
    is_table = is_array or isinstance(thing, pd.DataFrame | pd.Series)
    return np.ravel(np.asarray(thing, dtype=float)) if is_table else None


@tolerate_thin_data
@pytest.mark.filterwarnings("ignore:The estimate is NaN at . of")
@pytest.mark.filterwarnings("ignore:Dropped 1105 rows in levels")
@pytest.mark.parametrize("page", PAGES, ids=title_of)
def test_examples_run_and_give_numbers(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed, things = run_as_notebook(page)
    results = [numbers for numbers in map(numbers_in, things) if numbers is not None]
    assert results and all(len(each) and np.isnan(each).mean() < 0.1 for each in results)
    assert all(re.search(r"\d\.\d", text) and not re.search(r"\bnan\b", text) for text in printed)
    assert set(blocks(page, "text")) <= set(printed)


@pytest.mark.parametrize("page", MANUAL, ids=title_of)
def test_links_and_pictures_lead_to_files(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r'(?:\]\(|src=")(?!http)([\w./]+)', text)
    assert [each for each in targets if not (page.parent / each).exists()] == []


def test_the_quickstart_prints_the_readmes_summary_and_saves_the_figure(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    assert capsys.readouterr().out == "".join(blocks(ROOT / "README.md", "text"))
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorial_runs(monkeypatch):
    # The kernel would inherit a backend that shows no figures.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(TUTORIAL, 4), timeout=300).execute()
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert "image/png" in shown and "text/html" in shown


@pytest.mark.parametrize(
    "model", [clusternp.ClusterKernelReg, clusternp.ClusterKDE, clusternp.ClusterRD]
)
def test_docstring_examples(model):
    found = doctest.testmod(sys.modules[model.__module__])
    assert found.attempted and not found.failed


def test_the_tables_match_the_stored_results():
    run = subprocess.run(
        [sys.executable, ROOT / "benchmarks/tables.py", "--check"], capture_output=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    "module", [clusternp, clusternp.datasets, clusternp.exceptions, simulation]
)
def test_everything_public_is_documented(module):
    reference = (ROOT / "docs/reference/api.rst").read_text()
    for name in set(module.__all__) - {"__version__"}:
        thing = getattr(module, name)
        # A dataclass without a docstring is given its signature as one.
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name
        listed = rf":: {module.__name__}(\.{name}\b|\n)|automodule:: {module.__name__}\.{name}\n"
        assert re.search(listed, reference), name
        for owner in thing.__mro__ if isinstance(thing, type) else ():
            for title, member in vars(owner).items():
                is_method = callable(member) or hasattr(member, "__get__")
                if owner.__module__.startswith("clusternp") and is_method and title[0] != "_":
                    assert getattr(thing, title).__doc__, f"{name}.{title}"


def test_ci_runs_the_readmes_test_command():
    (command,) = [
        line
        for block in blocks(ROOT / "README.md", "sh")
        for line in block.splitlines()
        if "pytest" in line
    ]
    assert command in (ROOT / ".ci/run").read_text()
