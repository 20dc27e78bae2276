"""The first step's arrays, against least squares with dummies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp.first_step.spline import curve_columns, knot_count
from clusternp.first_step.step import FirstStep
from tests.controls.refits import Refits, spline
from tests.samples import REGRESSORS, panel


def test_the_number_of_knots():
    assert [knot_count(n) for n in (8, 1000, 1001, 10**6)] == [3, 15, 16, 60]


@pytest.mark.parametrize("name", REGRESSORS)
def test_the_spline(name):
    x = REGRESSORS[name](np.exp(panel().x.to_numpy())).astype(float)
    assert_allclose(
        curve_columns(x[:, None], np.zeros(len(x), int)).toarray(), spline(x), atol=1e-9
    )


def test_each_deletion_gives_the_refitted_outcome_of_the_other_rows():
    data = panel()
    g, t = (Grouping(name, data[name].to_numpy(np.int32), data[name].nunique()) for name in "gt")
    rows = data.y.to_numpy(), data[["x"]].to_numpy(), data.w.to_numpy(), np.zeros(len(data), int)
    step = FirstStep(*rows, (g,), sparse.csr_array(data[["z"]].to_numpy()), ("z",), (g, t))
    refits, (found,) = Refits(data, data[["z"]], ["g", "t"], "w"), step.deletions
    dummies, others = step.design.swept.dummies, step.design.columns[:, : step.design.curve.start]
    pulls = found.changes(
        found.prepared(found.swept_sums(dummies.toarray().T, others.toarray().T))
    ).T
    for code in range(g.count):
        others = g.codes != code
        moved = step.y - step.part + pulls[:, code] + found.level[code]
        assert_allclose(moved[others], refits.first_step(others)[1][others], atol=1e-10)
        assert_allclose(found.own[~others], pulls[~others, code], atol=1e-12)
