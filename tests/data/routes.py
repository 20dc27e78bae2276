"""The four ways to a fit: regression or density, by formula or by arrays."""

import numpy as np
import pandas as pd
import pytest

from clusternp import ClusterKDE, ClusterKernelReg


def by_formula(data, groups="g", **options):
    return ClusterKernelReg.from_formula("y ~ x", data, groups=groups, **options)


def density_by_formula(data, groups="g", **options):
    return ClusterKDE.from_formula("~ x", data, groups=groups, **options)


def _values(data, options):
    named = {"groups": "g"} | options
    columns = ("groups", "weights")
    return {k: data[v] if k in columns and isinstance(v, str) else v for k, v in named.items()}


def by_arrays(data, **options):
    return ClusterKernelReg(data["y"], data["x"], **_values(data, options))


def density_by_arrays(data, **options):
    return ClusterKDE(data["x"], **_values(data, options))


ROUTES = [by_formula, by_arrays, density_by_formula, density_by_arrays]
every_route = pytest.mark.parametrize("route", ROUTES)


def line(noise=0.0):
    """y = 2x + 1 at x = 0..11 in four clusters; the noise is exact in float32."""
    x = np.arange(12.0)
    errors = noise * np.random.default_rng(0).integers(-3, 4, 12)
    return pd.DataFrame({"y": 2 * x + 1 + errors, "x": x, "g": np.arange(12) % 4})


def numbers(model, bw=2, **options):
    res = model.fit(bw, at=[2, 5.5, 9], **options)
    return np.r_[res.summary_frame().to_numpy(dtype=float).ravel(), res.nobs, res.n_groups]
