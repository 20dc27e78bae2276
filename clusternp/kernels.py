"""The kernels, each scaled to variance one."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, pi, sqrt

import numpy as np
from numpy.polynomial import Polynomial

from clusternp._typing import Floats

# The Gaussian kernel is cut off at this many bandwidths. Its weight there is 1e-147, the smallest
# whose square does not underflow.
GAUSSIAN_REACH = 26.0
# Rounding must not decide whether a row exactly on the window's edge counts.
EDGE_MARGIN = 1e-12
# Rows this close to a point, in half-widths, are tied with it.
_TIED = 1e-9

Piece = tuple[float, float, tuple[float, ...]]


@dataclass(frozen=True)
class Kernel:
    """A kernel ``k(v) = height * shape(v / unit)``.

    Attributes
    ----------
    unit : float
        The length, at a bandwidth of one, in which `pieces` are written.
    pieces : tuple
        The shape, as ``(start, end, coefficients)``: a polynomial on each half-open interval.
        Empty for the Gaussian shape ``exp(-u**2 / 2)``.
    roughness : float
        R, the integral of the squared kernel.
    convolution : tuple
        The shape convolved with itself, for u >= 0, in the format of `pieces`.
    """

    name: str
    unit: float
    height: float
    roughness: float
    pieces: tuple[Piece, ...] = ()
    convolution: tuple[Piece, ...] = ()

    @property
    def half_width(self) -> float:
        """Half the support at a bandwidth of one."""
        return self.unit * self.pieces[-1][1] if self.pieces else inf

    @property
    def spread(self) -> float:
        """The half-width; for the Gaussian, the Epanechnikov's, which smooths as much."""
        return self.half_width if self.pieces else sqrt(5)

    @cached_property
    def table(self) -> Floats:
        """`pieces` as rows of (start, end, coefficients), with the outer edges made safe."""
        if not self.pieces:
            return np.array([[-GAUSSIAN_REACH, GAUSSIAN_REACH]])
        table = np.array([[start, end, *terms] for start, end, terms in self.pieces], dtype=float)
        vanishes = abs(Polynomial(table[0, 2:])(table[0, 0])) < 1e-9
        margin = 1 - EDGE_MARGIN if vanishes else 1 + EDGE_MARGIN
        table[0, 0] *= margin
        table[-1, 1] *= margin
        return table

    @property
    def reach(self) -> float:
        """The distance beyond which a row has no weight, at a bandwidth of one."""
        return -self.unit * float(self.table[0, 0])

    def shape(self, v: Floats) -> Floats:
        """Evaluate the kernel, without its `height`, at distances in bandwidths."""
        u = v / self.unit
        values = np.zeros_like(u)
        for start, end, *terms in self.table:
            inside = (start <= u) & (u < end)
            values[inside] = (
                Polynomial(terms)(u[inside]) if terms else np.exp(-(u[inside] ** 2) / 2)
            )
        return values

    def without_ties(self) -> "Kernel":
        """Return a kernel that gives no weight to the rows tied with the point itself.

        The Gaussian has no pieces to cut, so the Epanechnikov, which smooths as much, stands in.
        """
        if not self.pieces:
            return KERNELS["epanechnikov"].without_ties()
        (start, _, left), (_, end, right) = self.pieces[0], self.pieces[-1]
        return replace(self, pieces=((start, -_TIED, left), (_TIED, end, right)))

    def convolved(self, left_half: bool = False) -> "Kernel":
        """Return the kernel convolved with itself, or for polynomials only its part below zero."""
        if not self.pieces:
            return replace(self, unit=sqrt(2), height=self.roughness)
        left = tuple(
            (-end, -start, tuple(term * (-1) ** power for power, term in enumerate(terms)))
            for start, end, terms in reversed(self.convolution)
        )
        pieces = left if left_half else left + self.convolution
        return replace(self, height=self.height**2 * self.unit, pieces=pieces)


def _compact(
    name: str,
    half_width: float,
    area: float,
    pieces: tuple[Piece, ...],
    convolution: tuple[Piece, ...],
) -> Kernel:
    height = 1 / (area * half_width)
    roughness = height**2 * half_width * convolution[0][2][0]
    return Kernel(name, half_width, height, roughness, pieces, convolution)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        _compact(
            "epanechnikov",
            sqrt(5),
            4 / 3,
            ((-1, 1, (1, 0, -1)),),
            ((0, 2, (16 / 15, 0, -4 / 3, 2 / 3, 0, -1 / 30)),),
        ),
        _compact(
            "biweight",
            sqrt(7),
            16 / 15,
            ((-1, 1, (1, 0, -2, 0, 1)),),
            ((0, 2, (256 / 315, 0, -128 / 105, 0, 16 / 15, -8 / 15, 0, 4 / 105, 0, -1 / 630)),),
        ),
        _compact(
            "triangular",
            sqrt(6),
            1,
            ((-1, 0, (1, 1)), (0, 1, (1, -1))),
            ((0, 1, (2 / 3, 0, -1, 1 / 2)), (1, 2, (4 / 3, -2, 1, -1 / 6))),
        ),
        # With its zeros written out, the uniform kernel shares the Epanechnikov's compiled code.
        _compact("uniform", sqrt(3), 2, ((-1, 1, (1, 0, 0)),), ((0, 2, (2, -1)),)),
        Kernel("gaussian", 1.0, 1 / sqrt(2 * pi), 1 / (2 * sqrt(pi))),
    )
}
