"""The first step under a loss that is not quadratic: a generalised linear model.

At its maximum it is the weighted least squares of the working outcome. A deletion from that
regression is therefore one Newton step from the full fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats
from clusternp.first_step.deletions import Deletions, delete_each
from clusternp.first_step.design import Design
from clusternp.first_step.glm.incidental import bias_offset, biasing
from clusternp.first_step.glm.margin import Margin, PartMoves, on_nodes
from clusternp.first_step.glm.maximum import Iterate, Likelihood
from clusternp.first_step.spline import curve_columns
from clusternp.first_step.step import FirstStep
from clusternp.losses.base import Loss

# A control, or all of them with the effects, takes part in a separation if the last step moves
# its part of the index by this much. Separated rows move by about one, and others by 1e-6.
_TAKES_PART = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class GLMStep(FirstStep):
    """`part`, `residuals` and `deletions` are on the link's scale.

    Attributes
    ----------
    matches_total : bool
        Whether `part` is centred so that the spline alone predicts the outcome's total, in place
        of having mean zero. The log of an effect that rests on few rows is biased, and so is the
        mean of such logs. In least squares the two rules agree.
    separating : tuple of str
        The controls that have no finite coefficient. The rows that they predict are gone.
    correction : (n,) ndarray or None
        The part of `offset` that removes a logit's bias, which `part` then includes.
    mean_trials : float
        The trials that an average row stands for.
    """

    loss: Loss
    offset: Floats | None = None
    matches_total: bool = False
    separating: tuple[str, ...] = ()
    correction: Floats | None = None
    mean_trials: float = 1.0

    _SOLVED = ("_design_and_roles", "_solution", "_maximum")

    def _spline(self) -> sparse.csr_array:
        events = self.loss.informative(self.y)
        if self.treatment is not None and np.isin(self.treatment, (0, 1)).all():
            arms = [~self.treatment.any(axis=1), *(self.treatment.T > 0)]
            events = [kind & arm for kind in events for arm in arms]
        return curve_columns(self.x, self.piece, self.idle, self.most_knots, events)

    def with_lines(self, joined: int) -> FirstStep:
        if self.correction is None:
            return super().with_lines(joined)
        # The lines have a bias of their own.
        offset = np.asarray(self.offset) - self.correction
        return replace(self, offset=offset, correction=None).with_lines(joined)

    @cached_property
    def _maximum(self) -> Iterate:
        return Likelihood(self.design, self.loss, self.y, self.offset).maximum()

    @property
    def failed(self) -> bool:
        return not self._maximum.converged or self.separation is not None

    @property
    def undefined(self) -> tuple[str, ...]:
        kept = compress(self.names, self.kept if self.failed else ())
        return tuple(dict.fromkeys([*kept, *self.separating]))

    @property
    def solved_design(self) -> Design:
        return self._maximum.design

    @property
    def outcome_variance(self) -> float:
        return self.loss.unit(self.y) ** 2 + float(self._maximum.index.var())

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, Floats]:
        found, design = self._maximum, self.design
        spline = design.on_curve(found.coefficients)
        part = found.index - spline
        if self.matches_total:
            exposed = spline if self.offset is None else spline + self.offset
            part -= self.loss.constant(self.y, self.weight, exposed)
        else:
            part -= np.average(part, weights=self.weight)
        if self.excess is not None:
            part += self.in_users_terms(found.coefficients[design.controls]) @ self.excess
        if self.correction is not None:
            part += self.correction - np.average(self.correction, weights=self.weight)
        return found.coefficients[design.controls], found.residuals, part

    @property
    def biased_by(self) -> list[Grouping]:
        """The effects, and the categories among the controls, that bias the coefficients."""
        if not self.loss.biased_by_effects or self.correction is not None or self.failed:
            return []
        return biasing(self.effects + self.categories, self.y, self.mean_trials)

    @cached_property
    def _corrected(self) -> "GLMStep":
        offset = np.zeros(len(self.y)) if self.offset is None else self.offset
        correction = bias_offset(self.biased_by, self.y, self._maximum.index + offset, self.weight)
        return replace(self, offset=offset + correction, correction=correction)

    @property
    def debiased(self) -> "GLMStep":
        return self._corrected if self.biased_by else self

    def margins(self) -> list[Margin]:
        """The mean over all the rows of the inverse link, for each way of clustering."""
        nodes, shares = on_nodes(self.part, self.weight)
        masses = np.ones(len(self.y)) @ shares
        return [
            Margin(self.loss, nodes, masses, PartMoves(self, way, shares))
            for way in range(len(self.all_ways))
        ]

    def _delete(self, clusters: Grouping) -> Deletions:
        if not self.matches_total:
            return super()._delete(clusters)
        found = delete_each(self.solved_design, clusters, self.residuals)
        index = self._maximum.index - self.part
        means = self.loss.mean(index if self.offset is None else index + self.offset)
        return found.matching_total(clusters, self.weight * self.y, self.weight * means)

    @cached_property
    def separation(self) -> tuple[Bools, tuple[str, ...]] | None:
        """Any rows that the controls or effects predict perfectly, and those controls.

        Rows that the spline alone separates have no weight here, and stay for the curve.
        """
        found, design = self._maximum, self.design
        if found.separated is None:
            return None
        if np.ptp(found.change - design.on_curve(found.step)) < _TAKES_PART:
            return None
        sizes = abs(design.columns[:, design.controls]).max(axis=0).toarray().ravel()
        moving = np.abs(found.step[design.controls]) * sizes > _TAKES_PART
        in_users_terms = moving if self.basis is None else np.abs(self.basis) @ moving > 0
        return found.separated, tuple(compress(self.names, in_users_terms))
