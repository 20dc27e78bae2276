"""Open the pickles of release 0.1.0 that name classes which have since moved or changed.

Pickled results hold an archive and need none of this. Other objects are pickled by class.
"""

import sys
from types import ModuleType
from typing import Any

from clusternp.results.bandwidth import Bandwidth


class _Fields:
    """Stands in for a class that is gone, and keeps its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state


_MOVED: dict[str, dict[str, type]] = {
    "clusternp.bandwidth.choice": {"Bandwidth": Bandwidth},
    "clusternp.bandwidth.pilot": {"Pilot": _Fields},
}


def register() -> None:
    """Let pickle find the former modules."""
    for name, classes in _MOVED.items():
        module = ModuleType(name, "The former home of classes that pickles name.")
        vars(module).update(classes)
        sys.modules[name] = module
