"""Data-generating processes with a known curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from clusternp._options import strict_keywords
from clusternp._typing import Floats, Ints
from clusternp.exceptions import InputError

Curve = Callable[[Floats], Floats]
Draw = tuple[Floats, Floats, Ints]

_ASE_POINTS = {1: 50, 2: 15}


@dataclass(frozen=True, kw_only=True)
class Design:
    """A way to draw clustered samples, with the true curve to compare estimates with.

    Attributes
    ----------
    name : str
        A label for your own use.
    draw : callable
        ``draw(rng)`` returns ``(y, x, groups)``; `x` has shape (n,) or (n, d).
    mean : callable
        ``mean(x)`` is the true curve :math:`m(x)` at points shaped like `x`.
    points : array_like
        Where coverage is measured.
    window : array_like
        The weight window: ``(low, high)``, or one pair per regressor.
    leading_bias : callable, optional
        ``leading_bias(x, degree)`` is :math:`B(x)`. Needed only for ``bias="oracle"``.
    """

    name: str
    draw: Callable[[np.random.Generator], Draw]
    mean: Curve
    points: ArrayLike
    window: ArrayLike
    leading_bias: Callable[[Floats, int], Floats] | None = None


def truth(design: Design, points: Floats) -> Floats:
    """Evaluate the true curve at (points, d)."""
    return np.asarray(design.mean(points[:, 0] if points.shape[1] == 1 else points))


def window_grid(design: Design) -> Floats:
    """Return evenly spaced points that fill the weight window."""
    window = np.atleast_2d(design.window)
    sides = [np.linspace(a, b, _ASE_POINTS.get(len(window), 5)) for a, b in window]
    return np.array(list(product(*sides)))


def correlated_normal(rng: np.random.Generator, groups: Ints, rho: float) -> Floats:
    """Draw standard normals whose correlation inside a cluster is `rho`."""
    shared = rng.standard_normal(groups[-1] + 1)[groups]
    return np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.standard_normal(len(groups))


def _draw(
    rng: np.random.Generator,
    *,
    sizes: Ints,
    mean: Curve,
    scale: Curve | float,
    rho_x: float,
    rho_e: float,
    uniform: bool,
    binary: bool,
) -> Draw:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    x = correlated_normal(rng, groups, rho_x)
    if uniform:
        x = ndtr(x)
    error = correlated_normal(rng, groups, rho_e)
    if binary:
        return (ndtr(error) < mean(x)).astype(float), x, groups
    return mean(x) + (scale(x) if callable(scale) else scale) * error, x, groups


@strict_keywords
def clustered_design(
    mean: Curve,
    *,
    sizes: Sequence[int] | Ints,
    points: ArrayLike,
    window: ArrayLike,
    scale: Curve | float = 0.5,
    rho_x: float = 0.2,
    rho_e: float = 0.2,
    regressor: Literal["normal", "uniform"] = "normal",
    binary: bool = False,
    name: str = "custom",
    leading_bias: Callable[[Floats, int], Floats] | None = None,
) -> Design:
    r"""Build a one-regressor design with equicorrelated regressors and errors.

    :math:`y = m(x) + \sigma(x) e`, where :math:`x` and :math:`e` are independent standard
    normals with correlations `rho_x` and `rho_e` inside a cluster.

    Parameters
    ----------
    mean : callable
        The curve :math:`m`.
    sizes : sequence of int
        The size of each cluster.
    points, window, name, leading_bias
        As in `Design`.
    scale : float or callable
        :math:`\sigma`.
    rho_x, rho_e : float
        In [0, 1]. ``rho_x=1`` makes the regressor cluster-level.
    regressor : {"normal", "uniform"}
        "uniform" maps the regressor through :math:`\Phi` onto [0, 1].
    binary : bool
        Draw :math:`y = 1\{\Phi(e) < m(x)\}` instead.

    Returns
    -------
    Design
    """
    counts = np.asarray(sizes)
    if counts.ndim != 1 or len(counts) < 2 or counts.dtype.kind not in "iu" or counts.min() < 1:
        raise InputError(f"sizes={sizes!r}: give two or more whole numbers, each at least 1.")
    for label, rho in (("rho_x", rho_x), ("rho_e", rho_e)):
        if not 0 <= rho <= 1:
            raise InputError(f"{label}={rho!r}: give a correlation between 0 and 1.")
    if regressor not in ("normal", "uniform"):
        raise InputError(f"regressor={regressor!r}: choose 'normal' or 'uniform'.")
    draw = partial(
        _draw,
        sizes=counts,
        mean=mean,
        scale=scale,
        rho_x=rho_x,
        rho_e=rho_e,
        uniform=regressor == "uniform",
        binary=binary,
    )
    return Design(
        name=name, draw=draw, mean=mean, points=points, window=window, leading_bias=leading_bias
    )


def _bump(x: Floats) -> Floats:
    return np.sin(2 * x) + 2 * np.exp(-16 * x**2)


def _bump_bias(x: Floats, degree: int) -> Floats:
    peak = np.exp(-16 * x**2)
    slope = 2 * np.cos(2 * x) - 64 * x * peak
    curvature = -4 * np.sin(2 * x) + (2048 * x**2 - 64) * peak
    return _normal_regressor_bias(x, slope, curvature, degree)


def _wave(x: Floats) -> Floats:
    return x * np.sin(2 * np.pi * x)


def _wave_bias(x: Floats, degree: int) -> Floats:
    angle = 2 * np.pi * x
    slope = np.sin(angle) + angle * np.cos(angle)
    curvature = 4 * np.pi * np.cos(angle) - 2 * np.pi * angle * np.sin(angle)
    return _normal_regressor_bias(x, slope, curvature, degree)


def _wave_scale(x: Floats) -> Floats:
    return (2 + np.cos(2 * np.pi * x)) / 5


def _normal_regressor_bias(x: Floats, slope: Floats, curvature: Floats, degree: int) -> Floats:
    # For a standard normal regressor f'/f = -x.
    return curvature / 2 - (x * slope if degree == 0 else 0)


PAPER_SETUPS: dict[int, dict[str, Any]] = {
    1: {"mean": _bump, "leading_bias": _bump_bias, "points": (0.75,), "window": (-1.5, 1.5)},
    2: {
        "mean": _wave,
        "leading_bias": _wave_bias,
        "scale": _wave_scale,
        "points": (0.8, 0.4),
        "window": (0.0, 1.0),
    },
}


@strict_keywords
def paper_design(
    setup: int = 1,
    *,
    rho_x: float = 0.2,
    rho_e: float = 0.2,
    sizes: Sequence[int] | Ints = (20,) * 100,
) -> Design:
    r"""Build one of the two designs in Shimizu's simulations.

    Setup 1 is :math:`y = \sin 2x + 2 e^{-16 x^2} + 0.5 e`. Setup 2 is
    :math:`y = x \sin 2\pi x + e (2 + \cos 2\pi x) / 5`.

    Parameters
    ----------
    setup : {1, 2}
    rho_x, rho_e : float
        Within-cluster correlations of the regressor and of the error.
    sizes : sequence of int
        The size of each cluster.

    Returns
    -------
    Design
    """
    if setup not in PAPER_SETUPS:
        raise InputError(f"setup={setup!r}: choose 1 or 2.")
    return clustered_design(
        **PAPER_SETUPS[setup], sizes=sizes, rho_x=rho_x, rho_e=rho_e, name=f"setup {setup}"
    )
