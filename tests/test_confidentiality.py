"""A saved file holds nothing of the rows that its fit did not use."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg, ClusterRD
from tests.samples import REFERENCE, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey().assign(
    y=lambda d: d.y.where(d.index % 11 > 0),
    w=lambda d: d.w.where(d.index % 13 > 0, 0),
    arm=lambda d: d.g % 2,
    village=lambda d: d.g.map("<village {}>".format),
    name=lambda d: pd.Categorical(d.index.map("<person {}>".format)),
    secret=lambda d: np.exp(d.x),
)
DATA = DATA.set_index(pd.CategoricalIndex(DATA["name"].rename(None)))
USED = DATA.y.notna() & (DATA.w > 0) & (DATA.g > 1)


def found_in(content, values):
    """Mark the values whose bytes, or whose text, occur."""
    spelt = [v.encode() if isinstance(v, str) else np.float64(v).tobytes() for v in values]
    return np.array([each in content for each in spelt])


@pytest.mark.parametrize(
    "term",
    [
        "secret",
        "np.log(secret)",
        "center(secret)",
        "scale(secret)",
        'I(secret + (name == "nobody"))',
    ],
)
@pytest.mark.parametrize("level", [None, 1])
def test_only_the_rows_used_are_saved(term, level, tmp_path):
    options = {"groups": "village", "weights": "w", "by": "arm", "subset": DATA.g > 1}
    res = ClusterKernelReg.from_formula(f"y ~ {term}", DATA, **options).fit(3)
    res, mine = (res, USED) if level is None else (res[level], USED & (DATA.arm == level))
    res.save(tmp_path / "fit.cnp")
    for content in ((tmp_path / "fit.cnp").read_bytes(), pickle.dumps(res)):
        for column in ("secret", "name"):
            assert (found_in(content, DATA[column]) == mine).all()
        assert (found_in(content, DATA.village) == DATA.village.isin(DATA.village[mine])).all()
    back, new = clusternp.load(tmp_path / "fit.cnp"), DATA[mine][:3]
    assert_allclose(back.predict(new), res.predict(new), rtol=0)
    assert back.model.groups.tolist() == DATA.village[mine].tolist()
    if level is not None:
        bands = (each.get_prediction(cov_type="cr1").conf_band(rng=0) for each in (back, res))
        assert_allclose(*bands, rtol=0)


def test_the_outcomes_own_variables_are_not_saved():
    res = ClusterKernelReg.from_formula("I(secret > 1) ~ z", DATA, groups="g").fit(1)
    assert not found_in(pickle.dumps(res), DATA.secret).any()


def test_a_list_that_serves_as_a_column_is_saved_as_one():
    secrets = DATA.secret.tolist()
    res = ClusterKernelReg.from_formula("y ~ np.log(secrets)", DATA, groups="g").fit(1)
    content = pickle.dumps(res)
    assert (found_in(content, secrets) == DATA.y.notna()).all()
    assert not found_in(content, map(repr, secrets)).any()


def test_a_level_of_an_older_file_is_saved_without_the_others():
    res = clusternp.load(REFERENCE / "version1_levels.cnp")
    content = pickle.dumps(res["treated"])
    assert found_in(content, res["treated"].model.exog[:, 0]).all()
    assert not found_in(content, res["control"].model.exog[:, 0]).any()


def test_controls_are_saved_for_the_rows_used_and_effects_without_their_ids():
    options = {"weights": "w", "subset": DATA.g > 1, "controls": "secret", "absorb": "village"}
    res = ClusterKernelReg.from_formula("y ~ w", DATA, groups="g", **options).fit(1)
    assert (found_in(pickle.dumps(res), DATA.secret) == USED).all()
    assert not found_in(pickle.dumps(res), DATA.village).any()


def test_a_discontinuity_saves_none_of_the_data_that_it_keeps_for_balance_tests():
    res = ClusterRD.from_formula("y ~ x", DATA, "g", weights="w", subset=DATA.g > 1).fit()
    for content in map(pickle.dumps, (res, res.model, res.test_balance("secret"))):
        assert not found_in(content, DATA.secret).any()
        assert not found_in(content, DATA.x[~USED]).any()
    assert found_in(pickle.dumps(res), DATA.x[USED]).all()
