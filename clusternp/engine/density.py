"""Densities as local polynomials, which is what corrects them at a bound.

The kernel K(u) becomes K(u) c'p(u), for the monomials p up to some degree. c makes the product
integrate to one, and its other moments to zero, over the part of the window inside the bounds.
Away from any bound, degrees 0 and 1 are the ordinary estimate, and degree 2 removes its bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.basis import Basis, monomials
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.moments.windows import point_units
from clusternp.engine.pooled import point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import kernel_total
from clusternp.engine.solve import solve
from clusternp.kernels import Kernel

# Points up to this many bandwidths apart share one centre for their sums of powers. Longer blocks
# lose digits to cancellation, and shorter ones need more passes over the rows.
_BLOCK = 30
# Once the window spans this many steps of rounding, sums over the rounded values are within 0.02%
# of the integrals, so the cheaper integrals are used.
_MOST_STEPS = 60


def _half_moments(kernel: Kernel, room: Floats, count: int) -> Floats:
    """Integrate the shape times each power below `count` from 0 to `room`, along a new axis."""
    powers, room = np.arange(count), room.clip(0, kernel.reach / kernel.unit)
    if not kernel.pieces:
        a = (powers + 1) / 2
        return 2 ** (a - 1) * special.gamma(a) * special.gammainc(a, room[..., None] ** 2 / 2)
    shape = np.array(kernel.pieces[-1][2])
    antiderivatives = shape[:, None] / (np.arange(len(shape))[:, None] + powers + 1)
    rising = np.repeat(room[..., None], count, axis=-1).cumprod(axis=-1)
    return rising * polyval(room[..., None], antiderivatives, tensor=False)


@dataclass(frozen=True)
class Lattice:
    """The values that a rounded variable can take: `step` apart from `origin`, but for `holes`."""

    origin: float
    step: float
    holes: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class DensityKernel:
    """A kernel of some `degree` inside `bounds`, as (d, 2), which may be infinite.

    On a `lattice` the integrals are sums over its values. Otherwise the estimate would rise and
    fall as the edges of the window pass each one.
    """

    kernel: Kernel
    bounds: Floats
    degree: int
    lattice: Lattice | None = None

    @classmethod
    def of(cls, kernel: Kernel, bounds: Floats | None, dimension: int, robust: bool) -> Self:
        """Take the lowest degree that corrects for any bounds and, if `robust`, for the bias."""
        if bounds is None:
            return cls(kernel, np.tile([-np.inf, np.inf], (dimension, 1)), 2 if robust else 0)
        return cls(kernel, bounds, 2 if robust else 1)

    @property
    def basis(self) -> Basis:
        """The monomials p."""
        return monomials(len(self.bounds), self.degree)

    def outside(self, points: Floats) -> Bools:
        """Mark the points beyond a bound."""
        return np.asarray(((points < self.bounds[:, 0]) | (points > self.bounds[:, 1])).any(axis=1))

    def _solved(self, below: Floats, above: Floats) -> Floats:
        count = 2 * self.degree + 1
        lower, upper = (_half_moments(self.kernel, room, count) for room in (below, above))
        each = upper + lower * (-1.0) ** np.arange(count)
        return self._inverted(each[:, np.arange(len(self.bounds)), self.basis.powers].prod(axis=2))

    def _lattice_moments(self, lattice: Lattice, x: Floats, bw: Floats) -> Floats:
        step, nearest = lattice.step, np.round((x - lattice.origin) / lattice.step)
        holes = (np.array(lattice.holes) - lattice.origin) / step
        total, powers = np.zeros((len(x), 2 * self.degree + 1)), np.arange(2 * self.degree + 1)
        reach = int(self.kernel.reach * bw.max() / step) + 1
        for offset in range(-reach, reach + 1):
            site = lattice.origin + (nearest + offset) * step
            # A value stands for what was rounded to it, as far as that lies inside the bounds.
            length = np.diff((site[:, None] + [-step / 2, step / 2]).clip(*self.bounds[0]))[:, 0]
            length[(np.abs((nearest + offset)[:, None] - holes) < 1e-3).any(axis=1)] = 0
            v, unit = (site - x) / bw, self.kernel.unit
            total += (length * self.kernel.shape(v) / bw / unit)[:, None] * (v / unit)[
                :, None
            ] ** powers
        return total

    def _inverted(self, moments: Floats) -> Floats:
        """Return c; NaN if the window holds too few values of a lattice."""
        first = np.tile(np.eye(1, self.basis.terms), (len(moments), 1))
        return solve(np.hstack([moments, first]), self.basis)

    @cached_property
    def _interior(self) -> Floats:
        whole = np.full((1, len(self.bounds)), np.inf)
        return self._solved(whole, whole)

    def coefficients(self, points: Floats, bw: Floats) -> Floats:
        """Return c over the window's volume, as (points, terms); zero beyond a bound."""
        units, outside = point_units(points, self.kernel, bw), self.outside(points)
        below, above = (points - self.bounds[:, 0]) / units, (self.bounds[:, 1] - points) / units
        found = np.repeat(self._interior, len(points), axis=0)
        reach = self.kernel.reach / self.kernel.unit
        cut = (np.minimum(below, above) < reach).any(axis=1) & ~outside
        found[outside] = 0
        if cut.any():
            found[cut] = self._solved(below[cut], above[cut])
        if self.lattice is not None:
            coarse = ~outside & (reach * units[:, 0] < _MOST_STEPS * self.lattice.step)
            if coarse.any():
                where = points[coarse, 0], units[coarse, 0] / self.kernel.unit
                summed = self._inverted(self._lattice_moments(self.lattice, *where))
                found[coarse] = np.where(np.isnan(summed), found[coarse], summed)
        return found / units.prod(axis=1, keepdims=True)

    def point_fits(self, points: Floats, bw: Floats, n: float) -> PointFits:
        """Return the weights with which cells sum each cluster's part of a density of `n` rows."""
        selector = self.coefficients(points, bw) / n
        unused = np.zeros_like(selector)
        return PointFits(self.basis, unused, unused, selector, unused)

    def direct_totals(self, rows: Rows, points: Floats, bw: Floats) -> Floats:
        """Sum the weighted kernel row by row, which keeps relative accuracy in far tails."""
        moments = point_moments(rows, points, self.kernel, bw, self.basis)
        return np.einsum("pk,pk->p", moments[:, : self.basis.terms], self.coefficients(points, bw))

    def totals(
        self, rows: Rows, points: Floats, bw: Floats, left_out: Ints | None = None
    ) -> Floats:
        """Sum the weighted kernel at many sorted points, each without its cluster in `left_out`."""
        if rows.dimension > 1 and self.degree:
            assert left_out is None
            return self.direct_totals(rows, points, bw)
        c = self.coefficients(points, bw)
        found = c[:, 0] * kernel_total(rows, points, self.kernel, bw, left_out)
        bent = np.flatnonzero(c[:, 1:].any(axis=1))
        units = point_units(points, self.kernel, bw)[:, 0]
        steps = np.diff(points[bent, 0]) / np.minimum(units[bent[1:]], units[bent[:-1]])
        for block in np.split(
            bent, np.flatnonzero(np.diff(np.r_[0, steps.cumsum()] // _BLOCK)) + 1
        ):
            if len(block):
                owner = None if left_out is None else left_out[block]
                where = points[block], bw[block] if bw.ndim > 1 else bw, owner
                found[block] += np.einsum("pk,kp->p", c[block, 1:], self._powers(rows, *where))
        return found

    def _powers(self, rows: Rows, points: Floats, bw: Floats, left_out: Ints | None) -> Floats:
        """Return the sums of K w u**k for k from 1 to the degree, as (degree, points)."""
        units, x = point_units(points, self.kernel, bw)[:, 0], points[:, 0]
        first, last = rows.window(x, self.kernel.reach / self.kernel.unit * units)
        near, centre = rows.take(slice(first.min(), last.max())), x[units.argmin()]
        if not len(near):
            return np.zeros((self.degree, len(x)))
        sums = [
            kernel_total(replace(near, weight=weight), points, self.kernel, bw, left_out)
            for weight in (near.weight * (near.lead - centre) ** k for k in range(self.degree + 1))
        ]
        return np.array(
            [
                sum(comb(k, j) * sums[j] * (centre - x) ** (k - j) for j in range(k + 1)) / units**k
                for k in range(1, self.degree + 1)
            ]
        )
