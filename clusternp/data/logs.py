"""A regressor that is the logarithm of something, and the way back to that thing's units."""

import ast
from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.data.sample import Sample

# For each function, this gives the natural log of its base, and what it adds before taking the log.
_LOGS = {"log": (1.0, 0), "log10": (np.log(10), 0), "log2": (np.log(2), 0), "log1p": (1.0, 1)}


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
