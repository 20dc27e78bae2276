"""Where and when progress is shown."""

import io
import sys
from types import SimpleNamespace

import nbformat
import pytest
from nbclient import NotebookClient

from clusternp import ClusterKernelReg, _options
from clusternp.engine import progress, runtime
from tests.samples import survey


class Terminal(io.StringIO):
    def isatty(self):
        return True


def fit(setting):
    data = survey()
    return ClusterKernelReg(data.y, data.x, data.g).fit(progress=setting)


@pytest.mark.parametrize(
    ("delay", "setting", "in_terminal", "in_log"),
    [
        (1e9, None, False, False),
        (0, None, True, False),
        (0, False, False, False),
        (1e9, True, True, True),
    ],
)
def test_a_terminal_gets_a_bar_and_a_log_only_if_asked(
    delay, setting, in_terminal, in_log, monkeypatch
):
    monkeypatch.setattr(progress, "DELAY", delay)
    terminal, log = Terminal(), io.StringIO()
    for stream in (terminal, log):
        monkeypatch.setattr(sys, "stderr", stream)
        fit(setting)
    assert ("\rChoosing the bandwidth" in terminal.getvalue()) == in_terminal
    assert ("Choosing the bandwidth: " in log.getvalue()) == bool(log.getvalue()) == in_log


def test_a_short_step_of_a_long_call_gets_a_bar(monkeypatch):
    clock, terminal, shown = SimpleNamespace(now=1e9), Terminal(), []
    for module in progress, _options:
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(sys, "stderr", terminal)

    def steps():
        for name in "ABC":
            with progress.task(name, 1) as bar:
                clock.now += 0.9
                bar.advance()
            shown.append(f"{name}: " in terminal.getvalue())

    steps()
    _options.strict_keywords(steps)()
    assert shown == [False] * 5 + [True]


def test_a_fit_needs_no_standard_error(monkeypatch, capsys):
    expected = fit(False).bw
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", None)
    progress.Compiling().starts()
    assert fit(None).bw == expected and not capsys.readouterr().out


def test_a_notebook_gets_a_bar():
    code = (
        "from clusternp.engine import progress\n"
        "progress.DELAY = 0\n"
        "with progress.task('Work', 2) as bar: bar.advance()"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = NotebookClient(notebook, timeout=120).execute().cells[0].outputs
    assert "\rWork:  50%" in "".join(each.text for each in outputs)


@pytest.mark.parametrize("setting", [None, False])
def test_compiling_is_said_once_and_brings_no_bar(setting, monkeypatch):
    clock, compiling = [0.0], progress.Compiling()
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "compiling", compiling)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def compile_slowly(chunk):
        compiling.starts()
        clock[0] = 60
        compiling.ends()

    with runtime.runtime(2, setting):
        runtime.map_chunks(compile_slowly, range(4))
    said = sys.stderr.getvalue()
    assert said.count("is compiling") == (setting is None) and "Smoothing" not in said
