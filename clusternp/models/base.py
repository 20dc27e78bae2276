"""What every model shares, and how a fitted value becomes results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from clusternp._options import KernelName, choose
from clusternp._typing import Floats
from clusternp.data.cleaning import split_levels
from clusternp.data.grids import at_natural_places, points_among_data, slice_points
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points, resolve_points
from clusternp.data.separate import without_found
from clusternp.data.ties import without_value_ways
from clusternp.engine.runtime import runtime
from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import Levels, for_each_level
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.kernels import KERNELS
from clusternp.results.base import Results
from clusternp.results.effect import EffectResults, EffectsByLevel
from clusternp.results.levels import ResultsByLevel
from clusternp.results.quantiles import QuantileResults
from clusternp.storage.migration.pickles import model_state
from clusternp.storage.state import State, sample_from, sample_state

# What ``fit()`` returns, which depends on whether the model has ``by``.
ResultsType = TypeVar("ResultsType", covariant=True)
FittedType = TypeVar("FittedType", bound=Fitted)


@dataclass(frozen=True)
class Kind:
    """The classes of one estimator."""

    model: type["Model[Any]"]
    estimator: type[Fitted]
    results: type[Results[Any]]


# Each model's class statement enters it here, under the name that saved files use.
KINDS: dict[str, Kind] = {}


class Model(Generic[ResultsType]):
    """A validated sample and a kernel."""

    _kind: str

    def __init_subclass__(
        cls,
        estimator: type[Fitted] | None = None,
        results: type[Results[Any]] | None = None,
        **keywords: Any,
    ) -> None:
        super().__init_subclass__(**keywords)
        if estimator is not None and results is not None:
            cls._kind = estimator.kind
            KINDS[estimator.kind] = Kind(cls, estimator, results)

    def _set_up(self, sample: ModelSample, kernel: str, **options: Any) -> None:
        self._sample = sample
        self._kernel = KERNELS[choose("kernel", kernel, KernelName)]
        self._options = {"kernel": self._kernel.name, **options}
        self._levels = split_levels(sample)

    def __getstate__(self) -> State:
        sample = sample_state(self._sample)
        return {"kind": self._kind, "model": self._options, "sample": sample, "fits": []}

    def __setstate__(self, pickled: State) -> None:
        state = model_state(self._kind, pickled)
        with runtime(None, False):
            self._set_up(sample_from(state["sample"]), **state["model"])

    def __deepcopy__(self, memo: Any = None) -> Self:
        # Nothing in a model can change, so a copy may share all of it.
        return model_of(type(self), self._sample, self._options)

    __copy__ = __deepcopy__

    @property
    def kernel(self) -> str:
        """The kernel's name."""
        return self._kernel.name

    @property
    def exog(self) -> Floats:
        """The regressors of the kept rows, as (n, d); dates as days since 1970."""
        return self._sample.x

    @property
    def exog_names(self) -> tuple[str, ...]:
        """The regressors' names."""
        return self._sample.x_names

    @cached_property
    def groups(self) -> pd.Series:
        """The cluster of each kept row; with two-way clusters, of the first way."""
        sample = self._sample
        ids = sample.cluster_labels.to_flat_index()[sample.cluster]
        return pd.Series(ids, sample.index, name=sample.groups_name)

    @property
    def cluster_level(self) -> tuple[str, ...]:
        """The regressors treated as cluster-level."""
        return self._sample.names(self._sample.cluster_level)

    @property
    def nobs(self) -> int:
        """The number of rows kept."""
        return len(self._sample)

    @property
    def n_groups(self) -> int:
        """The number of clusters; with two-way clusters, of the first way."""
        return len(self._sample.sizes)

    def __repr__(self) -> str:
        left = "" if self._sample.y is None else f"{self._sample.y_name} "
        return (
            f"<{type(self).__name__}: {left}~ {' + '.join(self.exog_names)}, {self.nobs} rows in "
            f"{self.n_groups} clusters>"
        )


def fit_each(fit_one: Callable[[ModelSample, int], Fitted], sample: ModelSample) -> Fitted | Levels:
    """Fit a sample of a model's rows, or each level of ``by`` with its number."""
    if not sample.levels:
        return fit_one(sample, 0)
    fits = for_each_level(sample, lambda number: fit_one(sample.by_level[number], number))
    return Levels(sample, fits)


def _as_given(sample: ModelSample) -> ModelSample:
    """Undo what a fit did to a model's sample, and return from a baseline to its effect."""
    if sample.treatment is not None and sample.treatment.baseline:
        sample = replace(sample, treatment=replace(sample.treatment, baseline=False))
    if sample.quantile_pilot is not None:
        sample = sample.with_pilot(None)
    return without_found(without_value_ways(sample))


def model_of(model_class: type[Model[Any]], sample: ModelSample, options: Mapping[str, Any]) -> Any:
    """Build a model from a finished sample, which its constructor does not take."""
    model = model_class.__new__(model_class)
    with runtime(None, False):
        model._set_up(_as_given(sample), **options)  # noqa: SLF001
    return model


def results_of(model: Model[Any], fitted: Fitted | Levels) -> Any:
    """Wrap a fitted value for users. Each level gets a model of its own rows."""
    treated = fitted.sample.treatment is not None
    if isinstance(fitted, Levels):
        fits = [
            results_of(model_of(type(model), each.sample, each.model_options), each)
            for each in fitted.fits
        ]
        if isinstance(fitted, Quantiles):
            parts = [
                results_of(model_of(type(model), part.sample, fitted.fits[0].model_options), part)
                for part in fitted.sorted_parts
            ]
            return QuantileResults(model, fitted, fits, parts)
        return (EffectsByLevel if treated else ResultsByLevel)(model, fitted, fits)
    return (EffectResults if treated else KINDS[fitted.kind].results)(model, fitted)


def points_to_report(
    sample: ModelSample, at: Any, window: Floats, skip_gaps: bool = False
) -> Points:
    """Read ``at``; by default span the weight window."""
    if at is not None:
        return resolve_points(sample, at, "at")
    spanning = points_among_data if skip_gaps else slice_points
    return at_natural_places(sample, spanning(sample, window))


def off_the_voids(fitted: FittedType) -> FittedType:
    """Move a default grid out of the ranges in which the fit estimates nothing."""
    if not fitted.default_grid or not fitted.is_void(fitted.grid).any():
        return fitted
    sample = fitted.sample.on_curve
    grid = points_among_data(sample, fitted.choice.window, voids=fitted.voids)
    grid = at_natural_places(sample, grid)
    kept = ~fitted.is_void(grid)
    return replace(fitted, grid=Points(grid.values[kept]) if kept.any() else grid)
