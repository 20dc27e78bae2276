"""A global additive polynomial, fitted without each cluster in turn.

Each regressor is expanded in Newton polynomials on Leja points of its own values. They span the
same functions as its powers but stay well conditioned beside a far outlier, and they stop by
themselves when a regressor has fewer than five distinct values.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from clusternp._typing import Floats, Ints
from clusternp.engine.rows import Rows, group_by
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.solve import RANK_TOLERANCE, solve_packed

DEGREE = 4
# A chunk has about `_CHUNK` rows, and its clusters have at most `_PRODUCTS_AT_ONCE` cross-products.
# Larger chunks need more memory, and smaller ones spend their time in Python.
_CHUNK, _PRODUCTS_AT_ONCE = 1 << 15, 1 << 19


def _newton_factors(x: Floats, scales: Floats, degree: int) -> Floats:
    """Return one row per term: regressor, node, factor, and factor per standard deviation."""
    factors = []
    for q in range(x.shape[1]):
        values = x[:, q]
        step, term = values - values.mean(), np.ones(len(x))
        node = values[np.abs(step, out=step).argmin()]
        for _ in range(degree):
            term *= np.subtract(values, node, out=step)
            top, bottom = term.argmax(), term.argmin()
            peak = top if term[top] >= -term[bottom] else bottom
            if term[peak] == 0:
                break
            factor = 1 / abs(term[peak])
            factors.append((q, node, factor, factor * scales[q]))
            term *= factor
            node = values[peak]
    return np.array(factors)


@dataclass(frozen=True)
class GlobalFit:
    """Residuals, and the sum of second derivatives in standardised units, for sorted rows."""

    residual: Floats
    curvature: Floats


class Quartic:
    """The cross-products of the additive polynomial, from which every fit follows."""

    def __init__(self, rows: Rows, scales: Floats, degree: int = DEGREE) -> None:
        self._rows, self._factors = rows, _newton_factors(rows.x, scales, degree)
        total = np.sum(map_chunks(self._cross_products, even_slices(len(rows), _CHUNK)), axis=0)
        gram = total[:, :-1]
        # Terms that repeat others, as with regressors x and x**2, add nothing to the fit. A ridge
        # far below the data's precision picks one of the equal solutions.
        spread = np.sqrt(np.diag(gram))
        if np.linalg.eigvalsh(gram / np.outer(spread, spread))[0] < 10 * RANK_TOLERANCE:
            gram += np.diag(10 * RANK_TOLERANCE * spread**2)
        self._total, self._coefficients = total, np.linalg.solve(gram, total[:, -1])

    def _columns(self, rows: Rows) -> Floats:
        """Return the constant, the other terms and y, as (terms + 1, rows)."""
        columns = np.empty((len(self._factors) + 2, len(rows)))
        columns[0], columns[-1] = 1.0, rows.y
        for k, (q, node, factor, _) in enumerate(self._factors):
            columns[k + 1] = (rows.x[:, int(q)] - node) * factor
            if k and q == self._factors[k - 1, 0]:
                columns[k + 1] *= columns[k]
        return columns

    def _cross_products(self, part: slice) -> Floats:
        rows = self._rows.take(part)
        columns = self._columns(rows)
        return np.array([np.einsum("i,bi->b", rows.weight * a, columns) for a in columns[:-1]])

    def _predict(self, rows: Rows, coefficients: Floats) -> Floats:
        """Return the residuals and curvature, given coefficients for all rows or for each."""
        found = np.array([rows.y - coefficients[0], np.zeros(len(rows))])
        for q in range(rows.dimension):
            value: Floats | float = 0.0
            slope, bend = value, value
            # Horner's rule, from the highest term down.
            for k in np.flatnonzero(self._factors[:, 0] == q)[::-1]:
                _, node, factor, rate = self._factors[k]
                step, inner = (rows.x[:, q] - node) * factor, value + coefficients[k + 1]
                bend = bend * step + 2 * rate * slope
                slope = slope * step + rate * inner
                value = inner * step
            found[0] -= value
            found[1] += bend
        return found

    def _without_each(self, rows: Rows, starts: Ints) -> Floats:
        """Return the coefficients, (terms, clusters), without each cluster that `starts` here."""
        columns, size = self._columns(rows), len(self._total)
        upper = np.triu_indices(size, m=size + 1)
        own = [
            np.add.reduceat(columns[a:] * (rows.weight * columns[a]), starts, axis=1)
            for a in range(size)
        ]
        place = np.zeros((size, size + 1), dtype=np.int64)
        place[upper] = np.arange(len(upper[0]))
        total = np.tile(self._total[upper], (len(starts), 1))
        rest = total - np.concatenate(own).T
        return solve_packed(rest, place[:, :-1].copy(), rest[:, place[:, -1]], total).T

    def polynomial(self) -> Polynomial:
        """Return the fit on all rows of a single regressor."""
        found = Polynomial([0.0])
        for k in reversed(range(len(self._factors))):
            _, node, factor, _ = self._factors[k]
            found = (found + self._coefficients[k + 1]) * Polynomial([-node, 1]) * factor
        return found + self._coefficients[0]

    def full(self) -> GlobalFit:
        """Fit on all rows."""
        out = np.empty((2, len(self._rows)))

        def run(part: slice) -> None:
            out[:, part] = self._predict(self._rows.take(part), self._coefficients)

        map_chunks(run, even_slices(len(self._rows), _CHUNK))
        return GlobalFit(*out)

    def left_out(self) -> GlobalFit:
        """Fit without each row's cluster; NaN where that leaves too little."""
        order, bounds = group_by(self._rows.cluster, self._rows.n_clusters)
        bounds, out = bounds[np.r_[True, np.diff(bounds) > 0]], np.empty((2, len(order)))

        def run(part: slice) -> None:
            ends = bounds[part.start : part.stop + 1]
            chosen = order[ends[0] : ends[-1]]
            rows = self._rows.take(chosen)
            coefficients = self._without_each(rows, ends[:-1] - ends[0])
            found = self._predict(rows, np.repeat(coefficients, np.diff(ends), axis=1))
            out[0, chosen], out[1, chosen] = found

        count = len(bounds) - 1
        size = min(count * _CHUNK / len(order), _PRODUCTS_AT_ONCE / self._total.size)
        map_chunks(run, even_slices(count, size))
        return GlobalFit(*out)
