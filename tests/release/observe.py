"""Anything that the package returns, as plain numbers and text."""

import inspect
import warnings
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from statsmodels.iolib.summary import Summary

import clusternp
from clusternp import simulation

FIELDS = {
    clusternp.Prediction: "predicted se df n_obs n_clusters boundary points cov_type notes",
    clusternp.Contrast: "estimate se df value names cov_type statistic pvalue",
    clusternp.ShapeTest: "null statistic pvalue draws",
    clusternp.Bandwidth: "method selected grid criterion window rule_of_thumb at_edge notes",
}


def _drawn(axes):
    found = {
        "text": [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()],
        "lines": [line.get_xydata() for line in axes.lines],
        "legend": [text.get_text() for text in axes.legend_.texts] if axes.legend_ else [],
        "patches": [],
        "areas": [],
    }
    for patch in axes.patches:
        corners = patch.get_patch_transform().transform(patch.get_path().vertices)
        found["patches"].append([corners.min(axis=0), corners.max(axis=0)])
    for collection in axes.collections:
        if isinstance(collection, ContourSet):
            found["areas"].append([collection.zmin, collection.zmax])
        elif isinstance(collection, PathCollection):
            found["areas"].append(np.sort(collection.get_offsets(), axis=0))
        elif isinstance(collection, PolyCollection):
            found["areas"].append([path.vertices for path in collection.get_paths()])
    return found


def plain(value):
    """Return nested dicts and lists whose leaves are text, None or float arrays."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Figure):
        return plain([_drawn(axes) for axes in value.axes])
    if isinstance(value, Summary):
        return value.as_text()
    if type(value) in FIELDS:
        return {name: plain(getattr(value, name)) for name in FIELDS[type(value)].split()}
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(value[name].to_numpy()) for name in value}
        return {"order": " ".join(columns), "index": plain(value.index), **columns}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.to_numpy())}
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    array = np.asarray(value)
    return array.astype(float) if array.dtype.kind in "biuf" else str(array.tolist())


def observe(call, *arguments):
    """Return what a call gives: its value or its error, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = {"value": plain(call(*arguments))}
        except clusternp.exceptions.ClusterNPError as error:
            found = {"error": f"{type(error).__name__}: {error}"}
    plt.close("all")
    ours = [w for w in caught if issubclass(w.category, clusternp.exceptions.ClusterNPWarning)]
    if ours:
        found["warnings"] = [f"{w.category.__name__}: {w.message}" for w in ours]
    return found


def _parameters(function):
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Return each public name with its parameters, or None if it is not called."""
    built_by_users = (clusternp.ClusterKernelReg, clusternp.ClusterKDE, simulation.Design)
    found = {}
    for module in (clusternp, clusternp.datasets, clusternp.exceptions, simulation):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            called = inspect.isfunction(thing) or thing in built_by_users
            found[path] = _parameters(thing) if called else None
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for member, value in inspect.getmembers(thing):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = _parameters(value) if callable(value) else None
    return found
