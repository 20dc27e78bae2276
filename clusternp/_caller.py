"""The user's own frame: where warnings point and where formula names are looked up."""

import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

from clusternp.exceptions import ClusterNPWarning

_TRANSPARENT = ("clusternp", "functools", "contextlib")


def _outside() -> tuple[FrameType, int]:
    frame, level = sys._getframe(1), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _TRANSPARENT:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str, category: type[ClusterNPWarning]) -> None:
    """Warn from the first frame outside the package."""
    warnings.warn(message, category, stacklevel=_outside()[1])


def caller_namespace() -> Mapping[str, Any]:
    """Return the names visible in the first frame outside the package."""
    frame = _outside()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def called_from(package: str) -> bool:
    """Whether the first frame outside this package belongs to another one."""
    return bool(_outside()[0].f_globals.get("__name__", "").partition(".")[0] == package)
