"""One curve per level, and the difference between two."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError, UnreliableIntervalWarning
from clusternp.inference import blocks
from clusternp.inference.scores import Scores
from tests import brute_force
from tests.samples import survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=60)


def by_arm(data=DATA, **options):
    return ClusterKernelReg.from_formula("y ~ x", data, groups="g", by="arm", **options)


def test_each_level_is_the_fit_of_its_rows():
    res = by_arm(weights="w").fit()
    assert res.levels == ["control", "treated"]
    for level, rows in DATA.groupby("arm"):
        alone = ClusterKernelReg.from_formula("y ~ x", rows, groups="g", weights="w").fit()
        pd.testing.assert_frame_equal(res.summary_frame().loc[level], alone.summary_frame())
        assert f"arm = {level}" in str(res.summary())
    wide = by_arm().fit(1.0)
    pd.testing.assert_series_equal(wide.predict(DATA), wide.fittedvalues)
    assert wide.predict({"x": [0.0], "arm": "treated"})[0] == wide["treated"].predict([0])[0]


def test_what_belongs_to_one_level_says_so():
    with pytest.raises(AttributeError, match=r"res\['control'\].get_prediction"):
        by_arm().fit(1).get_prediction([0])


@pytest.mark.parametrize("spanning", [True, False])
def test_the_difference_deletes_a_cluster_from_both_curves(spanning):
    data = DATA if spanning else DATA.assign(arm=np.where(DATA.g % 2, "treated", "control"))
    x, y, g = (data[name].to_numpy() for name in "xyg")
    treated = (data.arm == "treated").to_numpy()
    found = by_arm(data).fit(0.4).difference("treated", "control", [0, 0.5])
    changes = np.array(
        [
            brute_force.jackknife_differences(x, y, g, point, 0.4, treated)
            - brute_force.jackknife_differences(x, y, g, point, 0.4, ~treated)
            for point in (0, 0.5)
        ]
    )
    expected = brute_force.fit(x, y, 0, 0.4, weights=treated) - brute_force.fit(
        x, y, 0, 0.4, weights=~treated
    )
    assert found.predicted[0] == pytest.approx(expected)
    assert_allclose(found.cov(), changes @ changes.T)
    assert_allclose(found.se, np.linalg.norm(changes, axis=1))
    widening = np.ptp(found.conf_band(rng=0), axis=1) / np.ptp(found.conf_int(), axis=1)
    assert ((widening > 1) & (widening < 1.3)).all()


@pytest.mark.parametrize(("model", "formula"), [(ClusterKernelReg, "y ~ x"), (ClusterKDE, "~ x")])
def test_two_copies_of_the_same_clusters_differ_by_nothing(model, formula):
    twice = pd.concat([DATA.assign(arm="a"), DATA.assign(arm="b")])
    found = model.from_formula(formula, twice, groups="g", by="arm").fit(0.4).difference("a", "b")
    assert_allclose([found.predicted, found.se], 0, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: by_arm().fit(1).difference("treated", "placebo"), "not a level of arm"),
        (lambda: by_arm().fit(1).predict({"x": [0], "arm": ["Treated"]}), "not a level of arm"),
        (lambda: by_arm(DATA.assign(arm=DATA.g == 0)), "one cluster where arm is True"),
        (lambda: by_arm(DATA.assign(arm=DATA.x)), "use it as a regressor"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_plotted_difference_holds_the_other_regressor_at_its_overall_median():
    data = survey()
    res = ClusterKernelReg.from_formula("y ~ x + z", data, groups="g", by="arm").fit([0.6, 1.5])
    x, y = res.plot_difference("treated", "control", band=False).axes[1].lines[0].get_data()
    expected = res.difference("treated", "control", {"x": data.x.median(), "z": x})
    np.testing.assert_allclose(y, expected.predicted)


@pytest.mark.parametrize("model", [ClusterKernelReg, ClusterKDE])
def test_a_difference_at_many_points_never_holds_all_their_scores(model, monkeypatch):
    formula = "y ~ x" if model is ClusterKernelReg else "~ x"
    res, points = model.from_formula(formula, DATA, "g", by="arm").fit(0.5), np.linspace(-1, 1, 50)
    expected = res.difference("treated", "control", points).summary_frame()
    held, subtract = [], Scores.__sub__
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 60 * 10)
    monkeypatch.setattr(blocks, "FEWEST_POINTS", 1)
    monkeypatch.setattr(Scores, "__sub__", lambda a, b: held.append(len(a)) or subtract(a, b))
    found = res.difference("treated", "control", points).summary_frame()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)
    assert max(held) <= 10 and sum(held) == 50


def test_a_difference_keeps_the_warnings_of_either_level():
    rare = DATA.assign(y=(DATA.arm == "treated") * DATA.y + ((DATA.x > 1) & (DATA.w > 2)))
    with pytest.warns(UnreliableIntervalWarning, match="1 of 2 points.*no width"):
        by_arm(rare).fit(0.2).difference("treated", "control", [-0.5, 1.2])
    crowded = DATA.assign(g=DATA.g.where(DATA.arm == "control", DATA.index.to_numpy().clip(200)))
    with pytest.warns(UnreliableIntervalWarning, match="One cluster holds"):
        by_arm(crowded).fit(0.5).difference("treated", "control", [0])


def test_a_wrong_level_or_attribute_is_explained():
    res = by_arm().fit(1)
    with pytest.raises(KeyError, match="not a level of arm"):
        res["Treated"]
    with pytest.raises(AttributeError, match=r"use res\['control'\].bw"):
        _ = res.bw


@pytest.mark.parametrize("count", [7, 3000])
@pytest.mark.parametrize("by", ["arm", "side"])
def test_a_difference_counts_the_clusters_of_both_levels(by, count):
    data = survey(clusters=200).assign(side=lambda d: d.g % 2)
    model = ClusterKernelReg.from_formula("y ~ x", data, "g", by=by)
    res, points = model.fit("adaptive"), np.linspace(-1, 1, count)
    widths = np.array([np.sqrt(5) * res[level].bw_at(points)[:, 0] for level in res.levels])
    near = np.abs(data.x.to_numpy()[:, None] - points) < widths[1 * (data[by] == res.levels[1])]
    found = res.difference(*res.levels, points)
    assert (found.n_obs == near.sum(axis=0)).all()
    assert found.n_clusters.tolist() == [len(set(data.g.to_numpy()[rows])) for rows in near.T]


def test_a_difference_gives_the_bias_of_its_levels():
    data = survey(clusters=300).assign(y=lambda d: d.y - np.sin(2 * d.x) * (d.arm == "control"))
    model = ClusterKernelReg.from_formula("y ~ x", data, "g", by="arm")
    options = {"bias": "robust", "cov_type": "jackknife"}
    treated, control = model.fit(1.5, **options).difference("treated", "control").notes
    assert treated.startswith("arm = treated: Bias: not removed")
    assert control.startswith("arm = control: Bias: corrected")
    (both,) = model.fit(0.3, **options).difference("treated", "control").notes
    assert both.startswith("Bias: corrected")


def test_each_level_counts_its_own_dropped_rows(tmp_path):
    data = survey(clusters=100)
    control, treated = (data.index[data.arm == arm] for arm in ("control", "treated"))
    data.loc[control[:5], "y"] = data.loc[treated[:2], "x"] = np.nan
    data.loc[treated[2:5], "w"], data.loc[control[5:9], "arm"] = 0, None
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", by="arm", weights="w").fit(0.5)
    res.save(tmp_path / "fit.cnp")
    for each in (res, clusternp.load(tmp_path / "fit.cnp")):
        facts = [dict(map(str, row) for row in table) for table in each.summary().tables[::3]]
        assert [fact["Rows dropped"] for fact in facts] == ["5", "2 missing, 3 of zero weight"]
        assert any(note.startswith("Of the 14 rows dropped, 4 have no arm") for note in each.notes)
