"""What tells one study from another, so that a checkpoint is resumed only by its own."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats
from clusternp.simulation.designs import Design, truth, window_grid

_DEGREES = range(4)


def _digest(values: Any) -> str:
    """Hash numbers to the precision that two machines share, whatever their offset."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        rounded = np.array([values, values - values[:1]] if values.ndim else values, np.float32)
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]


def _if_defined(compute: Callable[..., Floats], *arguments: Any) -> str | None:
    """Hash a value of the user's function, which need not work where a study never asks."""
    try:
        with np.errstate(all="ignore"):
            return _digest(compute(*arguments))
    except Exception:
        return None


def spelt_out(value: Any) -> Any:
    """Turn options into lists, whose text leaves out no entry and no digit."""
    if isinstance(value, Mapping | pd.DataFrame | pd.Series):
        return [(key, spelt_out(entry)) for key, entry in value.items()]
    if isinstance(value, list | tuple):
        return [spelt_out(entry) for entry in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def describe(design: Design) -> list[Any]:
    """Return everything but the draws that a study takes from a design."""
    window = np.atleast_2d(design.window)
    points = np.reshape(np.asarray(design.points, dtype=float), (-1, len(window)))
    found: list[Any] = [points.tolist(), window.tolist(), _if_defined(truth, design, points)]
    found.append(_if_defined(lambda: truth(design, window_grid(design))))
    if design.leading_bias is not None:
        found += [_if_defined(design.leading_bias, points[:, 0], degree) for degree in _DEGREES]
    return found


def fingerprint(design: Design, rng: np.random.Generator) -> str:
    """Hash one draw: its outcome, its regressors and which rows share a cluster."""
    y, x, groups = design.draw(rng)
    clusters = pd.factorize(np.ravel(groups))[0]
    return "".join(map(_digest, (y, x, clusters)))
