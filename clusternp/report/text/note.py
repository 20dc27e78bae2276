"""What a note is, and the one way in which notes become a warning."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import wraps
from typing import ParamSpec

from clusternp._caller import warn
from clusternp.exceptions import (
    BandwidthWarning,
    DataWarning,
    UndefinedEstimateWarning,
    UnreliableIntervalWarning,
)

Parameters = ParamSpec("Parameters")


class Severity(IntEnum):
    """How much a note matters. All but a remark are also given as a warning."""

    REMARK = 0
    DATA = 1
    BANDWIDTH = 2
    UNRELIABLE = 3
    UNDEFINED = 4


REMARK, DATA, BANDWIDTH, UNRELIABLE, UNDEFINED = Severity
_WARNINGS = {
    DATA: DataWarning,
    BANDWIDTH: BandwidthWarning,
    UNRELIABLE: UnreliableIntervalWarning,
    UNDEFINED: UndefinedEstimateWarning,
}


@dataclass(frozen=True)
class Note:
    """Something that a reader should know.

    Attributes
    ----------
    code : str
        Its kind, by which other code finds it without reading the `text`.
    remedy : str
        How the text's last sentence goes on in a warning. A summary gives one remedy for all.
    """

    code: str
    severity: Severity
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        return self.text.removesuffix(".") + self.remedy if self.remedy else self.text

    def about(self, subject: str) -> "Note":
        """Say which of several fits the note belongs to."""
        return replace(self, text=f"{subject}: {self.text}")


def gives(
    code: str, severity: Severity = REMARK
) -> Callable[[Callable[Parameters, Sequence[str]]], Callable[Parameters, list[Note]]]:
    """Make a function that words some findings return them as notes of one kind."""

    def decorate(word: Callable[Parameters, Sequence[str]]) -> Callable[Parameters, list[Note]]:
        @wraps(word)
        def noted(*args: Parameters.args, **kwargs: Parameters.kwargs) -> list[Note]:
            return [Note(code, severity, text) for text in word(*args, **kwargs)]

        return noted

    return decorate


def texts(notes: Iterable[Note]) -> list[str]:
    """Return the notes as a summary gives them."""
    return [note.text for note in notes]


def shared_once(names: Sequence[str], each: Sequence[Sequence[Note]]) -> list[Note]:
    """Join the notes of several fits. Those that all share come first, and the others are named."""
    shared = [note for note in each[0] if all(note in found for found in each)]
    pairs = zip(names, each, strict=True)
    return shared + [n.about(name) for name, found in pairs for n in found if n not in shared]


def warn_of(notes: Iterable[Note]) -> None:
    """Give the notes that are more than remarks as one warning, of the most severe kind."""
    if serious := [note for note in notes if note.severity > REMARK]:
        warn(" ".join(map(str, serious)), _WARNINGS[max(note.severity for note in serious)])
