"""All the fits of one regressor in one pass, from running sums of powers.

Targets are taken in blocks about one window wide. Each block starts fresh sums around its own
centre, for the whole window and for every cluster that has a target in the block. The kernel
around a target is a polynomial in the distance from that centre, so the target's moments are a
short combination of the sums. The Gaussian kernel fits the same scheme through its Taylor series.
Targets may each have their own bandwidth, since that changes only the polynomial and the window.
"""

from functools import cache
from math import comb, factorial
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import count_further
from clusternp.engine.compiled import Loop, clear
from clusternp.engine.moments import sweep_steps as steps
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.solve import CANCELLATION_TOLERANCE, eliminate
from clusternp.kernels import Kernel

# For the Gaussian kernel, these are a block's radius in bandwidths, the number of Taylor terms (two
# more are added per degree), and the distance beyond which rows are ignored. A wider block needs
# more terms for the same accuracy, and a narrower one restarts its sums more often.
_GAUSSIAN_RADIUS, _GAUSSIAN_TERMS, _GAUSSIAN_REACH = 0.75, 22, 10.5
# Bandwidths inside one block may differ by this factor. A larger one loses digits to cancellation,
# and a smaller one starts more blocks. The Gaussian's series stays accurate only with a far smaller
# factor, and with the smaller radius given last.
_STRETCH, _GAUSSIAN_STRETCH, _STRETCHED_RADIUS = 1.3, 1.02, 0.25
# A chunk has this many targets, and fewer than the threshold are not worth a second thread.
_CHUNK = 1 << 17
_THREADING_THRESHOLD = 1 << 13


@cache
def _sweeper(
    pieces: int,
    terms: int,
    degree: int,
    n_further: int,
    gaussian: bool,
    total_only: bool,
    varying: bool,
) -> Any:
    """Return the sweep, compiled with constant loop bounds, and how many sums it keeps."""
    size, polynomials = degree + 1, n_further + 1
    unknowns, layers = polynomials * size, comb(polynomials + 1, 2)
    x_sums, y_sums = terms + 2 * degree, 0 if total_only else terms + degree
    per_layer = x_sums + y_sums
    per_piece = layers * per_layer // 2 * 2 + 2
    width = pieces * per_piece
    moment_count = 1 if total_only else 3 * degree + 2
    moment_cells, system_cells = layers * moment_count, unknowns * (unknowns + 1)
    cursor_cells = 2 * pieces
    # Higher powers cancel faster away from the centre, so their blocks are narrower.
    radius = _GAUSSIAN_RADIUS if gaussian else 1.0 if x_sums <= 6 else 0.5 if x_sums <= 8 else 0.25
    if gaussian and varying:
        radius = _STRETCHED_RADIUS
    stretch = _GAUSSIAN_STRETCH if gaussian else _STRETCH

    def sweep(
        x: Floats,
        further: Floats,
        y: Floats,
        weight: Floats,
        cluster: Ints,
        targets: Floats,
        left_out: Ints,
        units: Floats,
        mix: Floats,
        table: Floats,
        derivative: Floats,
        deriv: int,
        tolerance: float,
        slot: Ints,
        scratch: Floats,
        out: Floats,
    ) -> None:
        own = internals.shaped(scratch, (len(scratch) // width, width))
        sums, rest = internals.stack(width), internals.stack(width)
        added, floors = internals.stack(unknowns), internals.stack(unknowns)
        kernel, change = internals.stack(terms), internals.stack(per_piece)
        flat_moments = internals.stack(moment_cells)
        moments = internals.shaped(flat_moments, (layers, moment_count))
        system = internals.shaped(internals.stack(system_cells), (unknowns, unknowns + 1))
        cursors = internals.shaped(internals.integer_stack(cursor_cells), (pieces, 2))

        clear(change)
        first = 0
        while first < len(targets):
            unit = units[first if varying else 0]
            inverse = 1.0 / unit
            last, centre = steps.next_block(targets, units, first, radius * unit, stretch)
            steps.assign_slots(left_out, first, last, slot, own)
            steps.place_cursors(x, table, unit, centre if gaussian else targets[first], cursors)
            clear(sums)
            clear(added)
            mass, per_unit = 0.0, inverse**deriv
            for j in range(first, last):
                # An unsigned index saves numba from checking for a negative one.
                at = np.uint64(j)
                # The Gaussian's window stays at the centre for the whole block.
                anchor = centre if gaussian else targets[at]
                own_unit = units[at] if varying and not gaussian else unit
                squeeze = unit / units[at] if varying else 1.0
                mass += steps.slide(
                    x, further, y, weight, cluster, table, unit, centre, anchor, own_unit, gaussian,
                    varying, n_further, x_sums, y_sums, cursors, sums, own, slot, added, change,
                )  # fmt: skip
                steps.leave_out(sums, own, slot, left_out, j, rest)
                t, count = (targets[at] - centre) * inverse, 0.0
                clear(flat_moments)
                for piece in range(pieces):
                    if gaussian:
                        steps.expand_gaussian(t, squeeze, kernel)
                    else:
                        steps.shift_polynomial(table, piece, t, squeeze, kernel)
                    steps.add_moments(
                        kernel, rest, piece * per_piece, x_sums, y_sums, degree, moments
                    )
                    count += rest[(piece + 1) * per_piece - 1]
                if total_only:
                    out[at] = moments[0, 0] if count > 0 else 0.0
                    continue

                steps.normal_equations(moments, size, system)
                steps.rounding_floors(added, size, t, tolerance, floors)
                if gaussian:
                    steps.add_gaussian_floors(mass, len(x), size, floors)
                sound = eliminate(system, floors, unknowns)
                own_mix = mix[j if n_further and len(mix) > 1 else 0]
                value = steps.read_fit(system, size, derivative, own_mix, t) * per_unit
                if sound and count > degree:
                    out[at] = value
                elif not gaussian and steps.too_few_values(x, cursors, count, degree):
                    out[at] = np.nan
                else:
                    out[at] = np.inf
            steps.release_slots(left_out, first, last, slot)
            first = last

    variant = f"_{pieces}_{terms}_{degree}_{n_further}_{gaussian:d}_{total_only:d}_{varying:d}"
    return Loop(sweep, variant), width


def sweep(
    rows: Rows,
    targets: Floats,
    left_out: Ints | None,
    kernel: Kernel,
    bw: Floats,
    degree: int | None,
    deriv: int = 0,
    out: Floats | None = None,
    mix: Floats | None = None,
    tolerance: float | None = None,
) -> Floats:
    """Fit at sorted `targets`, each without its cluster in `left_out`.

    `bw` is (1,), or (targets, 1) for one at each target. A `degree` of None gives the sum of the
    kernel weights instead. Undefined fits are NaN. Fits that cancellation may have spoilt are
    infinite, for the caller to recompute. `mix` is as for `local_fit`. A `tolerance` replaces the
    least share of the running sums that a pivot must keep.
    """
    gaussian = not kernel.pieces
    table = np.array([[-_GAUSSIAN_REACH, _GAUSSIAN_REACH]]) if gaussian else kernel.table
    terms = _GAUSSIAN_TERMS + 2 * (degree or 0) if gaussian else table.shape[1] - 2
    units, varying = bw.reshape(-1) * kernel.unit, bw.ndim > 1
    sizes = len(table), terms, degree or 0, count_further(mix)
    compiled, width = _sweeper(*sizes, gaussian, degree is None, varying)
    mixes = np.ones((1, 1)) if mix is None else mix
    derivative = np.zeros((degree or 0) + 1)
    for power in range(deriv, len(derivative)):
        derivative[power] = factorial(power) / factorial(power - deriv)
    # At the edge of the data, the pivots of high powers are small even without cancellation.
    least = tolerance or CANCELLATION_TOLERANCE * 0.1 ** max(0, (degree or 0) - 2)
    nobody = np.empty(0, dtype=np.int32)
    data = rows.lead, rows.flat_further, rows.y, rows.weight, rows.cluster
    fits = np.empty(len(targets)) if out is None else out

    def run(part: slice) -> None:
        leave = nobody if left_out is None else left_out[part]
        slot = np.zeros(rows.n_clusters if len(leave) else 0, dtype=np.int32)
        own = np.empty((min(rows.n_clusters, len(leave)) + 1) * width)
        own_mix = mixes[part] if len(mixes) > 1 else mixes
        geometry = units[part] if varying else units, own_mix, table, derivative, deriv, least
        compiled(*data, targets[part], leave, *geometry, slot, own, fits[part])

    size = len(targets)
    if size > _THREADING_THRESHOLD:
        # Every chunk sums its first window afresh, so wide windows get few chunks.
        low, high = rows.window(targets[size // 2], -table[0, 0] * units[len(units) // 2])
        size = min(max(_CHUNK, 2 * int(high - low)), size - 1)
    map_chunks(run, even_slices(len(targets), size))
    return fits
