"""A saved file holds nothing of the rows that its fit did not use."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg, ClusterRD
from clusternp.exceptions import InputError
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


PLAIN = survey(clusters=60).assign(
    event=lambda d: np.sin(d.index**2) > 0.8, half=lambda d: d.index % 2
)
PLAIN = PLAIN.set_axis(PLAIN.index.map("<person {}>".format))
AT = [-0.6, 0.1, 0.9, 50.0]


def regression(formula="y ~ x", groups="g", **options):
    return ClusterKernelReg.from_formula(formula, PLAIN, groups, **options)


PREDICTIONS = {
    "default": lambda: regression().fit().get_prediction(AT),
    "the paper's": lambda: regression().fit("cr-cv").get_prediction(AT),
    "two ways": lambda: (
        regression(groups=["g", np.arange(len(PLAIN)) % 20]).fit().get_prediction(AT)
    ),
    "controls": lambda: (
        regression(controls="w", absorb="g").fit().get_prediction(AT, relative_to=0)
    ),
    "difference": lambda: regression(by="half").fit().difference(1, 0, AT),
    "density": lambda: clusternp.ClusterKDE(PLAIN.x, PLAIN.g).fit().get_prediction(AT),
    "rare": lambda: regression("event ~ x").fit().get_prediction(AT),
    "logit": lambda: regression("event ~ x", family="binomial").fit().get_prediction(AT),
    "its slope": lambda: (
        regression("event ~ x", family="binomial").fit().get_prediction(AT, deriv=1)
    ),
}


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UndefinedEstimateWarning")
@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_pickled_prediction_has_its_numbers_and_no_rows(name):
    found = PREDICTIONS[name]()
    content = pickle.dumps(found)
    for values in PLAIN.index, PLAIN.x, PLAIN.y:
        assert not found_in(content, values).any()
    back, contrasts = (
        pickle.loads(pickle.dumps(pickle.loads(content))),
        [[1, 0, -2, 0], [0, 1, 0, 0]],
    )
    pd.testing.assert_frame_equal(back.summary_frame(), found.summary_frame(), rtol=1e-10)
    for use in (
        lambda p: p.conf_int(0.01),
        lambda p: p.cov(),
        lambda p: p.conf_band(0.1, rng=0),
        lambda p: p.t_test(contrasts).se,
        lambda p: p.t_test(contrasts).df,
    ):
        assert_allclose(use(back), use(found), rtol=1e-9, atol=1e-14)
    for use in (lambda p: p.conf_int(0.04), lambda p: p.conf_band(rng=1, method="multiplier")):
        assert np.nanmax(np.abs(use(back) - use(found)) / found.se[:, None]) < 0.05
    with pytest.raises(InputError, match="holds no rows"):
        back.conf_int(method="bootstrap")


def test_a_copy_of_a_prediction_keeps_its_bootstrap():
    found = regression().fit().get_prediction(AT[:3])
    for clone in copy.copy(found), copy.deepcopy(found):
        assert_allclose(*(p.conf_int(method="bootstrap", rng=1) for p in (clone, found)))


def test_pickled_contrasts_and_tests_hold_no_rows():
    res, cutoff = regression().fit(), ClusterRD.from_formula("y ~ x", PLAIN, "g").fit()
    tests = [res.test_difference(0.1, 0.9), res.average_derivative(), res.test_linear(rng=0)]
    tests += [res.test_monotone("increasing", rng=0), cutoff.test_density(), res.bandwidth]
    content = pickle.dumps([*tests, cutoff.test_balance("z"), cutoff.placebo_cutoffs([0.5])])
    assert not found_in(content, PLAIN.index).any() and not found_in(content, PLAIN.y).any()
    # A stretch is named by its two ends and its median.
    assert found_in(content, PLAIN.x).sum() <= 5
