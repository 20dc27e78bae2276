"""Which rows may lie in each point's window, and about how many."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.rows import Rows, Segments
from clusternp.kernels import Kernel

# With several regressors the rows are sorted into boxes by the second and third. Entering a box
# takes as long as `_BOX_COST` visits, and sorting a row as `_SORT_COST`. Boxes narrower than a
# reach over `_BOXES_PER_REACH` would exclude few further rows.
_BOX_COST, _SORT_COST, _BOXES_PER_REACH, _MOST_BOXES = 30, 20, 4, 1 << 14
# About this many points show how many rows a window holds.
_PROBES = 256


def point_units(points: Floats, kernel: Kernel, bw: Floats) -> Floats:
    """Return the kernel's unit at each point, from one bandwidth per regressor or per point."""
    units = bw * kernel.unit
    return np.ascontiguousarray(units) if bw.ndim > 1 else np.tile(units, (len(points), 1))


def row_ranges(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Return the range of rows in each window, along the first regressor, as (points, 2)."""
    return np.column_stack(rows.window(points[:, 0], kernel.reach * bw[..., 0])).astype(np.int64)


def mean_visits(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> float:
    """Estimate how many rows lie in a window along the first regressor."""
    stride = len(points) // _PROBES + 1
    ranges = row_ranges(rows, points[::stride], kernel, bw[::stride] if bw.ndim > 1 else bw)
    return float(np.diff(ranges).sum()) / max(len(ranges), 1)


def _in_boxes(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> tuple[Segments, Ints]:
    """Sort the rows into boxes, and return the boxes that each point must `visit`."""
    axes, probes = min(rows.dimension - 1, 2), rows.x[:: len(rows) // _PROBES + 1]
    low, high = np.quantile(probes[:, 1 : 1 + axes], [0.01, 0.99], axis=0)
    reach = kernel.reach * bw[1 : 1 + axes]
    span = high - low + 2 * reach
    # Narrower boxes leave fewer rows to visit, and this many balance that against entering them.
    in_window = mean_visits(rows, probes, kernel, bw) * np.prod(2 * reach / span)
    per_reach = np.clip((in_window / _BOX_COST) ** (1 / (axes + 1)) / 2, 0.5, _BOXES_PER_REACH)
    counts = np.ceil(span / reach * per_reach).clip(max=_MOST_BOXES ** (1 / axes)).astype(np.int64)

    def box(x: Floats, shift: Floats | float) -> Ints:
        # The outermost boxes take all that lies beyond them.
        steps = (x[:, 1 : 1 + axes] + shift - (low - reach)) * (counts / span)
        return steps.clip(0, counts - 1).astype(np.int64)

    # Rounding must not leave out a row on the edge of a window.
    margin = reach * (1 + 1e-9) + 4 * np.spacing(np.abs(points[:, 1 : 1 + axes]))
    first, strides = box(points, -margin), np.array([1, counts[0]])[:axes]
    visit = np.ones((len(points), 4), dtype=np.int64)
    visit[:, 0], visit[:, 3] = first @ strides, counts[0]
    visit[:, 1 : 1 + axes] += box(points, margin) - first
    return rows.segments((box(rows.x, 0) @ strides).astype(np.int32), int(counts.prod())), visit


def segments_to_visit(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, visits: float
) -> tuple[Segments, Ints]:
    """Return the rows in segments, and those that each point visits, as the scan takes them."""
    if rows.dimension > 1 and visits * len(points) > _SORT_COST * len(rows):
        return _in_boxes(rows, points, kernel, bw)
    return rows.whole, np.tile(np.array([0, 1, 1, 0]), (len(points), 1))
