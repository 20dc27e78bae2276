"""Controls that multiply the variable of interest, which is a treatment or the regressor.

Beside ``d:age``, the coefficient of d is its effect at an age of zero. Centring age in that product
leaves the model as it is, and makes the coefficient the effect at the mean age.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import patsy
from scipy import sparse

from clusternp._options import first_few
from clusternp._typing import Floats, Ints
from clusternp.data.controls import Category, Controls, Factor
from clusternp.data.formulas.terms import is_builtin, term_of
from clusternp.data.identification import count_turns
from clusternp.exceptions import InputError

# A product is first looked for in this many rows, which rules out nearly every pair of columns.
_FIRST_ROWS = 200


@dataclass(frozen=True, eq=False)
class Focus:
    """A variable whose effect is reported.

    Attributes
    ----------
    values : (n,) ndarray
        Its values, or the codes of its labels.
    multipliers : sequence of (n,) ndarray
        The columns that a product made by hand would use, such as each arm's dummy.
    kind : {"arms", "dose", "curve", "cutoff"}
    """

    name: str
    values: Floats
    multipliers: Sequence[Floats]
    kind: str

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.values)

    def decides(self, factor: Factor) -> bool:
        """Whether a factor is a function of this variable that the fit itself can follow."""
        columns = factor.codes[None] * 1.0 if isinstance(factor, Category) else factor.values.T
        if self.kind == "curve" and (
            isinstance(factor, Category) or len(np.unique(columns[0])) <= 2
        ):
            return False
        tied = np.diff(self.values[self._order]) == 0
        return all(
            np.ptp(each) > 0
            and not np.diff(each)[tied].any()
            and (self.kind == "arms" or count_turns(each) <= 1)
            for each in columns[:, self._order]
        )


def _variables(code: str) -> set[str]:
    return {name for name in term_of(code).names if not is_builtin(name)}


def _multiplies(code: str, focus: Focus, foci: Sequence[Focus]) -> bool:
    """Whether a term has a product of the focus and a variable that is no focus."""
    try:
        nodes, own = ast.walk(ast.parse(code, mode="eval")), _variables(focus.name)
        known = set().union(*(_variables(each.name) for each in foci))
    except SyntaxError:
        # These are the names of columns, not code.
        return False
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            left, right = (_variables(ast.unparse(side)) for side in (node.left, node.right))
            if (left == own and right - known) or (right == own and left - known):
                return True
    return False


def _product(parts: Sequence[Floats]) -> Floats:
    """Multiply the columns of some factors in patsy's order, in which the first varies fastest."""
    return reduce(lambda a, b: (b[:, :, None] * a[:, None]).reshape(len(a), -1), parts)


def _in_terms(
    controls: Controls, coding: patsy.DesignInfo, focus: Focus, weights: Floats | None
) -> Iterator[tuple[int, Floats]]:
    """Yield each column of an interaction with the focus, and its value at the others' means."""
    for term, subterms in coding.term_codings.items():
        start = coding.term_slices[term].start - 1
        for subterm in subterms:
            factors = [controls.factors[each.name()] for each in subterm.factors]
            focal = [len(factors) > 1 and focus.decides(each) for each in factors]
            if any(focal) and not all(focal):
                own, others = [], []
                for key, factor, is_focal in zip(subterm.factors, factors, focal, strict=True):
                    if isinstance(factor, Category):
                        values = subterm.contrast_matrices[key].matrix[factor.codes]
                    else:
                        values = factor.values
                    own.append(values if is_focal else np.ones_like(values))
                    others.append(np.ones_like(values) if is_focal else values)
                means = np.average(_product(others), axis=0, weights=weights)
                yield from enumerate((_product(own) * means).T, start)
            start += subterm.num_columns


def _by_hand(
    values: Floats, matrix: sparse.csr_array, first: Floats, focus: Focus, weights: Floats | None
) -> Floats | None:
    """Return a column's value at the mean of another, if it is that other times the focus."""
    for multiplier in focus.multipliers:
        products = first * multiplier[: len(first), None]
        for k in np.flatnonzero(np.isclose(products, values[: len(first), None], atol=0).all(0)):
            other = matrix[:, [k]].toarray()[:, 0]
            if np.allclose(multiplier * other, values, atol=0) and (other != values).any():
                return multiplier * np.average(other, weights=weights)
    return None


def _mean_tangent(values: Floats, dose: Floats, weights: Floats | None) -> Floats | None:
    """Return the line in the dose that has a function's mean slope; None for a step."""
    doses, first, place = np.unique(dose, return_index=True, return_inverse=True)
    if len(np.unique(values)) <= 2:
        return None
    slopes = np.gradient(values[first], doses, edge_order=2)
    return dose * np.average(slopes[place], weights=weights)


def _in_columns(
    controls: Controls,
    coding: patsy.DesignInfo,
    matrix: sparse.csr_array,
    focus: Focus,
    foci: Sequence[Focus],
    weights: Floats | None,
) -> Iterator[tuple[int, Floats]]:
    """Yield the same for a control of one column, which the user has multiplied out."""
    first = matrix[:_FIRST_ROWS].toarray()
    for name, factor in controls.factors.items():
        place = coding.term_name_slices.get(name)
        if place is None or isinstance(factor, Category) or factor.values.shape[1] > 1:
            continue
        values = factor.values[:, 0]
        found = _by_hand(values, matrix, first, focus, weights)
        if found is None and focus.kind == "dose" and focus.decides(factor):
            found = _mean_tangent(values, focus.values, weights)
        if found is not None:
            yield place.start - 1, found
        elif _multiplies(name, focus, foci):
            raise InputError(
                f"The control {name} multiplies {focus.name} by something else, so the results "
                "would hold only where that is zero. Write it as an interaction, with : in place "
                "of I(... * ...), and they hold at its mean."
            )


@dataclass(frozen=True, eq=False)
class Centred:
    """The controls' `matrix`, and the names of its columns that were centred, by focus.

    A centred product is zero at the controls' means, though its own mean may not be. `excess` has
    that mean for each column, and zero for other columns; it is None if there are no products.
    """

    matrix: sparse.csr_array
    products: dict[str, list[str]]
    excess: Floats | None = None

    @property
    def notes(self) -> list[str]:
        """Say where the effects are reported."""
        return [
            f"The effect of {name} varies with {first_few(columns)}, and is reported at the sample "
            "means of the controls."
            for name, columns in self.products.items()
        ]


def held_at_means(
    controls: Controls,
    coding: patsy.DesignInfo,
    matrix: sparse.csr_array,
    foci: Sequence[Focus],
    weights: Floats | None,
) -> Centred:
    """Centre what multiplies each focus in the controls' `matrix`."""
    shifts: dict[int, Floats] = {}
    products = {}
    for focus in foci:
        found = dict(_in_terms(controls, coding, focus, weights))
        found |= _in_columns(controls, coding, matrix, focus, foci, weights)
        if names := [coding.column_names[j + 1] for j in found if j not in shifts]:
            products[focus.name] = names
        shifts = found | shifts
    if not shifts:
        return Centred(matrix, {})
    values = sparse.csr_array(np.column_stack([*shifts.values()]))
    placed = sparse.csr_array(np.eye(matrix.shape[1])[list(shifts)])
    centred = sparse.csr_array(matrix - values @ placed)
    centred.sum_duplicates()
    excess, columns = np.zeros(matrix.shape[1]), list(shifts)
    excess[columns] = np.average(centred[:, columns].toarray(), axis=0, weights=weights)
    return Centred(centred, products, excess)
