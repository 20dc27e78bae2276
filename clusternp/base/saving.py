"""Saving, pickling and copying results, all through the one archive format."""

import copy
import io
import os
from typing import Any, Self

from clusternp.base.model import Model


class Saveable:
    """Results that can be written to a file and read back."""

    model: Model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, data included, to a file that `clusternp.load` opens.

        The file is replaced atomically: a failure leaves any earlier one intact.

        Parameters
        ----------
        path : path
        """
        from clusternp.storage.archive import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the archive and the public name that opens it, so it outlives releases.
        from clusternp.storage.archive import load, to_bytes

        return load, (to_bytes(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        load, (archive,) = self.__reduce__()
        clone = load(io.BytesIO(archive))
        ours, theirs = self.model._sample.formula, clone.model._sample.formula
        if ours is not None:
            theirs.context, theirs.absent = copy.copy(ours.context), copy.copy(ours.absent)
        return clone
