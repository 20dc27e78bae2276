"""The objects that a formula names besides its columns, and what saving keeps of them."""

import importlib
import sys
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from clusternp._caller import caller_namespace


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


@dataclass(eq=False)
class Context:
    """Modules, functions and constants, by name.

    Attributes
    ----------
    absent : dict
        Those that saving had to leave behind, each with its (module, name) if it has one.
    """

    objects: dict[str, Any]
    absent: dict[str, list[str] | None] = field(default_factory=dict)

    def recover(self, name: str) -> bool:
        """Look for an absent object in its module, then where the call stands."""
        origin = self.absent[name]
        try:
            if origin is not None:
                module = importlib.import_module(origin[0])
                self.objects[name] = getattr(module, origin[1]) if origin[1] else module
                return True
        except (ImportError, AttributeError):
            pass
        for namespace in (caller_namespace(), self.objects, vars(sys.modules["__main__"])):
            if name in namespace:
                self.objects[name] = namespace[name]
                return True
        return False

    def could_change(self, name: str) -> bool:
        """Whether a name may come to mean something other than it did in the fit."""
        value = self.objects.get(name)
        fixed = _is_plain(value) or isinstance(value, ModuleType | np.generic | np.ufunc)
        return name in self.absent or not fixed

    def portable(self) -> tuple[dict[str, Any], dict[str, list[str] | None]]:
        """Split the objects into plain constants, and the rest with where to find it again."""
        constants, absent = {}, dict(self.absent)
        for name, value in self.objects.items():
            if name in absent:
                continue
            module, title = getattr(value, "__module__", None), getattr(value, "__name__", "")
            if isinstance(value, np.ufunc):
                module = module or "numpy"
            if isinstance(value, np.number | np.bool_):
                constants[name] = value.item()
            elif _is_plain(value):
                constants[name] = value
            elif isinstance(value, ModuleType):
                absent[name] = [value.__name__, ""]
            elif (
                module != "__main__"
                and getattr(sys.modules.get(module or ""), title, None) is value
            ):
                absent[name] = [str(module), title]
            else:
                absent[name] = None
        return constants, absent
