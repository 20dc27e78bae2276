"""The file of finished replications: a header, then one line of JSON for each batch."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from clusternp.exceptions import InputError

Record = Mapping[str, Any]
Finished = dict[int, list[Record]]


class Checkpoint:
    """A checkpoint for one seed and label."""

    def __init__(self, path: str | os.PathLike[str], seed: int, label: str) -> None:
        self._path = Path(path).expanduser()
        digest = hashlib.sha256(label.encode()).hexdigest()
        self._header = json.dumps({"format": 1, "seed": seed, "label": digest})

    def refusal(
        self, cause: str = "was written with another design, seed or options"
    ) -> InputError:
        """Say why the file cannot be resumed."""
        return InputError(
            f"checkpoint {str(self._path)!r} {cause}. Give another path, or delete the file to "
            "start again."
        )

    def resume(self) -> Finished:
        """Read the finished replications, or start the file."""
        path = self._path
        if path.is_dir():
            raise InputError(f"checkpoint {str(path)!r} is a folder. Give the name of a file.")
        if not path.exists() or not path.stat().st_size:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(self._header + "\n", encoding="utf-8")
            return {}
        first, *lines = path.read_bytes().split(b"\n")
        if first.strip() != self._header.encode():
            raise self.refusal()
        try:
            # Whatever follows the last newline was cut off by an interruption.
            unfinished = lines.pop()
            done = {int(n): rows for line in lines for n, rows in json.loads(line).items()}
        except (ValueError, AttributeError, IndexError):
            raise self.refusal("is damaged") from None
        os.truncate(path, path.stat().st_size - len(unfinished))
        return done

    def append(self, line: str) -> None:
        """Add a finished batch."""
        with open(self._path, "a", encoding="utf-8") as file:
            file.write(line + "\n")
