"""What all results are: a fitted value with its model, which can be saved."""

import copy
import os
from typing import Any, Generic, Self, TypeVar

from clusternp.report.text.document import Displayed
from clusternp.storage import archive
from clusternp.storage.state import State, to_state

# Results know their model only as a type to hand back.
ModelType = TypeVar("ModelType", covariant=True)


class Saveable(Displayed, Generic[ModelType]):
    """A fitted value and its model."""

    def __init__(self, model: ModelType, fitted: Any) -> None:
        self.model, self._fitted = model, fitted

    def __getstate__(self) -> State:
        return to_state(self._fitted)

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
