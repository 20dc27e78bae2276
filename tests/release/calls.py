"""Fits and calls that reach every public method, through the public API alone."""

import numpy as np

from clusternp import ClusterKDE, ClusterKernelReg, compare_fits
from tests.samples import survey

DATA = survey().assign(steps=lambda d: d.x.round(), heaped=lambda d: d.x.where(d.w > 1.2, 0))
NEW = {"x": [-0.5, 0.4, np.nan, 40.0], "steps": [0, 1, 2, 40], "z": 2.0, "arm": "treated"}
NEAR = {"x": [-0.5, 0.4], "steps": [0, 1], "z": 2.0}
ORIGIN = {"x": 0.0, "steps": -1, "z": 2.0}


def regression(formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(formula, DATA, groups="g", **options)


def density(formula="~ x", **options):
    return ClusterKDE.from_formula(formula, DATA, groups="g", **options)


SHARED_CALLS = {
    "facts": lambda r: [r.bw, r.bias, r.cov_type, r.grid, r.nobs, r.n_groups, r.lambda_],
    "model": lambda r: [repr(r.model), r.model.exog, r.model.groups, r.model.cluster_level],
    "bandwidth": lambda r: [r.bandwidth, r.bandwidth.summary(), r.bandwidth.local_minima],
    "summary_frame": lambda r: r.summary_frame(0.1),
    "conf_int": lambda r: r.conf_int(),
    "diagnostics": lambda r: r.diagnostics()[["value", "ok"]],
    "fittedvalues": lambda r: r.fittedvalues,
    "predict": lambda r: [r.predict(NEW), r.predict(r.grid[:3])],
    "get_prediction": lambda r: r.get_prediction(NEW),
    "cov": lambda r: r.get_prediction(NEW).cov(),
    "conf_band": lambda r: r.get_prediction().conf_band(rng=0, draws=199),
    "bootstrap": lambda r: r.get_prediction(NEAR).conf_int(method="bootstrap", rng=0),
    "t_test": lambda r: r.get_prediction(NEAR).t_test([1, -1], 0.1),
    "compare_fits": lambda r: compare_fits([r, r], NEAR, stars=True),
}
REGRESSION_CALLS = SHARED_CALLS | {
    "resid": lambda r: [r.resid, r.resid_leave_cluster_out],
    "pieces": lambda r: [r.bw_density, r.density(), r.joint_density(), r.conditional_variance()],
    "covariance": lambda r: [r.conditional_covariance(constant=flag) for flag in (False, True)],
    "decomposition": lambda r: r.variance_decomposition(NEW),
    "bias_estimate": lambda r: r.bias_estimate(),
    "compare_bandwidths": lambda r: r.compare_bandwidths(),
    "derivative": lambda r: r.get_prediction(NEAR, "cr2", 1, wrt=0),
    "average_derivative": lambda r: r.average_derivative(0),
    "test_difference": lambda r: r.test_difference(NEAR, ORIGIN).summary(),
    "shape": lambda r: [r.test_flat(draws=99, rng=0), r.test_linear(draws=99, rng=0).summary()],
}
LEVEL_CALLS = {name: SHARED_CALLS[name] for name in ("model", "summary_frame", "fittedvalues")} | {
    "predict": lambda r: r.predict(NEW),
    "compare_fits": lambda r: compare_fits(r, NEAR),
    "difference": lambda r: r.difference(*r.levels, NEW),
    "difference_band": lambda r: r.difference(*r.levels).conf_band(rng=0, draws=199),
}
NOTE_CALLS = {"bandwidth": SHARED_CALLS["bandwidth"]}

SLOPES = "derivative", "average_derivative"

FITS = {
    "default": (lambda: regression().fit("cr-cv"), REGRESSION_CALLS),
    "robust": (
        lambda: regression("y ~ center(x)", weights="w").fit(
            "cr-cv", bias="robust", cov_type="jackknife"
        ),
        # Its slopes have since been corrected for bias, and `bias_estimate` was refused.
        {k: call for k, call in REGRESSION_CALLS.items() if k not in (*SLOPES, "bias_estimate")},
    ),
    "surface": (
        lambda: regression("y ~ x + z", degree=0).fit([0.4, 0.8], cov_term="kernel"),
        REGRESSION_CALLS,
    ),
    "density": (lambda: density().fit("cr-cv"), SHARED_CALLS),
    "levels": (lambda: regression(by="arm").fit("cr-cv"), LEVEL_CALLS),
    "density_levels": (lambda: density(by="arm", weights="w").fit("reference"), LEVEL_CALLS),
    "grid_edge": (lambda: regression().fit("cr-cv", bw_grid=[0.5, 0.6]), NOTE_CALLS),
    "capped_rule": (lambda: regression("I(0 * y + 1) ~ x").fit("cr-rot"), NOTE_CALLS),
    "widest": (lambda: regression("I(0 * y + 1) ~ x").fit("cr-cv"), NOTE_CALLS),
    "tied": (lambda: regression("y ~ steps").fit("cr-cv"), NOTE_CALLS),
    "heaped_density": (lambda: density("~ heaped").fit("cr-cv"), NOTE_CALLS),
}
