"""A whole new estimator, the distribution function, written without a change to the package."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import clusternp
from clusternp.bandwidth.record import Choice
from clusternp.data import inputs
from clusternp.data.cleaning import build_sample
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.inference.blocks import Block, Way
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores
from clusternp.models.base import Model, points_to_report
from tests.samples import survey


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(Fitted):
    upper_tail: bool

    kind = "distribution"
    title = "Distribution function with clustered data"
    cov_types = Literal["cluster"]

    @property
    def name(self):
        return "share above" if self.upper_tail else "share below"

    def evaluate(self, points, deriv=0, wrt=None):
        return DistributionEvaluation(self, points)


@dataclass(frozen=True, eq=False)
class DistributionEvaluation(Evaluation):
    @cached_property
    def _by_cluster(self):
        """Each cluster's share of the rows, and of the estimate at each point."""
        rows = self.fitted.sample.rows
        counted = (rows.lead <= self.points.values) != self.fitted.upper_tail
        members = np.eye(rows.n_clusters)[rows.cluster] / len(rows)
        return members.sum(axis=0), counted @ members

    @property
    def estimate(self):
        return self._by_cluster[1].sum(axis=1)

    def scores(self, cov_type):
        shares, parts = self._by_cluster
        scores, sizes = (
            parts - np.outer(self.estimate, shares),
            np.broadcast_to(shares, parts.shape),
        )
        return Scores([Way.stored(Block(scores, sizes))])

    def se(self, cov_type):
        return np.sqrt(self.scores(cov_type).variance())

    def counts(self):
        scores = self.scores("cluster")
        return np.full(len(self.points), len(self.fitted.sample)), scores.n_clusters(), scores.df()

    def resampler(self, cov_type):
        own = self.scores(cov_type).ways[0].whole().scores
        feedback = np.broadcast_to(self._by_cluster[0], own[:, None].shape)
        return Resampler(own[:, None], own, feedback, np.ones(1))


class ClusterCDF(Model, estimator=Distribution):
    def __init__(self, exog, groups, by=None):
        given = inputs.from_arrays(None, exog, False, groups=groups, by=by)
        self._set_up(build_sample(given, "drop", None), "uniform")

    def fit(self, upper_tail=False):
        def fit_one(sample, number):
            bw, window = sample.scales / 100, sample.central_range
            return Distribution(
                sample=sample,
                kernel=self._kernel,
                choice=Choice.unsearched("fixed", bw, window),
                bw=bw,
                bias="ignore",
                cov_type="cluster",
                grid=points_to_report(sample, None, window),
                default_grid=True,
                upper_tail=upper_tail,
            )

        return self._fit_each(fit_one, self._sample)


DATA = survey()


@pytest.fixture(scope="module")
def res():
    return ClusterCDF(DATA.x, DATA.g).fit(upper_tail=True)


def clustered_ols(y, x):
    options = {"groups": DATA.g, "use_correction": False}
    return sm.OLS(y.to_numpy(float), x).fit(cov_type="cluster", cov_kwds=options)


def test_it_gets_contrasts(res):
    found = res.get_prediction([-0.5, 0.5]).t_test([1, -1])
    expected = clustered_ols(DATA.x.between(-0.5, 0.5), np.ones(len(DATA)))
    assert_allclose([found.estimate, found.se], [expected.params, expected.bse])


def test_it_gets_differences_between_levels():
    found = ClusterCDF(DATA.x, DATA.g, by=DATA.arm).fit().difference("treated", "control", [0.2])
    expected = clustered_ols(
        DATA.x <= 0.2, sm.add_constant((DATA.arm == "treated").to_numpy(float))
    )
    assert_allclose([found.predicted[0], found.se[0]], [expected.params[1], expected.bse[1]])


def test_it_gets_bands_plots_and_a_summary(res):
    prediction = res.get_prediction()
    assert (np.diff(prediction.conf_band(rng=0)) > 1.2 * np.diff(prediction.conf_int())).all()
    x, y = res.plot_fit(band=True, rng=0).axes[0].lines[0].get_data()
    assert_allclose(y, [(DATA.x > point).mean() for point in x])
    assert "share above" in str(res.summary())


def test_it_gets_saving(res, tmp_path):
    res.save(tmp_path / "cdf.cnp")
    for back in (clusternp.load(tmp_path / "cdf.cnp"), pickle.loads(pickle.dumps(res))):
        assert type(back.model) is ClusterCDF and str(back.summary()) == str(res.summary())
