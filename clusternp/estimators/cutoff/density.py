"""The jump in the running variable's density, which shows sorting around a cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.cutoff.density import FEWEST_SITES, density_half_width
from clusternp.data.cutoff.design import Discontinuity
from clusternp.data.cutoff.sides import KERNEL, SIDE_NAMES, Sides, at_cutoff
from clusternp.engine.clusters.cells import Cells, map_fit_cells
from clusternp.engine.density import DensityKernel, Lattice
from clusternp.exceptions import InputError
from clusternp.inference.jumps import Ratio
from clusternp.inference.scores import effective_df

_DEGREE = 2


@dataclass(frozen=True, eq=False)
class DensityJump:
    """The local quadratic density on each side of `sides`, whose x is measured from the boundary.

    If x is rounded to a `step`, the boundary lies midway between the sides' nearest values, and
    `offset` above the cutoff.
    """

    sides: Sides
    half_width: float
    step: float
    offset: float

    @classmethod
    def of(cls, design: Discontinuity, half_width: float | None) -> "DensityJump":
        """Use every row, since a donut hides the very rows that may have sorted."""
        sides, step = replace(design.all_sides, deriv=0), design.sample.patterns[0].lattice_step
        offset = 0.0
        if step:
            nearest = sides.x[sides.split]
            offset = float(nearest - step * np.floor(nearest / step + 1e-3) - step / 2)
            sides = replace(sides, x=sides.x - offset)
        for side, values in zip(SIDE_NAMES, sides.values, strict=True):
            if len(values) < FEWEST_SITES:
                raise InputError(
                    f"The density test needs {FEWEST_SITES} distinct values of "
                    f"{design.running_name!r} on each side, and the {side} has {len(values)}. "
                    "Compare the counts of those values directly."
                )
        if half_width is not None and half_width <= (FEWEST_SITES - 1.5) * step:
            raise InputError(
                f"half_width={half_width:g} takes in too few steps of {design.running_name!r}, "
                f"which is rounded to {step:.4g}. Give at least {FEWEST_SITES * step:.4g}."
            )
        return cls(sides, half_width or density_half_width(sides, step), step, offset)

    def _smoother(self, side: int) -> DensityKernel:
        end = self.sides.distances[side][-1] + self.step / 2
        lattice = Lattice(self.step / 2, self.step) if self.step else None
        return DensityKernel(KERNEL, np.array([[0, end] if side else [-end, 0]]), _DEGREE, lattice)

    @cached_property
    def _halves(self) -> list[Sides]:
        return [self.sides.take(half) for half in self.sides.halves]

    def _cluster_sums(self, side: int, way: int) -> Floats:
        """Return each cluster's part of one side's density, and the sum of its rows' squares."""
        half, (point, kernel, bw) = self._halves[side], at_cutoff(self.half_width)
        fits = self._smoother(side).point_fits(point, bw, float(self.sides.weight.sum()))

        def by_code(cells: Cells) -> Floats:
            found = np.zeros((2, half.ways[way].count))
            found[:, cells.cluster] = cells.sums.T
            return found

        rows = half.rows(np.zeros(len(half)), way)
        return map_fit_cells(by_code, rows, point, kernel, bw, fits, False)[0]

    @cached_property
    def _sums(self) -> list[Floats]:
        """For each way, those sums as (sides, 2, clusters)."""
        ways = range(len(self.sides.ways))
        return [np.array([self._cluster_sums(side, way) for side in (0, 1)]) for way in ways]

    @property
    def densities(self) -> Floats:
        """The density just left of the boundary, and just right of it."""
        return np.asarray(self._sums[0][:, 0].sum(axis=1))

    @cached_property
    def ratio(self) -> Ratio:
        """The inference for the right density less the left."""
        jump, variances, df = float(np.diff(self.densities)[0]), [], []
        for way, (left, right) in zip(self.sides.ways, self._sums, strict=True):
            share = np.bincount(way.codes, self.sides.weight, way.count) / self.sides.weight.sum()
            moves = (jump * share - (right[0] - left[0])) / (1 - share)
            variances.append(np.sum(moves**2) * (len(way.sizes) - 1) / len(way.sizes))
            sizes = (left[1] + right[1])[left[1] + right[1] > 0]
            df.append(effective_df(np.array(len(sizes)), np.sum((sizes / sizes.sum()) ** 2)))
        fewest = float(np.min(df[: len(self.sides.clusterings)]))
        covariances = [np.diag([each if fewest > 0 else np.nan, 0]) for each in variances]
        return Ratio(np.array([jump, 1.0]), covariances, np.zeros(2), fewest)

    def curve(self, side: int, points: Floats) -> Floats:
        """Return one side's density at points measured from the boundary."""
        half, (*_, bw) = self._halves[side], at_cutoff(self.half_width)
        rows = half.rows(np.zeros(len(half)))
        totals = self._smoother(side).direct_totals(rows, points[:, None], bw)
        return totals / self.sides.weight.sum()
