"""``groups="a:b"``: a cluster for each combination of two columns."""

import numpy as np
import pandas as pd
import pytest

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.exceptions import InputError
from tests.samples import survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=60).eval("a = g // 6").eval("b = g % 6")
DATA = DATA.assign(a="state " + DATA.a.astype(str), t=np.arange(len(DATA)) % 15)
MODELS = {
    "regression": lambda data, groups: ClusterKernelReg.from_formula("y ~ x", data, groups),
    "density": lambda data, groups: ClusterKDE.from_formula("~ x", data, groups),
    "cutoff": lambda data, groups: ClusterRD.from_formula("y ~ x", data, groups),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("joined", "single"), [("a:b", "g"), ("b : C(a)", "g"), (["a:b", "t"], ["g", "t"])]
)
def test_it_equals_a_column_of_the_combinations(name, joined, single, tmp_path):
    res, expected = (MODELS[name](DATA, groups).fit() for groups in (joined, single))
    pd.testing.assert_frame_equal(res.summary_frame(), expected.summary_frame())
    res.save(tmp_path / "fit")
    assert str(clusternp.load(tmp_path / "fit").summary()) == str(res.summary())


def test_ids_are_kept_apart_and_a_gap_in_either_drops_the_row():
    data = DATA.assign(a=np.where(DATA.g % 2, "1:2", "1"), b=np.where(DATA.g % 2, "3", "2:3"))
    data.loc[0, "a"], data.loc[1, "b"] = None, " "
    model = MODELS["regression"](data, "a:b")
    assert (model.nobs, model.n_groups, model.groups.name) == (len(data) - 2, 2, "a:b")
    assert set(model.groups) == {("1:2", "3"), ("1", "2:3")}


def test_a_column_or_index_level_of_that_name_comes_first():
    data = DATA.assign(**{"a:b": DATA.t})
    for frame in (data, data.set_index("a:b")):
        assert MODELS["regression"](frame, "a:b").n_groups == 15
    assert MODELS["regression"](DATA.set_index(["a", "b"]), "a:b").n_groups == 60


def test_slips_are_named():
    with pytest.raises(InputError, match="groups: there is no column 'bb'"):
        MODELS["regression"](DATA, "a:bb")
    with pytest.raises(InputError, match="differ only in case"):
        MODELS["regression"](DATA.assign(a=DATA.a.mask(DATA.index == 0, "State 0")), "a:b")


def test_a_file_keeps_the_types_of_the_ids_and_no_other_levels_ids(tmp_path):
    data = DATA.assign(b=pd.PeriodIndex.from_ordinals(DATA.b, freq="M"), half=DATA.g // 30)
    res = ClusterKernelReg.from_formula("y ~ x", data, "a:b", by="half").fit(0.5)[0]
    res.save(tmp_path / "fit")
    pd.testing.assert_series_equal(clusternp.load(tmp_path / "fit").model.groups, res.model.groups)
    content = (tmp_path / "fit").read_bytes()
    assert b"state 4" in content and b"state 5" not in content
