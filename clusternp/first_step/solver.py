"""The normal equations of several fixed effects.

The first effect's block is diagonal, so it is eliminated. SciPy solves the rest: by a sparse
factorisation if that stays sparse, and otherwise by conjugate gradients.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from clusternp._typing import Floats
from clusternp.engine.runtime import even_slices, map_chunks

# Several effects share their constants, so their normal equations are singular. This ridge makes
# them regular, and each round of refinement removes all but about that share of the error.
_RIDGE, _MOST_ROUNDS = 1e-9, 4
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

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """The share of each level of the first effect that lies in each other level."""
        return sparse.csr_array(self.links.multiply(1 / self.mass[:, None]).T)

    @cached_property
    def _ridge(self) -> Floats:
        return _RIDGE * self.others.diagonal()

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

    @cached_property
    def _factor(self) -> SuperLU:
        regular = sparse.csc_array(self._reduced + sparse.diags(self._ridge))
        return splu(regular, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @cached_property
    def _diagonal(self) -> Floats:
        explained = self.links.power(2).T @ (1 / self.mass)
        return (self.others.diagonal() - explained).clip(min=0) + self._ridge

    def _iterate(self, right: Floats, wanted: float) -> Floats:
        """Solve for several columns as one long vector, whose matrix has the same eigenvalues."""

        def times(flat: Floats) -> Floats:
            columns = flat.reshape(right.shape)
            return (self._times(columns) + self._ridge[:, None] * columns).ravel()

        inverse, shape = np.repeat(1 / self._diagonal, right.shape[1]), (right.size,) * 2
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
        for _ in range(_MOST_ROUNDS):
            if np.linalg.norm(left) <= tolerance:
                break
            found += self._iterate(left, tolerance / 2) if iterate else self._factor.solve(left)
            left = right - self._times(found)
        return found

    def _solve_reduced(self, right: Floats, tolerance: float) -> Floats:
        # Once iterating has failed, the factor is at hand.
        if "_factor" not in vars(self) and not self._factor_is_cheap:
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
