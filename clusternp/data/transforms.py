"""A regressor that is a function of a variable, and the way back to that variable's units."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError

# For each function, this gives the natural log of its base, and what it adds before taking the log.
_LOGS = {"log": (1.0, 0), "log10": (np.log(10), 0), "log2": (np.log(2), 0), "log1p": (1.0, 1)}

# Any other function is inverted by this many Newton steps from the nearest rows. Its slope is a
# central difference over this share of the variable's size.
_NEWTON_STEPS, _STEP = 4, 1e-5


@dataclass(frozen=True)
class Logarithm:
    """The regressor ``log(argument + shift) / rate``."""

    argument: str
    rate: float
    shift: int

    def original(self, x: Floats) -> Floats:
        """Return the argument's values."""
        with np.errstate(over="ignore"):
            return (np.expm1 if self.shift else np.exp)(x * self.rate)

    def slope(self, x: Floats) -> Floats:
        """Return the regressor's derivative in its argument."""
        return np.exp(np.minimum(-x * self.rate, 300)) / self.rate


def logarithm_of(sample: Sample, q: int) -> Logarithm | None:
    """Recognise a regressor written as ``np.log(...)``, or as another of NumPy's logs."""
    if sample.formula is None:
        return None
    node = ast.parse(sample.formula.regressors[q].code, mode="eval").body
    while isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        called, node = ast.unparse(node.func), node.args[0]
        for name, constants in _LOGS.items():
            imported = sample.formula.context.objects.get(called) is getattr(np, name)
            if imported or called in (f"np.{name}", f"numpy.{name}"):
                return Logarithm(ast.unparse(node), *constants)
        if called != "I":
            break
    return None


def names_variable(sample: Sample, q: int, wrt: Any) -> bool:
    """Whether `wrt` names a variable of which a numeric regressor is a function."""
    if sample.formula is None or not sample.is_transformed(q) or sample.rulers[q].unit:
        return False
    return isinstance(wrt, str) and wrt in sample.formula.recipes[q].columns


def slope_in_variable(sample: Sample, q: int, x: Floats) -> Floats:
    """Return a regressor's derivative in its one variable, where the regressor is `x`."""
    assert sample.formula is not None
    formula, term = sample.formula, sample.x_names[q]
    ((name, column),) = formula.recipes[q].columns.items()
    if (logarithm := logarithm_of(sample, q)) and logarithm.argument == name:
        return logarithm.slope(x)

    def regressor(values: Floats) -> Floats:
        new = {name: pd.Series(values)}
        return formula.regressor(q, new, sample.x[:, q], sample.index, sample.rulers[q], "wrt")

    def slope(values: Floats) -> Floats:
        step = _STEP * np.where(values == 0, np.diff(known).min(), np.abs(values))
        step = np.minimum(step, _STEP * np.ptp(known))
        below, above = np.split(regressor(np.r_[values - step, values + step]), 2)
        return (above - below) / (2 * step)

    known = np.unique(column.dropna().to_numpy(float)) if column.dtype.kind in "iuf" else x[:0]
    places = regressor(known) if len(known) else known
    if len(known) < 2 or not ((np.diff(places) > 0).all() or (np.diff(places) < 0).all()):
        raise InputError(
            f"wrt={name!r}: {term} does not rise or fall steadily with a number {name}, so a point "
            f"does not say what {name} is. Pass wrt={term!r}, or fit {name} itself."
        )
    order = np.argsort(places)
    values = np.interp(x, places[order], known[order])
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            moved = values - (regressor(values) - x) / slope(values)
            values = np.where(np.isfinite(moved), moved, values)
        return slope(values)
