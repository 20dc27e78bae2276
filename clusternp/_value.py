"""The base of the internal values that pickles hold."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, eq=False)
class Value:
    """A frozen dataclass that is pickled and copied by its fields, without what it has cached.

    It is rebuilt by its constructor, so older pickles still open if a new field has a default.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        known = {field.name: state[field.name] for field in fields(self) if field.name in state}
        type(self).__init__(self, **known)
