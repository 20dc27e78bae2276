"""The normal equations of several fixed effects.

The first effect's block is diagonal, so it is eliminated. SciPy solves the rest: by a sparse
factorisation if that stays sparse, and otherwise by conjugate gradients.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from clusternp._typing import Floats
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.exceptions import InputError

# Several effects share their constants, so their normal equations are singular. A ridge makes them
# regular, and rounds of refinement remove its error. A weak link between two sets of levels is lost
# beside the ridge, so smaller ones follow for as long as the residual keeps falling.
_RIDGES, _ROUNDS, _FALLING = (1e-9, 1e-12, 1e-14), 4, 1e-5
# A residual below this share of the terms that it is the sum of is rounding error.
_ROUNDING = 1e-14
# The factor is used if, apart from a `_BORDER` of levels, a typical row of it is no wider than
# `_MOST_WIDTH`. Wider rows mean well-mixed links, on which iterating is faster.
_BORDER, _MOST_WIDTH = 100, 600
# One round of conjugate gradients reduces the residual by this factor at most. It would need many
# more steps to go further, since it would begin to resolve the ridge.
_GAIN = 1e-7
# After this many steps the factor is used, however wide it is.
_MOST_STEPS = 10_000
# The reduced matrix is stored if it has at most this many times the entries of the links.
_MOST_FILL = 30
# One thread iterates on this many columns together. Fewer would read the matrix more often.
_COLUMNS_AT_ONCE = 16


class _TooSlowError(Exception):
    """Conjugate gradients did not converge."""


@dataclass(frozen=True, eq=False)
class Equations:
    """The matrix ``[[diag(mass), links], [links.T, others]]``."""

    mass: Floats
    links: sparse.csr_array
    others: sparse.csr_array
    _factors: dict[float, SuperLU] = field(default_factory=dict, init=False)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """The share of each level of the first effect that lies in each other level."""
        return sparse.csr_array(self.links.multiply(1 / self.mass[:, None]).T)

    @cached_property
    def _reduced(self) -> sparse.csr_array:
        return sparse.csr_array(self.others - self._shares @ self.links)

    @cached_property
    def _stays_sparse(self) -> bool:
        return bool(np.sum(np.diff(self.links.indptr) ** 2.0) <= _MOST_FILL * self.links.nnz)

    def _times(self, columns: Floats) -> Floats:
        if self._stays_sparse:
            return self._reduced @ columns
        return self.others @ columns - self._shares @ (self.links @ columns)

    @cached_property
    def _factor_is_cheap(self) -> bool:
        """Whether the levels can be ordered so that each is linked only to others near it."""
        if not self._stays_sparse:
            return False
        # A few levels that are linked to very many, as years are, only add a border to the factor.
        links = np.diff(self._reduced.indptr)
        usual = np.sort(np.argsort(links, kind="stable")[: max(len(links) - _BORDER, 0)])
        if not len(usual):
            return True
        graph = sparse.csr_array(self._reduced[usual][:, usual])
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        ordered, widths = sparse.coo_array(graph[order][:, order]), np.zeros(len(order))
        np.maximum.at(widths, ordered.row, (ordered.row - ordered.col).astype(float))
        return bool(np.mean(widths**2) <= _MOST_WIDTH**2)

    def _factor(self, ridge: float) -> SuperLU:
        if ridge not in self._factors:
            regular = sparse.csc_array(self._reduced + sparse.diags(ridge * self.others.diagonal()))
            options = {"SymmetricMode": True}
            self._factors[ridge] = splu(
                regular, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
            )
        return self._factors[ridge]

    @cached_property
    def _diagonal(self) -> Floats:
        explained = self.links.power(2).T @ (1 / self.mass)
        return (self.others.diagonal() - explained).clip(min=0)

    def _iterate(self, right: Floats, ridge: float, wanted: float) -> Floats:
        """Solve for several columns as one long vector, whose matrix has the same eigenvalues."""
        added = ridge * self.others.diagonal()

        def times(flat: Floats) -> Floats:
            columns = flat.reshape(right.shape)
            return (self._times(columns) + added[:, None] * columns).ravel()

        inverse, shape = np.repeat(1 / (self._diagonal + added), right.shape[1]), (right.size,) * 2
        found, failed = cg(
            LinearOperator(shape, times, dtype=float),
            right.ravel(),
            M=LinearOperator(shape, lambda flat: inverse * flat, dtype=float),
            rtol=_GAIN,
            atol=wanted,
            maxiter=_MOST_STEPS,
        )
        if failed:
            raise _TooSlowError
        return found.reshape(right.shape)

    def _refined(self, right: Floats, tolerance: float, iterate: bool) -> Floats:
        found, left = np.zeros_like(right), right
        # In this norm every round lowers the residual, until only rounding error is left of it.
        scale = self.others.diagonal()[:, None] ** -0.5
        for ridge in _RIDGES:
            for _ in range(_ROUNDS):
                if np.linalg.norm(left) <= tolerance:
                    return found
                if iterate:
                    found += self._iterate(left, ridge, tolerance / 2)
                else:
                    found += self._factor(ridge).solve(left)
                before, left = np.linalg.norm(scale * left), right - self._times(found)
                # Rounding error has no solution, and a smaller ridge would only magnify it.
                if np.linalg.norm(scale * left) > (1 - _FALLING) * before:
                    return found
            rounding = _ROUNDING * np.linalg.norm(self.others.diagonal()[:, None] * found)
            if np.linalg.norm(left) <= max(tolerance, rounding):
                return found
        raise InputError(
            "The fixed effects did not converge: some of their levels are linked to the others "
            "only by rows of almost no weight. Trim the weights, or absorb fewer effects."
        )

    def _solve_reduced(self, right: Floats, tolerance: float) -> Floats:
        # Once iterating has failed, the factor is at hand.
        if not self._factors and not self._factor_is_cheap:
            parts = [right[:, part] for part in even_slices(right.shape[1], _COLUMNS_AT_ONCE)]
            with suppress(_TooSlowError):
                solved = map_chunks(lambda part: self._refined(part, tolerance, True), parts)
                return np.hstack(solved)
        return self._refined(right, tolerance, False)

    def solve(self, totals: Floats, tolerance: float) -> Floats:
        """Return a solution for each column, whose residual is that share of the column at most."""
        first, rest = np.split(totals, [len(self.mass)])
        length = np.linalg.norm(totals, axis=0).clip(min=1e-300)
        found = length * self._solve_reduced((rest - self._shares @ first) / length, tolerance)
        return np.vstack([(first - self.links @ found) / self.mass[:, None], found])
