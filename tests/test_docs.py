"""Every example in the docs runs, and every printed figure is current."""

import doctest
import re
import runpy
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import clusternp
from clusternp import simulation
from tests.samples import ROOT, tolerate_thin_data


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page, "python")
]


@tolerate_thin_data
@pytest.mark.filterwarnings("ignore:The estimate is NaN at . of")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": "example"})
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(page, "text"))


def test_the_quickstart_prints_the_readmes_summary_and_saves_the_figure(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    assert [capsys.readouterr().out] == blocks(ROOT / "README.md", "text")
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorial_runs():
    notebook = NotebookClient(nbformat.read(ROOT / "docs/tutorial.ipynb", 4), timeout=300).execute()
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert "image/png" in shown and "text/html" in shown


@pytest.mark.parametrize("model", [clusternp.ClusterKernelReg, clusternp.ClusterKDE])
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
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_ci_runs_the_readmes_test_command():
    (command,) = [
        line
        for block in blocks(ROOT / "README.md", "sh")
        for line in block.splitlines()
        if "pytest" in line
    ]
    assert command in (ROOT / ".ci/run").read_text()
