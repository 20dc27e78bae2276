"""Notes say which fault an interval has, and name its cause."""

import numpy as np
import pytest

from clusternp import ClusterKernelReg
from clusternp.exceptions import UnreliableIntervalWarning
from tests import brute_force
from tests.samples import shared_values, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=200).assign(t=lambda d: d.index % 30, g=lambda d: "id" + d.g.astype(str))
OPTIONS = {"bias": "robust", "cov_type": "jackknife"}


def notes_with(text, found):
    return [note for note in found.notes if text in note]


def heavy_near_zero(column, label):
    heavy = DATA.index == DATA.x[DATA[column] == label].abs().idxmin()
    return DATA.assign(x=DATA.x.mask(heavy, 0), w=np.where(heavy, 200, 1))


def test_a_cluster_that_dominates_many_is_named_with_the_degrees_of_freedom():
    data = heavy_near_zero("g", "id7")
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", weights="w").fit(0.2, **OPTIONS)
    with pytest.warns(UnreliableIntervalWarning, match="Uneven weight: at 1 of 2 points"):
        found = res.get_prediction([0, 1.5])
    squares = brute_force.smoother(data.x, 0, 0.2, 2, weights=data.w.to_numpy())[0] ** 2
    share = squares[data.g == "id7"].sum() / squares.sum()
    (note,) = found.notes
    assert f"At x = 0, g = 'id7' has {share:.0%}, which leaves {found.df[0]:.1f} degrees" in note
    assert notes_with("'id7'", res) and not notes_with("fewer than", res)
    assert " df\n" in str(res.summary())
    legend = [text.get_text() for text in res.plot_fit().axes[0].get_legend().texts]
    assert "a few clusters dominate" in legend and "too few clusters" not in legend


def test_a_cluster_of_the_second_way_is_named_by_a_row():
    model = ClusterKernelReg.from_formula("y ~ x", heavy_near_zero("t", 4), ["g", "t"], weights="w")
    assert notes_with("the t of row 4 has", model.fit(0.2).get_prediction([0]))


def test_a_cluster_with_much_of_the_whole_weight_is_named():
    data = DATA.assign(w=np.where(DATA.g == "id7", 200, 1))
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", weights="w").fit(0.5)
    share = data.w[data.g == "id7"].sum() / data.w.sum()
    assert notes_with(f"One cluster holds {share:.0%} of the weight (g = 'id7')", res)


def test_even_clusters_get_no_column_of_degrees_of_freedom():
    res = ClusterKernelReg(DATA.y, DATA.x, DATA.g).fit(0.3, **OPTIONS)
    assert " df\n" not in str(res.summary())


@pytest.mark.parametrize(
    ("outcome", "span"),
    [
        (DATA.x + DATA.z / 4 > 1, "lies between 0 and 1"),
        (1 + (DATA.x + DATA.z / 4 > 1), "lies between 1 and 2"),
        ((DATA.x + DATA.z / 4).clip(0, 1), "lies between 0 and 1"),
        ((DATA.x + DATA.z / 4 - 1).clip(0), "is never below 0"),
    ],
)
@pytest.mark.parametrize("controls", [None, DATA.w])
def test_values_that_the_outcome_cannot_take_get_a_note(outcome, span, controls):
    res = ClusterKernelReg(outcome, DATA.x, DATA.g, controls=controls).fit(0.6, **OPTIONS)
    found = res.get_prediction()
    outside = (found.conf_int() < min(outcome) - 1e-9) | (found.conf_int() > max(outcome) + 1e-9)
    (note,) = notes_with(span, found)
    assert f"at {outside.any(axis=1).sum()} of 50 points, and the estimate at" in note
    assert notes_with(span, res) == [note]
    for other in ({"deriv": 1}, {"relative_to": 0}, {"new": [0.45]}):
        assert not notes_with(span, res.get_prediction(**other))


def test_an_outcome_of_either_sign_gets_no_such_note():
    assert not notes_with("that range", ClusterKernelReg(DATA.y, DATA.x, DATA.g).fit(0.3))


def test_the_effects_of_values_are_not_taken_for_bias():
    data = shared_values(values=200, clusters=400)
    res = ClusterKernelReg(data.y, data.x, data.g).fit(0.06, **OPTIONS)
    assert res.notes[0].startswith("Bias: corrected")
    data = shared_values(effect=0, values=200, clusters=400)
    res = ClusterKernelReg(np.sin(20 * data.x) + data.y, data.x, data.g).fit(0.15, **OPTIONS)
    assert res.notes[0].startswith("Bias: not removed")
