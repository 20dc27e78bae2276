"""The first step of a model with controls or fixed effects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.rows import sort_order
from clusternp.first_step.absorbed import Absorbed
from clusternp.first_step.deletions import Deletions, delete_each, is_exact
from clusternp.first_step.design import Design
from clusternp.first_step.idle import idle_rows
from clusternp.first_step.links import Stretch, unlinked_stretches
from clusternp.first_step.spline import curve_columns, interacted, line_columns

# A column's centre is the median of about this many of its rows. Any value in its bulk would do.
_ROWS_FOR_CENTRE = 1000


def centred(controls: sparse.csr_array) -> sparse.csr_array:
    """Centre the columns that have no zeros, so that a large mean costs no precision."""
    n, width = controls.shape
    centres = np.median(controls[:: n // _ROWS_FOR_CENTRE + 1].toarray(), axis=0)
    centres[np.bincount(controls.indices, minlength=width) < n] = 0
    values = controls.data - centres[controls.indices]
    return sparse.csr_array((values, controls.indices, controls.indptr), shape=(n, width))


@dataclass(frozen=True, eq=False)
class FirstStep:
    """Least squares of y on a spline in x, the controls and the effects, over all rows.

    Attributes
    ----------
    y, weight : (n,) ndarray
    x : (n, d) ndarray
    piece : (n,) ndarray
        Which curve each row is on: there is one for each level of ``by`` and each separate value.
    ways : tuple of Grouping
        The clusters; or two ways of clustering and their intersection.
    controls : (n, names) sparse array
        Including any that turn out collinear.
    value_ways : tuple of Grouping
        The values of x and their intersections with `ways`, if a fit clusters by those too.
    basis : (names, names) ndarray or None
        If some of `controls` are residuals, the user's columns times this give them, up to effects.
    idle : (n,) ndarray or None
        The rows that say nothing of the curve's shape, if they are many. They are not smoothed.
    treatment : (n, k) ndarray or None
        A dose, or a dummy for each arm but the reference. The spline enters again times each.
    excess : (names,) ndarray or None
        How far each of the user's columns has its mean above the value at which it is held.
    categories : tuple of Grouping
        The controls that give each of their levels an effect.
    most_knots : int or None
        A limit on each spline's inner knots, which keeps it from following a season. With
        several regressors it is the number along each.
    straight : bool
        Whether a line takes the place of each spline, as in the linear benchmark.
    """

    y: Floats
    x: Floats
    weight: Floats
    piece: Ints
    ways: tuple[Grouping, ...]
    controls: sparse.csr_array
    names: tuple[str, ...]
    effects: tuple[Grouping, ...]
    value_ways: tuple[Grouping, ...] = ()
    basis: Floats | None = None
    idle: Bools | None = None
    treatment: Floats | None = None
    excess: Floats | None = None
    categories: tuple[Grouping, ...] = ()
    most_knots: int | None = None
    straight: bool = False

    # These are the cached results that do not depend on the `value_ways`.
    _SOLVED: ClassVar[tuple[str, ...]] = ("_design_and_roles", "_solution")

    def deleting_values(self, value_ways: tuple[Grouping, ...]) -> "FirstStep":
        """Return the same fit with further ways of clustering."""
        other = replace(self, value_ways=value_ways)
        vars(other).update({name: getattr(self, name) for name in self._SOLVED})
        return other

    def on_pieces(self, piece: Ints) -> "FirstStep":
        """Return the fit with the rows divided among other curves."""
        groupings = self.effects + self.categories
        idle = idle_rows(self.x, self.orders, piece, self.weight, groupings, self.treatment)
        return replace(self, piece=piece, idle=idle)

    @cached_property
    def _with_lines(self) -> dict[int, "FirstStep"]:
        return {}

    def with_lines(self, joined: int) -> "FirstStep":
        """Return the fit with one line for each run of `joined` pieces, which levels share."""
        if joined not in self._with_lines:
            self._with_lines[joined] = replace(
                self, piece=self.piece // joined, idle=None, straight=True
            )
        return self._with_lines[joined]

    @property
    def all_ways(self) -> tuple[Grouping, ...]:
        """Every way of clustering, in the order of `deletions`."""
        return *self.ways, *self.value_ways

    @property
    def debiased(self) -> "FirstStep":
        """The step whose coefficients have no bias from the effects. Only a logit has any."""
        return self

    def _spline(self) -> sparse.csr_array:
        return curve_columns(self.x, self.piece, self.idle, self.most_knots)

    @cached_property
    def _design_and_roles(self) -> tuple[Design, Ints | None]:
        """The `design`, and with a treatment the roles of its curve's columns for `Absorbed`."""
        spline = line_columns(self.x, self.piece) if self.straight else self._spline()
        curve, roles = interacted(spline, self.treatment), None
        # The spline's columns sum to one, so the last is dropped as collinear with the constant.
        # The others stay well conditioned if that column is the one with the most weight.
        masses = self.weight @ (curve if self.treatment is None else abs(curve))
        order = np.argsort(masses, kind="stable")
        if self.treatment is not None:
            pieces = np.zeros(spline.shape[1], dtype=np.int64)
            pieces[spline.indices] = np.repeat(self.piece, np.diff(spline.indptr))
            roles = np.c_[pieces[order % len(pieces)], order // len(pieces) - 1]
        curve.indices = order.argsort().astype(np.int32)[curve.indices]
        return Design.of(self.ways, self.effects, centred(self.controls), curve, self.weight), roles

    @property
    def design(self) -> Design:
        """The columns, and the effects that are swept out of them."""
        return self._design_and_roles[0]

    @property
    def baseline_columns(self) -> Floats | None:
        """With a treatment, what picks the curve's columns that it does not multiply."""
        roles = self._design_and_roles[1]
        return None if roles is None else np.eye(len(roles))[:, roles[:, 1] < 0]

    @property
    def solved_design(self) -> Design:
        """The design of the regression that gives the coefficients."""
        return self.design

    @property
    def outcome_variance(self) -> float:
        """The variance of that regression's outcome."""
        return float(self.y.var())

    @property
    def failed(self) -> bool:
        """Whether the fit has no solution. Least squares always has one."""
        return False

    @property
    def undefined(self) -> tuple[str, ...]:
        """The controls whose coefficients are NaN."""
        return ()

    @cached_property
    def absorbed(self) -> Absorbed:
        """What the effects and controls leave unidentified, in a step with a `treatment`."""
        design, roles = self._design_and_roles
        assert roles is not None and self.treatment is not None
        return Absorbed.of(design, roles, self.piece, self.treatment)

    @cached_property
    def _median(self) -> float:
        return float(np.median(self.y))

    @property
    def centred_y(self) -> Floats:
        """The outcome less its median."""
        return self.y - self._median

    @cached_property
    def order(self) -> Ints:
        """What sorts the rows by the first regressor."""
        return sort_order(np.ascontiguousarray(self.x[:, 0]))

    @cached_property
    def orders(self) -> list[Ints]:
        """The same for each regressor."""
        return [self.order, *map(np.argsort, self.x.T[1:])]

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, Floats]:
        y, design = self.centred_y, self.design
        coefficients, residuals = design.regress(y)
        part = y - residuals - design.on_curve(coefficients)
        part -= np.average(part, weights=self.weight)
        if self.excess is not None:
            part += self.in_users_terms(coefficients[design.controls]) @ self.excess
        return coefficients[design.controls], residuals, part

    @property
    def kept(self) -> Bools:
        """Which controls have a coefficient."""
        return self.design.kept[self.design.controls]

    @property
    def coefficients(self) -> Floats:
        """The controls' coefficients; zero for any that was dropped."""
        return self.in_users_terms(self._solution[0])

    def in_users_terms(self, coefficients: Floats) -> Floats:
        """Turn coefficients on `controls`, along the last axis, into the user's."""
        return coefficients if self.basis is None else coefficients @ self.basis.T

    @property
    def residuals(self) -> Floats:
        """What the spline, the controls and the effects leave of y."""
        return self._solution[1]

    @property
    def part(self) -> Floats:
        """What the controls and effects add to each row, less its mean."""
        return self._solution[2]

    def _delete(self, clusters: Grouping) -> Deletions:
        found = delete_each(self.solved_design, clusters, self.residuals)
        found = found.held_at(clusters, self.weight, self.part - self._mean_part)
        if self.excess is None:
            return found
        moves = self.in_users_terms(found.moves_of(self.design.controls))
        return replace(found, level=found.level - moves @ self.excess)

    @property
    def _mean_part(self) -> float:
        return 0.0 if self.excess is None else float(self.coefficients @ self.excess)

    @cached_property
    def deletions(self) -> list[Deletions]:
        """The effect of deleting each cluster, for each way."""
        return [self._delete(way) for way in self.all_ways]

    @property
    def deletes_exactly(self) -> bool:
        """Whether every deletion equals a refit."""
        return all(is_exact(self.design, way) for way in self.all_ways)

    @cached_property
    def unlinked(self) -> list[Stretch]:
        """The ranges of each regressor that no level of the effects links to its main one."""
        return [
            replace(stretch, regressor=q)
            for q, (x, order) in enumerate(zip(self.x.T, self.orders, strict=True))
            for stretch in unlinked_stretches(
                self.design, self.ways[0], x, order, self.piece, self.idle
            )
        ]

    @property
    def rests_on_treatment(self) -> bool:
        """Whether the treatment varies given the effects, so that x need not."""
        return self.treatment is not None and not self.absorbed.level_rows.any()

    @cached_property
    def informative_clusters(self) -> float:
        """The effective number of clusters in which the effects and controls leave x to vary.

        It is for the treatment instead, if the step `rests_on_treatment`.
        """
        varying = [np.asarray(self.treatment).sum(axis=1)] if self.rests_on_treatment else self.x.T
        shares = []
        for values in varying:
            squares = self.weight * self.design.beside_curve(values - values.mean()) ** 2
            shares += [np.bincount(way.codes, squares) / squares.sum() for way in self.ways[:2]]
        return float(1 / max(np.sum(share**2) for share in shares))
