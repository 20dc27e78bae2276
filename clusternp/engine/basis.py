"""Monomials of a local polynomial, and how their moments are laid out."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from clusternp._typing import Ints
from clusternp.exceptions import InputError

# Compiled loops keep the monomials in a buffer of this size on the stack. A larger one would risk
# overflowing a thread's stack, and a smaller one would refuse usable models.
MAX_MONOMIALS = 2048


@dataclass(frozen=True)
class Basis:
    """The monomials up to twice the degree, lowest first; the first `terms` are the regressors.

    A row of moments holds the weighted sum of every monomial, then of y times each term.

    Attributes
    ----------
    powers : (monomials, d) ndarray
    recipe : (monomials, 2) ndarray
        Monomial j is monomial ``recipe[j, 0]`` times variable ``recipe[j, 1]``.
    gram : (terms, terms) ndarray
        Which monomial is the product of two terms.
    """

    degree: int
    powers: Ints
    recipe: Ints
    gram: Ints

    @property
    def dimension(self) -> int:
        """The number of regressors."""
        return int(self.powers.shape[1])

    @property
    def terms(self) -> int:
        """The number of coefficients."""
        return len(self.gram)

    @property
    def width(self) -> int:
        """The length of a row of moments."""
        return len(self.powers) + self.terms

    def term(self, regressor: int, power: int) -> int:
        """Return the position of one regressor's pure power."""
        pure = (self.powers[:, regressor] == power) & (self.powers.sum(axis=1) == power)
        return int(pure.argmax())


@cache
def monomials(dimension: int, degree: int) -> Basis:
    """Build the basis of a full polynomial."""
    products = [
        product
        for order in range(2 * degree + 1)
        for product in combinations_with_replacement(range(dimension), order)
    ]
    if len(products) > MAX_MONOMIALS:
        raise InputError(f"Degree {degree} is too high for {dimension} regressors. Lower it.")
    position = {product: j for j, product in enumerate(products)}
    terms = [product for product in products if len(product) <= degree]
    return Basis(
        degree,
        powers=np.array([[product.count(q) for q in range(dimension)] for product in products]),
        recipe=np.array([(0, 0)] + [(position[p[:-1]], p[-1]) for p in products[1:]]),
        gram=np.array([[position[tuple(sorted(a + b))] for b in terms] for a in terms]),
    )
