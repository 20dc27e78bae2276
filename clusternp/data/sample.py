"""The frozen sample that every estimator reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.formulas.formula import Formula
from clusternp.data.irregular import QUANTILES, Pattern
from clusternp.data.rulers.calendar import Calendar
from clusternp.data.rulers.ruler import NUMBERS, Ruler, point_text
from clusternp.dependence.base import INDEPENDENT, Dependence
from clusternp.dependence.ways import single_ways
from clusternp.engine.rows import Rows, distinct_values

# A regressor counts as discrete once its values lie this many bandwidths apart. A kernel density
# then has a peak at each value, and the paper's variance formula no longer holds.
_DISCRETE = 1.5
# A number is a separate value if it is this close, so that 0.1 finds its float32 twin.
_SAME_VALUE = 1e-7


@dataclass(frozen=True, eq=False)
class Sample:
    """The kept rows in the user's order, with their labels and rulers. It knows no estimator.

    Attributes
    ----------
    y : (n,) ndarray or None
    x : (n, d) ndarray
    weights : (n,) ndarray or None
        None when all rows weigh the same.
    cluster, level : (n,) ndarray
        Codes into `cluster_labels` and, if there is a ``by`` variable, `level_labels`.
    order : (n,) ndarray
        Sorts the rows by the first regressor.
    cluster_level : (d,) ndarray
        Which regressors are constant inside every cluster.
    separate : tuple of float
        The values of the one regressor, ascending, whose rows are not in `on_curve`.
    separate_source : {"default", "given", "found"}
        Whether nothing was said of those, the user gave them or forbade any, or a fit found them.
    dependence : Dependence
        How the clusters depend on each other. Those of a further way have a rule of their own.
    crossed : tuple of Grouping
        With two-way clusters, the second way and its intersection with the first.
    way : int
        Which of the `groupings` `cluster` is, in a sample that is one of another's `ways`.
    value_ways : tuple of Grouping
        The regressor's values, then their intersections with the user's ways, if a fit clusters
        by those too. A model's own sample has none.
    dropped_by_level : (levels, 2) ndarray or None
        Each level's part of `n_missing` and `n_weightless`; files before format 6 lack it.
    calendars : tuple
        For each regressor, its `Calendar` if it holds dates and otherwise None; or empty.
    """

    y: Floats | None
    x: Floats
    weights: Floats | None
    cluster: Ints
    level: Ints | None
    order: Ints
    cluster_level: Bools
    index: pd.Index
    cluster_labels: pd.Index
    level_labels: pd.Index | None
    y_name: str
    x_names: tuple[str, ...]
    groups_name: str
    weights_name: str | None
    by_name: str | None
    n_missing: int
    n_weightless: int
    notes: tuple[str, ...]
    formula: Formula | None
    separate: tuple[float, ...] = ()
    crossed: tuple[Grouping, ...] = ()
    way: int = 0
    value_ways: tuple[Grouping, ...] = ()
    dropped_by_level: Ints | None = None
    calendars: tuple[Calendar | None, ...] = ()
    separate_source: str = "default"
    dependence: Dependence = INDEPENDENT

    def __post_init__(self) -> None:
        for array in (self.y, self.x, self.weights):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.x)

    @property
    def rulers(self) -> tuple[Ruler, ...]:
        """How each regressor is read and shown."""
        return tuple(each or NUMBERS for each in self.calendars or [None] * self.dimension)

    def place(self, point: Floats, digits: int = 4) -> str:
        """Say where a point is."""
        return point_text(zip(self.x_names, self.rulers, point, strict=True), digits)

    def extent(self, box: Floats) -> str:
        """Say where a box lies, given each regressor's two ends."""
        spans = zip(self.x_names, self.rulers, box, strict=True)
        return " and ".join(
            f"{name} from {ruler.text(low)} to {ruler.text(high)}"
            for name, ruler, (low, high) in spans
        )

    def differential(self, order: int, q: int) -> str:
        """Name a regressor as what a derivative is taken in."""
        per = self.rulers[q].per(order)
        return f"{self.x_names[q]},{per}" if per else self.x_names[q]

    @property
    def dimension(self) -> int:
        """The number of regressors."""
        return len(self.x_names)

    @property
    def regressors(self) -> str:
        """The regressors' names, quoted for a message."""
        return " and ".join(map(repr, self.x_names))

    @property
    def levels(self) -> list[Any]:
        """The levels of ``by``; none without it."""
        return [] if self.level_labels is None else self.level_labels.tolist()

    def is_transformed(self, q: int) -> bool:
        """Whether a regressor is a function of the data's columns, rather than one of them."""
        variables = self.formula.recipes[q].columns if self.formula else {}
        return bool(variables) and self.x_names[q] not in variables

    def names(self, chosen: Bools) -> tuple[str, ...]:
        """Return the names of the regressors marked."""
        return tuple(compress(self.x_names, chosen))

    @property
    def outcome(self) -> Floats | None:
        """What is smoothed."""
        return self.y

    @property
    def further(self) -> Floats | None:
        """Any further columns of the engine's rows."""
        return None

    @cached_property
    def y_centre(self) -> float:
        """What the engine's y has had subtracted; exactly y if y is constant."""
        y = self.outcome
        return 0.0 if y is None else float(np.clip(y.mean(), y.min(), y.max()))

    @cached_property
    def rows(self) -> Rows:
        """The rows as the engine takes them: sorted, with y centred and weights of mean one."""
        outcome = self.outcome
        y = np.zeros(len(self)) if outcome is None else outcome[self.order] - self.y_centre
        weight = np.ones(len(self))
        if self.weights is not None:
            weight = self.weights[self.order] / self.weights.max()
            weight /= weight.mean()
        x = np.take(self.x, self.order, axis=0)
        return Rows(x, y, weight, self.cluster[self.order], len(self.cluster_labels), self.further)

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """The clusters; or several ways and their intersections, as `single_ways` takes them."""
        first = Grouping(self.groups_name, self.cluster, len(self.cluster_labels), self.dependence)
        return first, *self.crossed, *self.value_ways

    @property
    def linked_by(self) -> str:
        """The keyword that makes the clusters of any way depend on each other; empty if none."""
        return max(way.dependence.argument for way in self.groupings)

    @property
    def multiway(self) -> bool:
        """Whether the rows are clustered in more than one way."""
        return bool(self.crossed or self.value_ways)

    @property
    def clusterings(self) -> tuple[Grouping, ...]:
        """The clusters of each way, without the intersections."""
        return tuple(single_ways(self.groupings))

    def cluster_name(self, way: int, code: int) -> str:
        """Say which cluster of one of the `groupings` has this code."""
        grouping = self.groupings[way]
        if way == 0:
            return f"{grouping.name} = {self.cluster_labels[[code]].tolist()[0]!r}"
        row = int(np.argmax(grouping.codes == code))
        if way > len(self.crossed):
            return f"{grouping.name} = {self.rulers[0].text(self.x[row, 0], 6)}"
        # Only the first way keeps its ids.
        return f"the {grouping.name} of row {self.index[[row]].tolist()[0]!r}"

    @property
    def sizes(self) -> Ints:
        """The size of each cluster that has rows."""
        return self.groupings[0].sizes

    @cached_property
    def _one_way_each(self) -> list[Self]:
        one_way, found = replace(self, crossed=(), value_ways=()), []
        for number, way in enumerate(self.groupings):
            labels = pd.RangeIndex(way.count)
            found.append(
                replace(
                    one_way,
                    cluster=way.codes,
                    cluster_labels=labels,
                    way=number,
                    dependence=way.dependence,
                )
            )
            # The ways differ only in their clusters, so the rows are sorted once for all.
            rows = replace(self.rows, cluster=way.codes[self.order], n_clusters=way.count)
            vars(rows).update(distinct=self.rows.distinct)
            vars(found[-1]).update(rows=rows, distinct=self.distinct, y_centre=self.y_centre)
        return found

    @property
    def ways(self) -> list[Self]:
        """This sample; or under several ways of clustering, its rows by each of `groupings`."""
        return self._one_way_each if self.multiway else [self]

    @cached_property
    def cluster_weights(self) -> Floats:
        """The weight of each cluster code; they sum to n."""
        if self.weights is None:
            return self.groupings[0].counts.astype(float)
        return np.bincount(self.rows.cluster, self.rows.weight, self.rows.n_clusters)

    @cached_property
    def effective_size(self) -> float:
        """Kish's effective number of rows: n without weights."""
        return len(self) if self.weights is None else len(self) / np.mean(self.rows.weight**2)

    @cached_property
    def scales(self) -> Floats:
        """Each regressor's standard deviation."""
        rows = self.rows
        centred = rows.x - rows.x[len(rows) // 2]
        centred -= np.einsum("i,iq->q", rows.weight, centred) / len(rows)
        return np.sqrt(np.einsum("i,iq,iq->q", rows.weight, centred, centred) / (len(rows) - 1))

    @cached_property
    def distinct(self) -> list[tuple[Floats, Ints]]:
        """Each regressor's distinct values, ascending, with how often they occur."""
        return [self.rows.distinct, *(distinct_values(np.sort(each)) for each in self.x.T[1:])]

    @cached_property
    def support(self) -> Floats:
        """Each regressor's minimum and maximum, as (d, 2)."""
        return np.array([values[[0, -1]] for values, _ in self.distinct])

    @cached_property
    def spacing(self) -> Floats:
        """The usual gap between the values of each regressor with many ties, and 0 for others."""
        return np.array(
            [np.median(np.diff(v)) if 2 * len(v) <= len(self) else 0.0 for v, _ in self.distinct]
        )

    @cached_property
    def central_range(self) -> Floats:
        """Each regressor's 2.5% and 97.5% quantiles, as (d, 2)."""
        return self.quantiles([0.025, 0.975])

    def quantiles(self, probabilities: list[float]) -> Floats:
        """Return weighted quantiles, as (d, k); with equal weights, by linear interpolation."""
        found = []
        for q, (values, counts) in enumerate(self.distinct):
            ordered = np.repeat(values, counts) if q else self.rows.lead
            if self.weights is None:
                spots = np.multiply(probabilities, len(self) - 1)
                below = spots.astype(int).clip(max=len(self) - 2)
                found.append(
                    ordered[below] + (spots - below) * (ordered[below + 1] - ordered[below])
                )
                continue
            # Tied rows share their weight, so that their order cannot matter.
            mass = np.bincount(np.searchsorted(values, self.rows.x[:, q]), self.rows.weight)
            weight = np.repeat(mass / counts, counts)
            position = weight.cumsum() - weight / 2 - weight[0] / 2
            found.append(np.interp(probabilities, position / position[-1], ordered))
        return np.array(found)

    @cached_property
    def patterns(self) -> list[Pattern]:
        """Each regressor's skew, heaps and gaps."""
        parts = zip(self.x.T, self.distinct, self.quantiles(QUANTILES), strict=True)
        return [Pattern(x, self.cluster, *distinct, quantiles) for x, distinct, quantiles in parts]

    def discrete_at(self, bw: Floats) -> Bools:
        """Mark the regressors whose values lie too far apart for a bandwidth."""
        return self.spacing > _DISCRETE * bw

    def near_edge(self, points: Floats, bw: Floats) -> Bools:
        """Mark the points within sqrt(5) bandwidths of a regressor's extremes, or beyond them."""
        return self.depth(points, bw) <= 0

    def depth(self, points: Floats, bw: Floats) -> Floats:
        """Return how far inside the boundary region's inner edge each point is, in its widths."""
        distance = np.minimum(points - self.support[:, 0], self.support[:, 1] - points)
        with np.errstate(over="ignore"):
            return np.fmin.reduce(distance / (np.sqrt(5) * bw), axis=1) - 1

    def in_user_order(self, sorted_values: Floats) -> pd.Series:
        """Label one value per engine row."""
        values = np.empty(len(self))
        values[self.order] = sorted_values
        return pd.Series(values, index=self.index)

    @cached_property
    def by_level(self) -> list[Self]:
        """The rows of each level of ``by``; cluster codes stay comparable across levels."""
        return [self._at_level(code) for code in range(len(self.levels))]

    def _in_level(self, code: int) -> Bools:
        return np.asarray(self.level == code)

    def _at_level(self, code: int) -> Self:
        part = replace(self._subset(self._in_level(code)), notes=())
        if self.dropped_by_level is None:
            return part
        missing, weightless = self.dropped_by_level[code].tolist()
        return replace(part, n_missing=missing, n_weightless=weightless)

    def _subset(self, mask: Bools) -> Self:
        weights = None if self.weights is None else self.weights[mask]
        return replace(
            self,
            y=None if self.y is None else self.y[mask],
            x=self.x[mask],
            weights=None if weights is None or np.ptp(weights) == 0 else weights,
            cluster=self.cluster[mask],
            order=(mask.cumsum() - 1)[self.order[mask[self.order]]],
            index=self.index[mask],
            level=None,
            level_labels=None,
            by_name=None,
            dropped_by_level=None,
            formula=self.formula and self.formula.take(mask),
            crossed=tuple(each.take(mask) for each in self.crossed),
            value_ways=tuple(each.take(mask) for each in self.value_ways),
        )

    def separate_code(self, x: Floats) -> Ints:
        """Return which separate value each `x` is, and -1 for none."""
        codes = np.full(len(x), -1)
        for code, value in enumerate(self.separate):
            codes[np.abs(x - value) <= _SAME_VALUE * min(abs(value), np.ptp(self.support))] = code
        return codes

    @property
    def idle(self) -> Bools | None:
        """Any rows that say nothing of the curve, although they are at no separate value."""
        return None

    @cached_property
    def smoothed(self) -> Bools:
        """Which rows are in `on_curve`."""
        kept = self.separate_code(self.x[:, 0]) < 0
        return kept if self.idle is None else kept & ~self.idle

    @cached_property
    def _smoothed_rows(self) -> Self:
        return replace(self._subset(self.smoothed), separate=())

    @property
    def on_curve(self) -> Self:
        """The rows that are smoothed: all but those at separate values, and the idle ones."""
        return self._smoothed_rows if self.separate or self.idle is not None else self
