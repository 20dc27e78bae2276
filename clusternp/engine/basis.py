"""Monomials of a local regression, and how their moments are laid out.

A local regression holds a polynomial in the regressors, and the same polynomial times each of any
further columns. Those columns are variables of the monomials, but play no part in the kernel.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.exceptions import InputError

# Compiled loops keep the monomials in a buffer of this size on the stack. A larger one would risk
# overflowing a thread's stack, and a smaller one would refuse usable models.
MAX_MONOMIALS = 2048


@dataclass(frozen=True)
class Basis:
    """The `terms` of the regression, one polynomial after another, and then their products.

    A row of moments holds the weighted sum of every monomial, then of y times each term.

    Attributes
    ----------
    further : int
        The number of further columns. They are the variables after the regressors.
    powers : (monomials, variables) ndarray
    recipe : (monomials, 2) ndarray
        Monomial j is monomial ``recipe[j, 0]`` times variable ``recipe[j, 1]``.
    gram : (terms, terms) ndarray
        Which monomial is the product of two terms.
    """

    degree: int
    further: int
    powers: Ints
    recipe: Ints
    gram: Ints

    @property
    def dimension(self) -> int:
        """The number of regressors."""
        return int(self.powers.shape[1]) - self.further

    @property
    def terms(self) -> int:
        """The number of coefficients."""
        return len(self.gram)

    @property
    def width(self) -> int:
        """The length of a row of moments."""
        return len(self.powers) + self.terms

    @property
    def lengths(self) -> tuple[int, int, int]:
        """The numbers of regressors, of variables and of terms, as the compiled loops take them."""
        return self.dimension, self.dimension + self.further, self.terms

    def term(self, regressor: int, power: int) -> int:
        """Return the position of one regressor's pure power."""
        pure = (self.powers[:, regressor] == power) & (self.powers.sum(axis=1) == power)
        return int(pure.argmax())

    def pick(self, regressor: int, power: int, mix: Floats | None) -> Floats:
        """Return the weights on the coefficients that take one pure power from each polynomial.

        `mix` weights the polynomials, as (points or 1, 1 + further). The result has as many rows.
        """
        mix = np.ones((1, 1)) if mix is None else mix
        found = np.zeros((len(mix), self.terms))
        found[:, self.term(regressor, power) :: self.terms // mix.shape[1]] = mix
        return found


def count_further(mix: Floats | None) -> int:
    """Return how many further columns a fit has that is read through `mix`."""
    return 0 if mix is None else mix.shape[-1] - 1


def _polynomial(dimension: int, degree: int) -> list[tuple[int, ...]]:
    """List the monomials of a full polynomial, each as the variables that it multiplies."""
    return [
        product
        for order in range(degree + 1)
        for product in combinations_with_replacement(range(dimension), order)
    ]


@cache
def monomials(dimension: int, degree: int, further: int = 0) -> Basis:
    """Build the basis of a full polynomial, and of the same times each `further` column."""
    if comb(dimension + 2 * degree, dimension) * comb(further + 2, 2) > MAX_MONOMIALS:
        raise InputError(f"Degree {degree} is too high for {dimension} regressors. Lower it.")
    variables = range(dimension + further)
    factors = [(), *((column,) for column in variables[dimension:])]
    terms = [term + factor for factor in factors for term in _polynomial(dimension, degree)]
    squares = {tuple(sorted(a + b)) for a in terms for b in terms}
    products = terms + sorted(squares - set(terms), key=lambda product: (len(product), product))
    position = {product: j for j, product in enumerate(products)}
    return Basis(
        degree,
        further,
        powers=np.array([[product.count(q) for q in variables] for product in products]),
        recipe=np.array([(0, 0)] + [(position[p[:-1]], p[-1]) for p in products[1:]]),
        gram=np.array([[position[tuple(sorted(a + b))] for b in terms] for a in terms]),
    )
