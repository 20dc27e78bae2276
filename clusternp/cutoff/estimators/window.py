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
from clusternp.dependence import of_groupings
from clusternp.dependence.base import jackknife_factor
from clusternp.estimators.local.fits import LocalFits
from clusternp.first_step.deletions import is_exact
from clusternp.inference.scores import effective_df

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
    scores : list of ndarray
        For each way of clustering, the jackknife's score of every code.
    polynomials : (2, degree + 1) ndarray
        Each side's coefficients, in powers of x over the half-width.
    outcome : ndarray
        The window's outcomes, adjusted for any controls and effects.
    """

    estimate: float
    scores: list[Floats]
    polynomials: Floats
    outcome: Floats


def covariances(jumps: list[Jump]) -> list[Floats]:
    """Return the covariance of some jumps under each way of clustering."""
    by_way = (np.array(scores) for scores in zip(*(jump.scores for jump in jumps), strict=True))
    return [np.einsum("ag,bg->ab", scores, scores) for scores in by_way]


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
    def df(self) -> float:
        """The effective degrees of freedom, in the way of clustering that has fewest."""
        if not self.defined:
            return np.nan
        squares, found = (self.loadings / np.abs(self.loadings).max()) ** 2, []
        for way in self.sides.clusterings:
            shares = np.bincount(way.codes, squares) / squares.sum()
            found.append(effective_df(np.array(len(way.sizes)), np.sum(shares**2)))
        return float(np.min(found))

    @cached_property
    def unit_bias(self) -> float:
        """The worst bias over curves whose derivative of order ``deriv + 2`` is at most one."""
        if not self.defined:
            return np.nan
        parts = zip(self.sides.distances, self.sides.outwards(self.loadings), strict=True)
        return sum(worst_bias(*part, self.sides.deriv + 2) for part in parts)

    def _plain_jump(self, y: Floats) -> Jump:
        fits, scores = self._fits(y), []
        for way in range(len(self.sides.ways)):
            own = replace(fits, rows=self.sides.rows(y, way), twin=fits)
            scores.append(own.scores("jackknife").ways[0].whole().scores[0])
        polynomials = self._by_side(fits.solved.coefficients[0])
        return Jump(float(fits.estimate()[0]), scores, polynomials, y)

    def _adjusted_jump(self, y: Floats) -> Jump:
        regression, scores = self._regression, []
        coefficients, residuals, part = regression.solve(y)
        for way, used in zip(self.sides.ways, self.sides.used_ways, strict=True):
            scores.append(np.zeros(way.count) if used.count > 1 else np.full(way.count, np.nan))
            if used.count > 1:
                factor = -self._per_unit * jackknife_factor(used.count)
                scores[-1][way.counts > 0] = factor * regression.moves(used, residuals)
        level = np.average(y - part - regression.terms @ coefficients, weights=self._weight)
        polynomials = self._by_side(np.r_[level, coefficients])
        estimate = float(coefficients[regression.target] * self._per_unit)
        return Jump(estimate, scores, polynomials, y - part)

    def jump(self, outcome: Floats) -> Jump:
        """Fit an outcome, which has a value for every row of `whole`."""
        y = outcome[self.rows]
        if not self.defined:
            scores = [np.full(way.count, np.nan) for way in self.sides.ways]
            return Jump(np.nan, scores, np.full((2, self.degree + 1), np.nan), y)
        centre = y[self.sides.split]
        found = (self._adjusted_jump if self.sides.adjusted else self._plain_jump)(y - centre)
        size = _ROUNDING * np.ptp(y) + 8 * np.spacing(np.abs(y).max())
        rounding = size * np.sqrt(np.sum(self.loadings**2))
        if all(np.sqrt(np.sum(scores**2)) <= rounding for scores in found.scores):
            is_zero = abs(found.estimate) <= size * np.abs(self.loadings).sum()
            scores = [np.zeros_like(each) for each in found.scores]
            found = replace(found, estimate=0.0 if is_zero else found.estimate, scores=scores)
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
        own = of_groupings(len(jump.scores)).variance([np.sum(each**2) for each in jump.scores])
        if not 0 < own < variance:
            return jump
        return replace(jump, scores=[scores * np.sqrt(variance / own) for scores in jump.scores])
