"""Points that stand for many others, which lie in the boxes between each regressor's knots."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.sparse_columns import sparse_from_rows
from clusternp.engine.refinement import knots_at
from clusternp.engine.rows import unique_rows

# A box with no more rows than this is not worth its corners, which may lie beyond the data too.
_FEW_ROWS = 2
# A box has two corners in each regressor that it spans. Beyond this many they outnumber its rows.
_MOST_SPANNED = 3


def even_knots(x: Floats, spacing: Floats) -> list[Floats]:
    """Return some of each regressor's values, about its `spacing` apart."""
    each = zip(map(np.unique, x.T), spacing, strict=True)
    return [own[knots_at(own, np.full(len(own), step), [])] for own, step in each]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Sorted `points`, and the `shares`, (rows, points), that interpolate linearly between them.

    `box` numbers the rows, alike where they share their points.
    """

    points: Floats
    shares: sparse.csr_array
    box: Ints

    @property
    def interpolates(self) -> Bools:
        """Which rows are not points themselves."""
        return np.diff(self.shares.indptr) > 1

    @classmethod
    def at_rows(cls, x: Floats) -> "Mesh":
        """Let each distinct row stand for itself."""
        distinct, rank = unique_rows(x)
        shares = sparse_from_rows(np.ones((len(x), 1)), rank[:, None], len(distinct))
        return cls(x[distinct], shares, rank)

    @classmethod
    def between(cls, x: Floats, knots: list[Floats]) -> "Mesh":
        """Share each row among the corners of its box, if that leaves fewer points than rows."""
        each = zip(x.T, knots, strict=True)
        places = np.column_stack([np.interp(v, own, np.arange(len(own))) for v, own in each])
        below, beyond = np.floor(places), places % 1
        spanned = beyond.any(axis=0)
        if spanned.sum() > _MOST_SPANNED:
            return cls.at_rows(x)
        firsts, box = unique_rows(below)
        steps = np.array([*product(*([0, 1] if spans else [0] for spans in spanned))])
        weights = np.column_stack([np.where(s, beyond, 1 - beyond).prod(axis=1) for s in steps])
        corners = (below[firsts, None] + steps).astype(np.int64).reshape(-1, x.shape[1])
        nodes = np.column_stack(
            [own.take(k, mode="clip") for own, k in zip(knots, corners.T, strict=True)]
        )
        columns = box[:, None] * len(steps) + np.arange(len(steps))
        if spanned.sum() > 1:
            alone = np.flatnonzero(np.bincount(box)[box] <= _FEW_ROWS)
            weights[alone] = np.eye(len(steps))[0]
            columns[alone, 0], nodes = len(nodes) + np.arange(len(alone)), np.r_[nodes, x[alone]]
        used = np.flatnonzero(np.bincount(columns.ravel(), weights.ravel() > 0, len(nodes)))
        distinct, rank = unique_rows(nodes[used])
        if len(distinct) >= len(x):
            return cls.at_rows(x)
        numbers = np.zeros(len(nodes), dtype=np.int64)
        numbers[used] = rank
        shares = sparse_from_rows(weights, numbers[columns], len(distinct))
        shares.eliminate_zeros()
        return cls(nodes[used[distinct]], shares, box)
