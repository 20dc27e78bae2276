"""The effect at a cutoff: choosing its windows, and estimating it in one of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.cutoff.data.building import check_values
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.estimators.window import Jump, Window, covariances, effect_scores
from clusternp.cutoff.windows.floor import cluster_floor, event_floor
from clusternp.cutoff.windows.pilot import SidePilot
from clusternp.cutoff.windows.search import Search

# The floor on distinct values sets the window if that is at most this many times as wide. The error
# has a corner at each value, so the search can stop just beyond the floor.
_AT_THE_FLOOR = 1.01
# A fuzzy design's window is at most this many times what either stage would choose, since the
# stages are reported in it too. Less would lengthen the effect's interval, and more bias theirs.
_BEYOND_STAGES = 1.3


@dataclass(frozen=True)
class Tuning:
    """The half-widths of the local linear and the robust fit, and each outcome's curvature.

    With `pools`, the first outcome's variance is `Window.pooled` where its events are few.
    """

    linear: float
    robust: float
    curvatures: tuple[float, ...]
    pools: bool = False


@dataclass(frozen=True, eq=False)
class Tuner:
    """Chooses for some `outcomes`: one, or in a fuzzy design the outcome and the treatment.

    `name` is the running variable's. With `by_value` its values are the clusters.
    """

    sides: Sides
    outcomes: Sequence[Floats]
    name: str
    by_value: bool

    @cached_property
    def _search(self) -> Search:
        return Search(self.sides, cluster_floor(self.sides))

    @cached_property
    def _pilots(self) -> list[SidePilot]:
        return [SidePilot.of(self.sides, outcome) for outcome in self.outcomes]

    def _half_width(self, curvature: float, residuals: Floats) -> float:
        return self._search.half_width(curvature, self._search.noise(residuals))

    def _first_effect(self, half_width: float) -> float:
        """Return a fuzzy design's local linear effect; zero if the treatment has no jump."""
        window = Window(self.sides, half_width, self.sides.deriv + 1)
        reduced, first = (np.sum(window.loadings * (y - y[0])[window.rows]) for y in self.outcomes)
        return float(reduced / first) if abs(first) > 0 else 0.0

    def _half_widths(self, curvatures: Sequence[float], estimated: bool) -> tuple[float, float]:
        """Return the local linear half-width and the robust one, given each outcome's curvature.

        A fuzzy design's are chosen for the outcome less a first effect times the treatment.
        """
        widened, pilots = self._search.widened, self._pilots
        linear = self._half_width(curvatures[0], pilots[0].residuals)
        if len(pilots) == 1:
            return linear, widened(linear)
        effect = self._first_effect(widened(linear))
        stages = min(linear, self._half_width(curvatures[1], pilots[1].residuals))
        net = SidePilot.of(self.sides, self.outcomes[0] - effect * self.outcomes[1])
        linear = self._half_width(curvatures[0] + abs(effect) * curvatures[1], net.residuals)
        if not estimated:
            return linear, widened(linear)
        # The bound must allow for both curvatures. The robust fit has only the bias of the
        # difference, from which the treatment's noise and its part in the outcome have gone.
        own = min(self._half_width(net.curvature, net.residuals), _BEYOND_STAGES * stages)
        return linear, widened(max(own, linear))

    def _curvatures(self, given: Sequence[float | None]) -> tuple[float, ...]:
        known = [*given, None, None][: len(self.outcomes)]
        if None in known:
            purpose, remedy = "estimating the curvature", "Give curvature=, your own bound on it."
            check_values(self.sides, self.sides.deriv + 3, self.name, purpose, remedy)
        return tuple(
            self._pilots[k].curvature if each is None else each for k, each in enumerate(known)
        )

    def default_bias(self, given: Sequence[float | None] = ()) -> str:
        """Return "bound" if x has too few values for the window to be as narrow as it should.

        The bias of the robust fit then does not shrink as the sample grows.
        """
        sides = self.sides
        if min(map(len, sides.values)) < sides.deriv + 4:
            return "bound"
        floor = self._search.floor(sides.deriv + 1)
        if floor == self._search.cluster_floor and not self.by_value:
            return "robust"
        linear, _ = self._half_widths(self._curvatures(given), estimated=False)
        return "bound" if linear <= _AT_THE_FLOOR * floor else "robust"

    def tune(
        self,
        bias: str,
        half_width: float | None = None,
        given: Sequence[float | None] = (),
        adjust: float = 1.0,
    ) -> Tuning:
        """Choose whatever is not given. `given` holds the first outcomes' curvatures."""
        sides, deriv = self.sides, self.sides.deriv
        if bias == "robust" and half_width is None:
            remedy = "Use bias='bound', which suits few values."
            check_values(sides, deriv + 4, self.name, "the robust interval", remedy)
        curvatures = self._curvatures(given)
        if half_width is not None:
            return Tuning(adjust * half_width, adjust * half_width, curvatures, pools=True)
        floor = event_floor(sides, self.outcomes[0])
        linear, robust = (max(each, floor) for each in self._half_widths(curvatures, not given))
        return Tuning(adjust * linear, adjust * robust, curvatures, pools=True)

    def estimate(self, bias: str, tuning: Tuning) -> "Estimate":
        """Set up the fit that treats the bias in this way."""
        robust = bias == "robust"
        half_width = tuning.robust if robust else tuning.linear
        window = Window(self.sides, half_width, self.sides.deriv + 1 + robust)
        return Estimate(window, self.outcomes, tuning.curvatures, bias, tuning.pools)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The effect in one window. Its tests allow for the worst bias if `bias` is "bound"."""

    window: Window
    outcomes: Sequence[Floats]
    curvatures: Sequence[float]
    bias: str
    pools: bool

    @cached_property
    def few_events(self) -> bool:
        """Whether the first outcome's variance is at least the pooled one."""
        return self.pools and self.window.has_few_events(self.outcomes[0])

    @cached_property
    def jumps(self) -> list[Jump]:
        """Each outcome's jump."""
        first, *others = map(self.window.jump, self.outcomes)
        return [self.window.pooled(first) if self.few_events else first, *others]

    def ratio_of(self, outcomes: Sequence[int]) -> Ratio:
        """Return the inference for one outcome's jump, or for the ratio of two."""
        jumps, spare = [self.jumps[k] for k in outcomes], 2 - len(outcomes)
        unit_bias = self.window.unit_bias if self.bias == "bound" else 0.0
        return Ratio(
            np.pad([jump.estimate for jump in jumps], (0, spare), constant_values=1),
            [np.pad(each, (0, spare)) for each in covariances(jumps)],
            np.pad([unit_bias * self.curvatures[k] for k in outcomes], (0, spare)),
            float(effect_scores(jumps).df()[0]) if self.window.defined else np.nan,
        )

    @cached_property
    def ratio(self) -> Ratio:
        """The inference for the effect."""
        return self.ratio_of(range(len(self.outcomes)))

    @property
    def left_limit(self) -> float:
        """The outcome's level, or for a kink its slope, just left of the cutoff."""
        deriv = self.window.sides.deriv
        return float(self.jumps[0].polynomials[0, deriv] / self.window.half_width**deriv)
