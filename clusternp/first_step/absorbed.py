"""Which parts of the curves the effects and controls can reproduce, and so leave unidentified."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.first_step.design import Design, independent, inverse_of

# A function of x is not identified if the effects and controls leave less than this share of its
# variance. That is just above rounding error, so weak but real variation is still accepted.
LOST = 1e-9


def left_of_splines(design: Design, stop: int, among: Floats | None) -> tuple[Floats, Floats]:
    """Return the shares of variance that the columns up to `stop` leave of uncorrelated splines.

    They ascend, and the splines follow as columns of coefficients. Only combinations of the columns
    of `among` count, if that is given. A constant never does.
    """
    curve = design.curve
    among = np.eye(curve.stop - curve.start) if among is None else among
    sizes = np.diag(among.T @ design.raw_gram[curve, curve] @ among)
    kept, lower = independent(among.T @ design.curve_spread @ among, 1e-8 * sizes)
    chosen = among[:, kept]
    products = design.gram[:, curve] @ chosen
    explained = design.whitener[:, : np.count_nonzero(design.kept[:stop])].T @ products
    left = chosen.T @ products[curve] - explained.T @ explained
    inverse = inverse_of(lower)
    shares, vectors = np.linalg.eigh(inverse @ left @ inverse.T)
    return shares, chosen @ inverse.T @ vectors


def lost_functions(design: Design, stop: int, among: Floats | None = None) -> Floats:
    """Return those splines of which nothing is left."""
    shares, splines = left_of_splines(design, stop, among)
    return splines[:, shares < LOST]


@dataclass(frozen=True, eq=False)
class Absorbed:
    """What is not identified in a model with a treatment.

    Attributes
    ----------
    effect_shape, baseline_shape : bool
        Whether some difference along the effect, or along the baseline, is lost.
    level_rows : (n,) ndarray
        The treated rows whose effect has lost its level.
    """

    effect_shape: bool
    baseline_shape: bool
    level_rows: Bools

    @classmethod
    def of(cls, design: Design, roles: Ints, piece: Ints, treatment: Floats) -> "Absorbed":
        """Count the lost functions in nested sets of them, and see where the counts differ.

        `roles` gives each of the curve's columns its piece, and its column of `treatment` or -1.
        """

        def count(*among: Floats) -> int:
            return int(lost_functions(design, design.curve.start, np.hstack(among)).shape[1])

        every, rows = np.eye(len(roles)), np.zeros(len(piece), dtype=bool)
        if not (total := count(every)):
            return cls(False, False, rows)
        # A spline's columns sum to one, so equal coefficients give a constant effect.
        effects = np.unique(roles[roles[:, 1] >= 0], axis=0)
        constants = (roles[:, None] == effects).all(axis=2) * 1.0
        baseline = every[:, roles[:, 1] < 0]
        with_constants = count(baseline, constants)
        for number, (code, column) in enumerate(effects):
            if count(baseline, np.delete(constants, number, axis=1)) < with_constants:
                rows |= (piece == code) & (treatment[:, column] != 0)
        return cls(total > with_constants, total > count(constants), rows)
