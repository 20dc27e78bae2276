"""Every pair of a regression's options goes through fit, summary, band, bins, figure and file."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg, ResultsByLevel, Serial, Spatial
from clusternp.exceptions import InputError
from tests.parts.dense import survey

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
DATA = survey(clusters=24, size=32)
DATA = DATA.assign(x=DATA.x.where(DATA.t % 8 > 0, 0.0), arm=np.resize(list("abc"), len(DATA)))
OPTIONS = {
    "two regressors": {"regressors": "x + x2"},
    "binomial": {"outcome": "took", "family": "binomial"},
    "poisson": {"outcome": "visits", "family": "poisson", "exposure": "w"},
    "median": {"quantile": 0.5},
    "quantiles": {"quantile": [0.25, 0.75]},
    "treatment": {"effect_of": "d"},
    "dose": {"effect_of": "dose"},
    "arms": {"effect_of": "arm", "reference": "a"},
    "controls": {"controls": "z"},
    "effects": {"absorb": "g"},
    "by": {"by": "sex"},
    "weights": {"weights": "w"},
    "two ways": {"groups": ["g", "t"]},
    "strata": {"strata": "region", "fpc": 0.2},
    "space": {"dependence": Spatial("g", "region", km=350)},
    "time": {"dependence": Serial("t", lags=2)},
    "separate": {"separate": [0]},
    "kernel": {"kernel": "gaussian"},
    "degree": {"degree": 2},
}
# Two options that set the same argument are alternatives.
PAIRS = [(a, b) for a, b in combinations(OPTIONS, 2) if not OPTIONS[a].keys() & OPTIONS[b].keys()]
REFUSED = {
    ("two regressors", "separate"): "a line across the surface",
    ("strata", "space"): "a fixed population",
}
REFUSED |= dict.fromkeys(product(["binomial", "poisson"], ["median", "quantiles"]), "needs none")


def fit(outcome="y", regressors="x", groups="g", **options):
    return ClusterKernelReg.from_formula(f"{outcome} ~ {regressors}", DATA, groups, **options).fit()


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_a_pair_works_or_is_refused_with_its_reason(pair, tmp_path):
    options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
    if pair in REFUSED:
        with pytest.raises(InputError, match=REFUSED[pair]):
            fit(**options)
        return
    res = fit(**options)
    res.save(tmp_path / "fit.cnp")
    back = clusternp.load(tmp_path / "fit.cnp")
    assert "std err" in str(res.summary()) and str(back.summary()) == str(res.summary())
    assert res.plot_fit(linear=True).axes[0].lines
    assert np.isfinite(res.linear_fit().se).all()
    if "two regressors" not in pair:
        assert np.isfinite(res.get_bins().summary_frame().mean_se).all()
    one = res[res.levels[-1]] if isinstance(res, ResultsByLevel) else res
    found = one.get_prediction()
    band, limits = found.conf_band(rng=0, draws=199), found.conf_int()
    assert np.isfinite(band).all() and (np.diff(band) >= np.diff(limits)).all()
    assert_allclose(one.predict(one.grid), found.predicted, rtol=1e-7, atol=1e-9)
