"""What all results are: a fitted value with its model, which can be saved."""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import pandas as pd

from clusternp.estimators.levels import ByLevel
from clusternp.report.text.document import Displayed
from clusternp.storage import archive
from clusternp.storage.quantiles import fitted_state
from clusternp.storage.state import State

# Results know their model only as a type to hand back.
ModelType = TypeVar("ModelType", covariant=True)
Own = TypeVar("Own", covariant=True)


class Saveable(Displayed, Generic[ModelType]):
    """A fitted value and its model."""

    def __init__(self, model: ModelType, fitted: Any) -> None:
        self.model, self._fitted = model, fitted

    def __getstate__(self) -> State:
        return fitted_state(self._fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, with the rows used, to a file that `clusternp.load` opens.

        The file is replaced atomically: a failure leaves any earlier one intact.

        Parameters
        ----------
        path : path
        """
        archive.save(self.__getstate__(), path)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A copy made through the archive, as pickles are, would lose the formula's functions.
        clone = object.__new__(type(self))
        vars(clone).update(copy.deepcopy(vars(self), memo | {id(self._fitted): self._fitted}))
        return clone


def fitted_value(results: Saveable[Any]) -> Any:
    """Return the value behind results. It is the one way in, for functions that take results."""
    return results._fitted  # noqa: SLF001


class LevelMapping(Mapping[Any, Own]):
    """The results of each level of ``by``."""

    _fitted: ByLevel[Any]
    _fits: dict[Any, Own]

    def __getitem__(self, level: Any) -> Own:
        if level not in self._fits:
            raise KeyError(self._fitted.not_a_level(level))
        return self._fits[level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    # A type checker that saw this would accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            message = f"Results by level have no attribute {name!r}."
            if not name.startswith("_") and hasattr(type(self[self.levels[0]]), name):
                message += f" Each level has its own: use res[{self.levels[0]!r}].{name}."
            raise AttributeError(message)

    @property
    def levels(self) -> list[Any]:
        """The levels: sorted, or in the order of an ordered category."""
        return list(self._fits)

    def _stacked(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, keys=self.levels, names=[*self._fitted.factors])
