"""The loop bounds of a local regression, which a loop may have compiled in as constants."""

from dataclasses import astuple, dataclass

from clusternp.engine.basis import MAX_MONOMIALS, Basis, monomials
from clusternp.kernels import Kernel

# Constant bounds make a loop several times quicker, but each set takes a second to compile. With
# fewer rows than this, and fewer visits to them, the one loop that serves all is quick enough.
_MANY_ROWS, _MANY_VISITS = 5000, 1 << 17


@dataclass(frozen=True)
class Sizes:
    """Those of a `Basis` and of a kernel's table. Unless they are `fixed`, they mean nothing."""

    dimension: int = 1
    degree: int = 0
    further: int = 0
    pieces: int = 1
    columns: int = 1
    fixed: bool = False

    @classmethod
    def of(cls, basis: Basis, kernel: Kernel, rows: int, visits: float) -> "Sizes":
        """Fix the sizes, if there are enough `rows`, or `visits` to them, to repay that."""
        if rows < _MANY_ROWS and visits < _MANY_VISITS:
            return cls()
        pieces, columns = kernel.table.shape
        return cls(basis.dimension, basis.degree, basis.further, pieces, columns, True)

    @property
    def basis(self) -> Basis:
        """The terms of the regression."""
        return monomials(self.dimension, self.degree, self.further)

    @property
    def room(self) -> int:
        """A length that holds any row of moments."""
        return (
            max(self.basis.width, self.dimension + self.further)
            if self.fixed
            else 2 * MAX_MONOMIALS
        )

    @property
    def variant(self) -> str:
        """What tells the loop apart in the cache."""
        return "".join(f"_{each:d}" for each in astuple(self)) if self.fixed else ""
