"""The first step's columns, and which of them are independent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.sparse_columns import side_by_side, subtract_fit, weighted_gram
from clusternp.engine.products import inner_products, product
from clusternp.engine.runtime import even_slices
from clusternp.first_step.effects import Swept, dummies, split_effects

# A column adds nothing if the earlier ones leave less than this share of its sum of squares.
RANK_TOLERANCE = 1e-10
# Above this variance inflation, subtracting the effects from the cross-products loses too many
# digits, so they are summed again from demeaned rows. A lower limit would take that slow path
# needlessly.
_MOST_INFLATION = 1e4
# Dense blocks of rows hold about this many numbers, which is 4 MB.
NUMBERS_AT_ONCE = 1 << 19


def independent(gram: Floats, floors: Floats) -> tuple[Bools, Floats]:
    """Mark the columns that add more than their floor to the earlier ones, and factor those."""
    lower, kept = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        left = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if left[0] > floors[j]:
            lower[j:, j], kept[j] = left / np.sqrt(left[0]), True
    return kept, lower[np.ix_(kept, kept)]


def inverse_of(lower: Floats) -> Floats:
    """Invert a lower triangular matrix."""
    return np.tril(linalg.lapack.dtrtri(lower, lower=True)[0]) if len(lower) else lower


@dataclass(frozen=True, eq=False)
class Design:
    """Columns T = [a constant and dummies, controls, curve], beside the effects that are swept.

    `controls` and `curve` say where those columns are in `columns`. Only those marked `usable`
    can get a coefficient, if that is given.
    """

    swept: Swept
    columns: sparse.csr_array
    controls: slice
    curve: slice
    usable: Bools | None = None

    @classmethod
    def of(
        cls,
        ways: Sequence[Grouping],
        effects: Sequence[Grouping],
        controls: sparse.csr_array,
        curve: sparse.csr_array,
        weight: Floats,
    ) -> "Design":
        """Sort the effects into the two kinds, and join the columns."""
        (swept, others), n = split_effects(effects, ways), len(weight)
        if not effects:
            others = [Grouping("constant", np.zeros(n, dtype=np.int32), 1)]
        columns = side_by_side([dummies(others, n), controls, curve])
        start = columns.shape[1] - curve.shape[1]
        places = slice(start - controls.shape[1], start), slice(start, columns.shape[1])
        return cls(Swept(swept, weight), columns, *places)

    def with_tolerance(self, tolerance: float) -> "Design":
        """Return the same columns, of which a higher `tolerance` keeps fewer."""
        other = replace(self)
        factored = self._factor(self.gram, tolerance)
        vars(other).update(vars(self), _factored=factored)
        return other

    def reweighted(self, weight: Floats) -> "Design":
        """Return the same columns under other weights. A column that was dropped stays so."""
        return replace(self, swept=replace(self.swept, weight=weight), usable=self.kept)

    @property
    def weight(self) -> Floats:
        """The rows' weights."""
        return self.swept.weight

    def sweep(self) -> tuple[Floats, Floats]:
        """Return `means`, and the cross-products of the parts of T that they explain."""
        totals = self.swept.totals(self.columns)
        means = self.swept.coefficients(totals)
        return means, inner_products(means, totals)

    @cached_property
    def _means_and_gram(self) -> tuple[Floats, Floats]:
        return self.sweep()

    @property
    def means(self) -> Floats:
        """Each column's coefficients on the swept effects, as (levels, columns)."""
        return self._means_and_gram[0]

    def within(self, rows: Ints) -> Floats:
        """Return some rows of T less the swept effects, times the root of their weights."""
        values = self.columns[rows].toarray()
        if len(self.means):
            values -= self.swept.dummies[rows] @ self.means
        values *= np.sqrt(self.weight[rows])[:, None]
        return values

    def cross_products(self, rows: Ints) -> Floats:
        """Return the cross-products of those rows of `within`."""
        width = self.columns.shape[1]
        total = np.zeros((width, width))
        for part in even_slices(len(rows), max(NUMBERS_AT_ONCE / width, width)):
            values = self.within(rows[part])
            total += values.T @ values
        return total

    @cached_property
    def raw_gram(self) -> Floats:
        """The weighted cross-products of T, with nothing swept out."""
        return weighted_gram(self.columns, self.weight)

    def _factor(
        self, gram: Floats, tolerance: float = RANK_TOLERANCE
    ) -> tuple[Floats, Bools, Floats]:
        floors = tolerance * np.diag(self.raw_gram)
        if self.usable is not None:
            floors[~self.usable] = np.inf
        kept, lower = independent(gram, floors)
        whitener = np.zeros((len(kept), len(lower)))
        whitener[kept] = inverse_of(lower).T
        return gram, kept, whitener

    @cached_property
    def _factored(self) -> tuple[Floats, Bools, Floats]:
        found = self._factor(self.raw_gram - self._means_and_gram[1])
        inflation = (found[2] ** 2).sum(axis=1) * np.diag(self.raw_gram)
        if inflation.max(initial=0) < _MOST_INFLATION or not len(self.means):
            return found
        # The subtraction cancelled, as when x varies little inside the effects.
        return self._factor(self.cross_products(np.arange(len(self.weight))))

    @property
    def gram(self) -> Floats:
        """The cross-products of `within`."""
        return self._factored[0]

    @property
    def kept(self) -> Bools:
        """Which columns get a coefficient."""
        return self._factored[1]

    @property
    def whitener(self) -> Floats:
        """The matrix, (columns, rank), that makes the columns of `within` orthonormal."""
        return self._factored[2]

    @cached_property
    def variances(self) -> Floats:
        """Each coefficient's variance if the errors were independent with variance one."""
        return (self.whitener**2).sum(axis=1)

    @cached_property
    def rows_in_column(self) -> Ints:
        """How many rows have an entry in each column."""
        return np.bincount(self.columns.indices, minlength=self.columns.shape[1])

    @property
    def own_parts(self) -> Floats:
        """The length of what the earlier columns leave of each; zero if it is not kept."""
        lengths = np.zeros(len(self.kept))
        lengths[self.kept] = 1 / np.diag(self.whitener[self.kept])
        return lengths

    @cached_property
    def sums(self) -> Floats:
        """Each column's weighted sum."""
        return self.weight @ self.columns

    @cached_property
    def curve_spread(self) -> Floats:
        """The cross-products of the curve's columns around their means."""
        sums = self.sums[self.curve]
        return self.raw_gram[self.curve, self.curve] - np.outer(sums, sums) / self.weight.sum()

    def regress(
        self, values: Floats, stop: int | None = None, rounds: int = 2
    ) -> tuple[Floats, Floats]:
        """Return coefficients and residuals, given the swept effects and T up to column `stop`."""
        # The whitener is triangular, so its first columns serve the first columns of T.
        whitener = self.whitener[:, : np.count_nonzero(self.kept[:stop])]
        coefficients, residuals = np.zeros(len(whitener)), np.array(values, dtype=float)
        subtract = partial(subtract_fit, self.swept.dummies, self.columns, self.weight, residuals)
        in_levels, totals = subtract((np.zeros(len(self.means)), coefficients))
        # The second round recovers the digits that the normal equations lose.
        for _ in range(rounds):
            within = totals - inner_products(self.means, in_levels[:, None])[:, 0]
            step = whitener @ (whitener.T @ within)
            effects = self.swept.coefficients(in_levels[:, None])
            effects -= product(self.means, step[:, None])
            in_levels, totals = subtract((effects[:, 0], step))
            coefficients += step
        return coefficients, residuals

    def on_curve(self, coefficients: Floats) -> Floats:
        """Return the curve's part of the fitted values."""
        return self.columns @ np.where(
            np.arange(len(coefficients)) < self.curve.start, 0, coefficients
        )

    def beside_curve(self, values: Floats) -> Floats:
        """Return the residuals on the effects and the controls, to about ten digits."""
        stop = self.curve.start
        inflation = (self.variances * np.diag(self.raw_gram))[:stop].max(initial=0)
        return self.regress(values, stop, 1 if inflation < _MOST_INFLATION else 2)[1]
