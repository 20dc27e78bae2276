"""What the regression and density models share."""

from functools import cached_property
from typing import Any, Self

import pandas as pd

from clusternp._options import KernelName, choose
from clusternp._typing import Floats
from clusternp.data.cleaning import split_levels
from clusternp.data.points import Points, resolve_points, slice_points
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError
from clusternp.kernels import KERNELS


class Model:
    """A validated sample and a kernel."""

    def _set_up(self, sample: Sample, kernel: str, **options: Any) -> None:
        self._sample = sample
        self._kernel = KERNELS[choose("kernel", kernel, KernelName)]
        self._options = {"kernel": self._kernel.name, **options}
        self._levels = [self._of(part, **self._options) for part in split_levels(sample)]

    @classmethod
    def _of(cls, sample: Sample, **options: Any) -> Self:
        model = cls.__new__(cls)
        model._set_up(sample, **options)
        return model

    def _grid(self, at: Any, window: Floats) -> Points:
        if at is None:
            return slice_points(self._sample, window)
        return resolve_points(self._sample, at, "at")

    def _fit_levels(self, **arguments: Any) -> list[Any]:
        """Fit each level of ``by`` with the same arguments."""
        fits = []
        for label, model in zip(self._sample.levels, self._levels, strict=True):
            try:
                fits.append(model.fit(**arguments))  # type: ignore[attr-defined]
            except InputError as error:
                raise InputError(f"Where {self._sample.by_name} is {label!r}: {error}") from None
        return fits

    @property
    def kernel(self) -> str:
        """The kernel's name."""
        return self._kernel.name

    @property
    def exog(self) -> Floats:
        """The regressors of the kept rows, as (n, d)."""
        return self._sample.x

    @property
    def exog_names(self) -> tuple[str, ...]:
        """The regressors' names."""
        return self._sample.x_names

    @cached_property
    def groups(self) -> pd.Series:
        """The cluster of each kept row."""
        sample = self._sample
        return pd.Series(
            sample.cluster_labels[sample.cluster], sample.index, name=sample.groups_name
        )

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
        """The number of clusters."""
        return len(self._sample.sizes)

    def __repr__(self) -> str:
        left = "" if self._sample.y is None else f"{self._sample.y_name} "
        return (
            f"<{type(self).__name__}: {left}~ {' + '.join(self.exog_names)}, {self.nobs} rows in "
            f"{self.n_groups} clusters>"
        )
