"""A global additive polynomial, fitted without each cluster in turn.

Each regressor is expanded in Newton polynomials on Leja points of its own values. They span the
same functions as its powers but stay well conditioned beside a far outlier, and they stop by
themselves when a regressor has fewer than five distinct values.
"""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import jit
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.solve import RANK_TOLERANCE, eliminate

DEGREE = 4
_CHUNK = 1 << 16


@jit
def _pass(
    x: Floats,
    y: Floats,
    weight: Floats,
    starts: Ints,
    order: Ints,
    factors: Floats,
    total: Floats,
    full_fit: Floats,
    leave_out: bool,
    scratch: Floats,
    residual: Floats,
    curvature: Floats,
) -> None:
    """Add the rows' cross-products to `total` if `full_fit` is empty; otherwise predict."""
    size = len(factors) + 1
    system, term, floors = scratch[:size], scratch[size], scratch[size + 1]
    collect = len(full_fit) == 0
    for g in range(len(starts) - 1):
        for a in range(size):
            floors[a] = RANK_TOLERANCE * total[a, a]
            for b in range(a, size + 1):
                system[a, b] = 0.0
        for predict in range(0 if collect or leave_out else 1, 1 if collect else 2):
            if predict and leave_out:
                for a in range(size):
                    for b in range(a, size + 1):
                        system[a, b] = total[a, b] - system[a, b]
                if not eliminate(system, floors, size):
                    system[0, size] = np.nan
            elif predict:
                for a in range(size):
                    system[a, size] = full_fit[a]
            for row in range(starts[g], starts[g + 1]):
                i = np.uint64(row)
                term[0], term[size] = 1.0, y[i]
                value, slope, bend = 1.0, 0.0, 0.0
                fitted, curved = system[0, size], 0.0
                for k in range(size - 1):
                    if k and factors[k, 0] != factors[k - 1, 0]:
                        value, slope, bend = 1.0, 0.0, 0.0
                    step = (x[i, np.uint64(factors[k, 0])] - factors[k, 1]) * factors[k, 2]
                    bend = bend * step + 2 * slope * factors[k, 3]
                    slope = slope * step + value * factors[k, 3]
                    value *= step
                    term[k + 1] = value
                    fitted += system[k + 1, size] * value
                    curved += system[k + 1, size] * bend
                if predict:
                    residual[order[i]], curvature[order[i]] = y[i] - fitted, curved
                else:
                    for a in range(size):
                        for b in range(a, size + 1):
                            system[a, b] += weight[i] * term[a] * term[b]
        for a in range(size if collect else 0):
            for b in range(a, size + 1):
                total[a, b] += system[a, b]


def _newton_factors(x: Floats, scales: Floats) -> Floats:
    """Return one row per term: regressor, node, factor, and factor per standard deviation."""
    factors = []
    for q in range(x.shape[1]):
        values = x[:, q]
        node, term = values[np.abs(values - values.mean()).argmin()], np.ones(len(x))
        for _ in range(DEGREE):
            term *= values - node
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
    """The cross-products of the additive quartic, from which both fits follow."""

    def __init__(self, rows: Rows, scales: Floats) -> None:
        self._segments = rows.by_cluster
        self._factors = _newton_factors(rows.x, scales)
        size = len(self._factors) + 1
        upper = sum(self._run(np.zeros((size, size + 1)), np.empty(0), False, np.empty((2, 0))))
        self._total = np.array(upper)
        gram = np.triu(self._total[:, :-1]) + np.triu(self._total[:, :-1], 1).T
        # Terms that repeat others, as with regressors x and x**2, add nothing to the fit. A ridge
        # far below the data's precision picks one of the equal solutions.
        spread = np.sqrt(np.diag(gram))
        if np.linalg.eigvalsh(gram / np.outer(spread, spread))[0] < 10 * RANK_TOLERANCE:
            ridge = np.diag(10 * RANK_TOLERANCE * spread**2)
            gram += ridge
            self._total[:, :-1] += ridge
        self._coefficients = np.linalg.solve(gram, self._total[:, -1])

    def _run(self, total: Floats, fit: Floats, leave_out: bool, out: Floats) -> list[Floats]:
        rows, starts = self._segments.rows, self._segments.starts
        if not leave_out:
            starts = np.append(np.arange(0, len(rows), 1024), len(rows))

        def run(part: slice) -> Floats:
            sums, bounds = total.copy(), starts[part.start : part.stop + 1]
            scratch = np.empty((len(sums) + 2, len(sums) + 1))
            data = rows.x, rows.y, rows.weight, bounds, self._segments.order
            _pass(*data, self._factors, sums, fit, leave_out, scratch, *out)
            return sums

        count = len(starts) - 1
        return map_chunks(run, even_slices(count, count * _CHUNK / len(rows)))

    def fit(self, leave_out: bool) -> GlobalFit:
        """Fit on all rows, or without each row's cluster; NaN where that leaves too little."""
        out = np.empty((2, len(self._segments.order)))
        self._run(self._total, self._coefficients, leave_out, out)
        return GlobalFit(*out)
