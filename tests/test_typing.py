"""What a type checker makes of the docs' examples, and of each call that users make."""

import re
import subprocess
import sys

import nbformat
import pytest

from tests.samples import ROOT
from tests.test_docs import PAGES, TUTORIAL, blocks, title_of

TYPES = """
from typing import Any, assert_type

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, Contrast, Prediction

data = pd.DataFrame()
res = ClusterKernelReg.from_formula("y ~ x", data, groups="g", degree=0).fit()
arms = ClusterKernelReg.from_formula("y ~ x", data, groups="g", by="arm").fit()
kde = ClusterKDE(data["x"], data["g"]).fit()
kdes = ClusterKDE(data["x"], data["g"], by=data["arm"]).fit()
effect = ClusterKernelReg.from_formula("y ~ x", data, groups="g", effect_of="d").fit()
rd = clusternp.ClusterRD.from_formula("y ~ x", data, treatment="d").fit()
loaded = clusternp.load("fit.cnp")

assert_type(res.model.fit().model.degree, int)
assert_type(res.predict(), pd.Series)
assert_type(res.predict(data), pd.Series)
assert_type(kde.predict({"x": [1]}), pd.Series)
assert_type(res.predict([1.0, 2.0]), NDArray[Any])
assert_type(kde.predict(np.ones(2)), NDArray[Any])
assert_type(arms[1].average_derivative(), Contrast)
assert_type(effect.baseline.average_effect(), Contrast)
assert_type(rd.first_stage.model.fit().conf_int(), tuple[float, float])
assert_type(kdes.difference(0, 1), Prediction)
assert_type(loaded.summary_frame(), pd.DataFrame)
assert_type(loaded.plot_fit(), Figure)
assert_type(loaded.plot_cv(), Figure)
assert_type(res.plot_variance(), Figure)
assert_type(res.plot_bandwidths(), Figure)
assert_type(arms.plot_difference(0, 1), Figure)

res.model.fit().sumary()  # refused
arms.sumary()  # refused
arms[1].sumary()  # refused
arms.get_prediction()  # refused
res.baseline  # refused
rd.test_density().sumary()  # refused
kde.resid  # refused
kdes[0].resid  # refused
loaded.sumary()  # refused
res.plot_fit(bnd=True)  # refused
res.model.fit(bias="robst")  # refused
ClusterKDE.from_formula("~ x", data, groups="g", kernl="uniform")  # refused
"""


def examples():
    found = {title_of(page): "\n".join(blocks(page, "python")) for page in PAGES}
    cells = nbformat.read(TUTORIAL, 4).cells
    found["tutorial"] = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    found["quickstart"] = (ROOT / "docs/examples/quickstart.py").read_text(encoding="utf-8")
    return found


def lines_with(text, source):
    return {number for number, line in enumerate(source.split("\n"), 1) if text in line}


def test_a_type_checker_accepts_the_examples_and_flags_every_slip(tmp_path):
    pytest.importorskip("mypy")
    programs = {f"example_{name}": source for name, source in examples().items()}
    programs |= {
        f"{name}_misspelt": source.replace(".summary(", ".sumary(")
        for name, source in programs.items()
        if ".summary(" in source
    }
    programs["calls"] = TYPES
    for name, source in programs.items():
        (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
    options = ["--follow-imports=silent", "--allow-untyped-defs", f"--cache-dir={tmp_path}/cache"]
    command = [sys.executable, "-m", "mypy", *options, *tmp_path.glob("*.py")]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    flagged = {(name, int(line)) for name, line in re.findall(r"(\w+)\.py:(\d+): error", report)}
    expected = {
        (name, line)
        for name, source in programs.items()
        for line in lines_with(".sumary(", source) | lines_with("# refused", source)
    }
    assert len(expected) > 15 and flagged == expected, report
