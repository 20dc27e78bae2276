"""The local regression at a cutoff: a polynomial, and the same times the side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from clusternp._typing import Floats
from clusternp.cutoff.data.regression import Regression
from clusternp.cutoff.data.sides import JUMP, Sides, at_cutoff
from clusternp.cutoff.estimators.ratio import worst_bias
from clusternp.data.columns import rare_events
from clusternp.dependence.block import PRESENT, Block
from clusternp.dependence.ways import joint_variance
from clusternp.estimators.local.fits import LocalFits
from clusternp.first_step.deletions import is_exact
from clusternp.inference.blocks import Way
from clusternp.inference.scores import Scores

# An estimate or a standard error is rounding error if outcomes this close, as a share of their
# range, could give it. Without this, an exact fit would report a t statistic made of noise.
_ROUNDING = 1e-10
# The jackknife rests on the few events nearest the cutoff, and is small when those are absent. With
# more events than this on a side of the window, that no longer costs coverage.
_FEW_EVENTS = 50


@dataclass(frozen=True, eq=False)
class Jump:
    """One outcome's jump.

    Attributes
    ----------
    scores : Scores
        The jackknife's, at one point.
    polynomials : (2, degree + 1) ndarray
        Each side's coefficients, in powers of x over the half-width.
    outcome : ndarray
        The window's outcomes, adjusted for any controls and effects.
    """

    estimate: float
    scores: Scores
    polynomials: Floats
    outcome: Floats


def covariances(jumps: list[Jump]) -> list[Floats]:
    """Return the covariance of some jumps under each way of clustering."""
    return [way.covariance() for way in Scores.stack([jump.scores for jump in jumps]).ways]


def effect_scores(jumps: list[Jump]) -> Scores:
    """Return the scores of a jump, or of the ratio of two by the delta method."""
    if len(jumps) == 1 or not jumps[1].estimate:
        return jumps[0].scores
    top, bottom = jumps
    slope = np.array([top.estimate / bottom.estimate])
    gap = top.scores - bottom.scores.scaled(slope).without_sizes()
    return gap.scaled(np.array([1 / bottom.estimate]))


@dataclass(frozen=True, eq=False)
class Window:
    """A local polynomial of some `degree` within a `half_width`, for any outcome of `whole`."""

    whole: Sides
    half_width: float
    degree: int

    @cached_property
    def rows(self) -> slice:
        """Which rows have weight."""
        return self.whole.within(self.half_width)

    @cached_property
    def sides(self) -> Sides:
        """Those rows."""
        return self.whole.take(self.rows)

    @cached_property
    def _weight(self) -> Floats:
        return self.sides.weight * (1 - np.abs(self.sides.x) / self.half_width)

    @cached_property
    def _regression(self) -> Regression:
        return self.sides.regression(self.degree, self.half_width, self._weight)

    def _fits(self, y: Floats) -> LocalFits:
        where = at_cutoff(self.half_width)
        return LocalFits(self.sides.rows(y), 0.0, *where, self.degree, self.sides.deriv, mix=JUMP)

    @property
    def _per_unit(self) -> float:
        """What turns a coefficient on x over the half-width into a level or a slope."""
        return 1 / self.half_width**self.sides.deriv

    def _by_side(self, coefficients: Floats) -> Floats:
        """Turn the coefficients of `Sides.terms` into each side's polynomial."""
        shared, change = coefficients.reshape(2, -1)
        return np.asarray(shared + self.sides.marks[:, None] * change)

    @cached_property
    def loadings(self) -> Floats:
        """The weights on the window's outcomes that give the jump; NaN if it is undefined."""
        sides = self.sides
        if min(map(len, sides.values)) <= self.degree:
            return np.full(len(sides), np.nan)
        selectors = self._by_side(self._fits(np.zeros(len(sides))).solved.selector[0])
        # The regression with controls would drop a power that the rows cannot support.
        if sides.adjusted and np.isfinite(selectors).all():
            identified = self._regression.identified
            return self._regression.loadings * (self._per_unit if identified else np.nan)
        parts = zip(sides.halves, selectors, strict=True)
        found = [polyval(sides.x[half] / self.half_width, selector) for half, selector in parts]
        return self._weight * np.concatenate(found)

    @property
    def defined(self) -> bool:
        """Whether the jump is identified in this window."""
        return bool(len(self.loadings) and np.isfinite(self.loadings[0]))

    @property
    def deletes_exactly(self) -> bool:
        """Whether every deletion of the jackknife equals a refit."""
        if not self.sides.effects or not self.defined:
            return True
        return all(is_exact(self._regression.design, way) for way in self.sides.used_ways)

    @cached_property
    def _sizes(self) -> list[Floats]:
        squares = np.nan_to_num(self.loadings**2).clip(min=PRESENT)
        return [np.bincount(way.codes, squares, way.count) for way in self.sides.ways]

    def _scores(self, by_way: list[Floats]) -> Scores:
        """Take a score for every code of each way."""
        parts = zip(by_way, self._sizes, self.sides.ways, strict=True)
        return Scores([Way.stored(Block(s[None], z[None]), way.dependence) for s, z, way in parts])

    @cached_property
    def unit_bias(self) -> float:
        """The worst bias over curves whose derivative of order ``deriv + 2`` is at most one."""
        if not self.defined:
            return np.nan
        parts = zip(self.sides.distances, self.sides.outwards(self.loadings), strict=True)
        return sum(worst_bias(*part, self.sides.deriv + 2) for part in parts)

    def _plain_jump(self, y: Floats) -> Jump:
        fits, scores = self._fits(y), []
        for number, way in enumerate(self.sides.ways):
            rows = self.sides.rows(y, number)
            own = replace(fits, rows=rows, twin=lambda: fits.solved, dependence=way.dependence)
            scores.append(own.scores("jackknife").ways[0].whole().scores[0])
        polynomials = self._by_side(fits.solved.coefficients[0])
        return Jump(float(fits.estimate()[0]), self._scores(scores), polynomials, y)

    def _adjusted_jump(self, y: Floats) -> Jump:
        regression, scores = self._regression, []
        coefficients, residuals, part = regression.solve(y)
        for way, used in zip(self.sides.ways, self.sides.used_ways, strict=True):
            scores.append(np.zeros(way.count) if used.count > 1 else np.full(way.count, np.nan))
            if used.count > 1:
                factor = -self._per_unit * way.dependence.factor(used.count)
                scores[-1][way.counts > 0] = factor * regression.moves(used, residuals)
        level = np.average(y - part - regression.terms @ coefficients, weights=self._weight)
        polynomials = self._by_side(np.r_[level, coefficients])
        estimate = float(coefficients[regression.target] * self._per_unit)
        return Jump(estimate, self._scores(scores), polynomials, y - part)

    def jump(self, outcome: Floats) -> Jump:
        """Fit an outcome, which has a value for every row of `whole`."""
        y = outcome[self.rows]
        if not self.defined:
            scores = [np.full(way.count, np.nan) for way in self.sides.ways]
            return Jump(np.nan, self._scores(scores), np.full((2, self.degree + 1), np.nan), y)
        centre = y[self.sides.split]
        found = (self._adjusted_jump if self.sides.adjusted else self._plain_jump)(y - centre)
        size = _ROUNDING * np.ptp(y) + 8 * np.spacing(np.abs(y).max())
        rounding = size * np.sqrt(np.sum(self.loadings**2))
        if all(np.sqrt(way.totals().squares.total[0]) <= rounding for way in found.scores.ways):
            is_zero = abs(found.estimate) <= size * np.abs(self.loadings).sum()
            none = found.scores.only_at(np.array([False]))
            found = replace(found, estimate=0.0 if is_zero else found.estimate, scores=none)
        polynomials = found.polynomials + centre * np.eye(1, self.degree + 1)
        return replace(found, polynomials=polynomials, outcome=found.outcome + centre)

    def has_few_events(self, outcome: Floats) -> bool:
        """Whether, on a side, all but a few outcomes lie at one extreme."""
        sides = self.sides.outwards(outcome[self.rows]) if self.defined else ()
        return any(0 < np.count_nonzero(rare_events(y)) < _FEW_EVENTS for y in sides)

    def pooled(self, jump: Jump) -> Jump:
        """Raise the variance to what it is if all the rows of a side share their mean square."""
        variance = 0.0
        for half, polynomial in zip(self.sides.halves, jump.polynomials, strict=True):
            fitted = polyval(self.sides.x[half] / self.half_width, polynomial)
            square = np.average((jump.outcome[half] - fitted) ** 2, weights=self._weight[half])
            variance += square * np.sum(self.loadings[half] ** 2)
        own = joint_variance([way.totals().squares.total for way in jump.scores.ways])
        if not 0 < own[0] < variance:
            return jump
        return replace(jump, scores=jump.scores.scaled(np.sqrt(variance / own)))
