"""Controls that nearly repeat earlier ones, as a year's cube does its square.

Cross-products cannot resolve them, so each is replaced by its residual on the effects and the
earlier controls, computed on the rows. The columns span the same space as before.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.products import sum_of_squares
from clusternp.first_step.design import Design
from clusternp.first_step.step import FirstStep

# A control is replaced by its residual once the earlier columns leave less than this share of its
# sum of squares. A smaller share would cost digits in the coefficients, and a larger one would
# spend a pass over the rows on controls that do not need it.
_RESOLVED = 1e-7
# These are the relative rounding errors assumed for float64 and float32 columns. The first is
# generous, because a float64 column has often been through some arithmetic.
_DOUBLE, _SINGLE = 1e3 * np.finfo(np.float64).eps, 4 * float(np.finfo(np.float32).eps)
# An earlier column counts as part of a collinearity if its term is this many times the rounding
# error.
_PLAINLY = 10
# The residual columns are dense, and may hold this many numbers in all, which is 1.6 GB.
_MOST_NUMBERS = 200_000_000


def _was_single(values: Floats) -> bool:
    """Whether some numbers have been rounded to float32, as Stata's usually are."""
    if not len(values) or np.abs(values).max() > float(np.finfo(np.float32).max):
        return False
    single = values.astype(np.float32)
    if (single != values).any():
        return False
    # Whole numbers and halves fit in a float32 too, but they leave its last bit unused.
    rounded = (single.view(np.int32) & 1).any()
    whole = np.abs(values).max() < 2**24 and (values == values.round()).all()
    return bool(rounded and not whole)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A first step with sound columns, and the controls that rounding leaves in doubt."""

    step: FirstStep
    doubtful: list[str]


def _length(weight: Floats, values: Floats) -> float:
    return float(np.sqrt(sum_of_squares(weight, values)))


def _is_dummy(columns: sparse.csc_array) -> Bools:
    """Mark the columns with one value besides zero. Cross-products resolve their collinearity."""
    each = np.split(columns.data, columns.indptr[1:-1])
    return np.array([(values == values[:1]).all() for values in each])


def _with_columns(controls: sparse.csr_array, new: dict[int, Floats]) -> sparse.csr_array:
    width = controls.shape[1]
    joined = sparse.hstack([controls, sparse.csc_array(np.column_stack([*new.values()]))], "csc")
    places = np.arange(width)
    places[list(new)] = width + np.arange(len(new))
    return sparse.csr_array(joined[:, places])


@dataclass(frozen=True, eq=False)
class _Rounding:
    """The original columns' `sizes`, as weighted lengths, and the `shares` that are rounding."""

    sizes: Floats
    shares: Floats

    @classmethod
    def of(cls, columns: sparse.csc_array, weight: Floats) -> "_Rounding":
        each = np.split(columns.data, columns.indptr[1:-1])
        shares = [_SINGLE if _was_single(values) else _DOUBLE for values in each]
        return cls(np.sqrt(weight @ columns.power(2)), np.array(shares))

    def in_sum(self, factors: Floats) -> float:
        """Return the length of the rounding error in a combination of the columns."""
        return float(np.linalg.norm(factors * self.sizes * self.shares))

    def could_hide_a_term(self, factors: Floats, own_parts: Floats, last: int) -> bool:
        """Whether rounding alone could make a power of some column look collinear, as with a year.

        If the earlier columns leave a share r of that column's length, they leave about r squared
        of its next power's.
        """
        least = _PLAINLY * self.in_sum(factors)
        involved = np.abs(factors) * own_parts > least
        # The relation's last column can itself be a power only if an earlier one has a term.
        involved[last] = (np.abs(factors) * self.sizes > least)[:last].any()
        own_shares = own_parts[involved] / self.sizes[involved]
        return bool((own_shares**2 < _PLAINLY * self.shares[involved].max(initial=0)).any())


def _residual(design: Design, column: int) -> tuple[Floats, Floats]:
    """Regress a control on the effects and the earlier controls."""
    stop = design.controls.start + column
    first, residual = design.regress(design.columns[:, [stop]].toarray()[:, 0], stop)
    # The sums over an effect's levels carry rounding of their own, which this removes.
    second, residual = design.regress(residual, stop)
    return (first + second)[design.controls], residual


def _unresolved(step: FirstStep) -> tuple[Design, Ints]:
    design = step.design.with_tolerance(_RESOLVED)
    varies = np.diag(design.raw_gram)[design.controls] > 0
    return design, np.flatnonzero(~design.kept[design.controls] & varies)


def conditioned(step: FirstStep) -> Conditioned:
    """Re-express the controls that need it, and blank those that are collinear to rounding."""
    design, weak = _unresolved(step)
    if not len(weak):
        return Conditioned(step, [])
    original = sparse.csc_array(step.controls)
    is_dummy, rounding = _is_dummy(original), _Rounding.of(original, step.weight)
    basis = np.eye(len(step.names))
    spreads = np.sqrt(np.diag(design.raw_gram))
    while len(weak := weak[~is_dummy[weak]]):
        if len(weak) * len(step.y) > _MOST_NUMBERS:
            return Conditioned(step, [step.names[j] for j in weak])
        own_parts, new = np.where(design.kept, design.own_parts, spreads)[design.controls], {}
        for j in weak.tolist():
            coefficients, new[j] = _residual(design, j)
            basis[:, j] -= basis @ coefficients
            if _length(step.weight, new[j]) > rounding.in_sum(basis[:, j]):
                continue
            if rounding.could_hide_a_term(basis[:, j], own_parts, j):
                return Conditioned(step, [step.names[j]])
            new[j] = np.zeros(len(step.y))
        step = replace(step, controls=_with_columns(step.controls, new), basis=basis.copy())
        design, weak = _unresolved(step)
    return Conditioned(step, [])


def is_explained(step: FirstStep, stop: int) -> bool:
    """Whether the effects, and the columns up to `stop`, leave nothing of y but rounding."""
    design, centred = step.design, step.centred_y
    # The mean adds only the error of storing it.
    stored = np.finfo(np.float32 if _was_single(step.y) else np.float64).eps
    rounding = _DOUBLE * _length(step.weight, centred) + stored * _length(step.weight, step.y)
    # The residuals of a least-squares step are at hand, and no part of it can leave smaller ones.
    if step.solved_design is design and _length(step.weight, step.residuals) > rounding:
        return False
    return bool(_length(step.weight, design.regress(centred, stop)[1]) <= rounding)
