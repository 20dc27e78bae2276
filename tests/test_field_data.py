"""Real data sets, through every selector, kernel and interval."""

import numpy as np
import pytest

from clusternp import ClusterKernelReg, datasets
from tests.brute_force import KERNEL_NAMES
from tests.samples import field_data, tolerate_thin_data

STUDIES = {
    "ddk2011": ("totalscore ~ percentile", "schoolid"),
    "alatas_ranks": ("community_rank ~ log_consumption", "subvillage"),
    "star_grade1": ("read_g1 ~ read_k + class_size", "classroom"),
}


@tolerate_thin_data
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_every_option_gives_a_similar_answer(name, kernel):
    formula, groups = STUDIES[name]
    model = ClusterKernelReg.from_formula(formula, field_data(name), groups=groups, kernel=kernel)
    middle, estimates = np.median(model.exog, axis=0, keepdims=True), []
    for selector in ("rot", "cr-rot", "cv", "cr-cv"):
        res = model.fit(selector, at=middle)
        se = {
            kind: res.get_prediction(cov_type=kind).se[0]
            for kind in ("iid", "cr", "lambda", "cr1", "cr2", "cr3")
        }
        assert 0 < se["iid"] <= se["cr"] and se["cr1"] / 1.1 < se["cr2"] < se["cr3"]
        assert 0.5 < se["lambda"] / se["cr3"] < 2
        estimates.append(res.predict(middle)[0])
    assert np.ptp(estimates) < 0.2 * model.endog.std()


def test_the_village_survey_is_seeded_and_has_its_curve():
    data = datasets.load_village_survey(n_villages=1000)
    assert data.equals(datasets.load_village_survey(n_villages=1000))
    res = ClusterKernelReg.from_formula("food_share ~ log_income", data, groups="village").fit(
        "cr-cv"
    )
    np.testing.assert_allclose(
        res.predict(res.grid), datasets.village_curve(res.grid[:, 0]), atol=0.015
    )
