"""Designs that are refused, flagged, or given in another form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterRD
from clusternp.exceptions import (
    DataWarning,
    InputError,
    UndefinedEstimateWarning,
    UnreliableIntervalWarning,
)
from tests.cutoff.designs import model, scores
from tests.samples import tolerate_thin_data

DATA = scores().assign(right=lambda d: d.x >= 0, one=1)
OWN = DATA.assign(x=DATA.groupby("g").x.transform("first"))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"cutoff": 5}, "outside the data.*no rows on the right"),
        (DATA, {"subset": DATA.x > 0}, "outside the data.*no rows on the left"),
        (DATA, {"cutoff": DATA.x.min()}, "no rows on the left.*belong to the other side"),
        (DATA, {"cutoff": np.nan}, "cutoff"),
        (DATA, {"cutoff": DATA.z}, "cutoffs of their own"),
        (DATA, {"donut": 2}, "donut=2 leaves no rows"),
        (DATA, {"donut": -1}, "donut"),
        (DATA, {"deriv": 2}, "deriv"),
        (DATA, {"formula": "y ~ x + z"}, "one running variable.*controls="),
        (DATA.assign(x=DATA.x.where(DATA.right, -1)), {}, "Too few values on the left"),
        (DATA.assign(g=DATA.g.mask(DATA.right, 0)), {}, "Too few clusters on the right"),
        (DATA, {"treatment": "one"}, "'one' does not vary"),
        (DATA.assign(d="yes"), {"treatment": "d"}, "'d' does not vary"),
        (DATA.assign(d=DATA.year.map("arm {}".format)), {"treatment": "d"}, "12 labels"),
        (DATA, {"treatment": "y"}, "is the outcome"),
        (OWN, {"absorb": "g"}, "absorb the side of the running variable 'x'"),
        (DATA, {"controls": "right"}, "absorb the jump"),
        (DATA, {"controls": "d", "treatment": "d"}, "absorb 'd'"),
        (DATA.assign(y=DATA.g), {"absorb": "g"}, "absorb 'y'"),
    ],
)
def test_designs_that_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        model(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"half_width": 0.001}, "Too few values.*half_width above"),
        ({"half_width": -1}, "half_width"),
        ({"half_width": 1e5}, "far beyond the data"),
        ({"curvature": -1}, "curvature"),
        ({"curvature": (1, 2)}, "one number"),
        ({"bias": "corrected"}, "bound"),
    ],
)
def test_fits_that_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        model(DATA).fit(**options)


def test_each_remedy_for_few_values_works():
    rd = model(DATA.assign(x=np.floor(2 * DATA.x)))
    with pytest.raises(InputError, match="bias='bound'"):
        rd.fit(bias="robust")
    with pytest.raises(InputError, match="Give curvature="):
        rd.fit()
    res = rd.fit(curvature=0.1)
    assert np.isfinite(res.conf_int()).all() and np.isnan(res.summary_frame().se["robust"])


WORDS = DATA.d.map({0: "untreated", 1: "treated"})


def test_text_labels_do_not_say_who_is_treated():
    with pytest.raises(InputError, match="who is untreated. Give True"):
        ClusterRD(DATA.y, DATA.x, DATA.g, treatment=WORDS)


@pytest.mark.parametrize(
    "treatment", [DATA.d > 0, WORDS.astype(pd.CategoricalDtype(["untreated", "treated"], True))]
)
def test_a_treatment_may_be_labels(treatment):
    res = ClusterRD(DATA.y, DATA.x.to_numpy(), DATA.g, treatment=treatment).fit(0.9)
    assert_allclose(res.effect, model(DATA, treatment="d").fit(0.9).effect)


def test_full_compliance_is_the_sharp_design():
    res, sharp = model(DATA, treatment="right").fit(), model(DATA).fit()
    assert_allclose(res.summary_frame(), sharp.summary_frame(), rtol=1e-7)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_rounding_does_not_move_a_row_at_the_cutoff_to_the_left(dtype):
    steps = np.floor(20 * DATA.x)
    x = (steps / 100 + 0.7).astype(dtype).mask(steps == 0, np.nextafter(0.7, 0).astype(dtype))
    res, whole = model(DATA.assign(x=x), cutoff=0.7).fit(0.125), model(DATA.assign(x=steps))
    assert_allclose(res.effect, whole.fit(12.5).effect, rtol=1e-4)


def test_a_control_that_adds_nothing_is_named():
    with pytest.warns(DataWarning, match="Dropped from the controls.*double"):
        res = model(DATA.assign(double=2 * DATA.z), controls="z + double").fit(0.6)
    assert_allclose(res.se, model(DATA, controls="z").fit(0.6).se)


@pytest.mark.parametrize(("y", "jump"), [(DATA.one, 0), (3 * DATA.x + 2 * DATA.right, 2)])
def test_an_exact_fit_has_no_test(y, jump):
    res = model(DATA.assign(y=y)).fit()
    assert_allclose(res.conf_int(), jump, atol=1e-12)
    assert res.se == 0 and np.isnan(res.pvalue) and "The fit is exact" in str(res.summary())


def test_a_cluster_that_the_jump_cannot_do_without_leaves_no_interval():
    x = np.r_[np.tile([-3, -2, -1], 12), np.tile([0, 1], 12), 2]
    rd = ClusterRD(np.random.default_rng(0).normal(size=len(x)), x, np.arange(len(x)) % 11)
    with pytest.warns(UndefinedEstimateWarning, match="without one of the clusters") as seen:
        res = rd.fit(4, "robust")
    assert len(seen) == 1 and np.isfinite(res.effect) and np.isnan(res.conf_int()).all()


def test_few_clusters_are_flagged():
    with pytest.warns(UnreliableIntervalWarning, match="only 5 clusters"):
        model(DATA, DATA.g % 5).fit()


def test_a_weak_first_stage_and_an_endless_set_are_flagged():
    with pytest.warns(UnreliableIntervalWarning, match="first stage is weak"):
        res = model(DATA, treatment="w").fit(0.9)
    with pytest.warns(UnreliableIntervalWarning, match="unbounded"):
        assert res.conf_int() == (-np.inf, np.inf)
    assert len(res.conf_set()) == 2 and "confidence set is unbounded" in " ".join(res.notes)


@tolerate_thin_data
@pytest.mark.parametrize(
    ("x", "note"),
    [
        (np.floor(10 * DATA.x), "few values near the cutoff.*bias='bound'"),
        (DATA.x.mask(DATA.year == 0, 0), "heaped at x = 0"),
    ],
)
def test_rounding_and_heaps_get_a_note(x, note):
    for data, expected in (DATA.assign(x=x), True), (DATA, False):
        assert pd.Series(model(data).fit(bias="robust").notes).str.contains(note).any() == expected


@pytest.mark.parametrize("options", [{}, {"controls": "z"}])
def test_values_too_close_for_the_polynomial_leave_it_undefined(options):
    x = DATA.x.mask(DATA.right, 0.2 + 0.4 * (DATA.year % 2) + 1e-8 * DATA.x)
    with pytest.warns(UndefinedEstimateWarning, match="values too close together"):
        assert np.isnan(model(DATA.assign(x=x), **options).fit(0.9).effect)
