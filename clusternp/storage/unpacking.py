"""Reading an archive's members within a budget of memory, whatever sizes they state."""

import io
import math
import re
import zipfile
from typing import Any

import numpy as np

# A file may take this many times its size in memory, or else this many bytes. `save` compresses
# nothing, so its files need far less; the rest is room for a file that was zipped anew.
MOST_GROWTH, ALWAYS_ALLOWED = 50, 64 << 20
# Upper bounds on the bytes that Python takes for each character of the manifest, for each of its
# values, and for each of its lists and dicts.
_PER_CHARACTER, _PER_VALUE, _PER_CONTAINER = 16, 64, 160
# The same for a label in an index, and for one in a MultiIndex, which builds a hash table of them.
_PER_LABEL, _PER_HASHED_LABEL = 16, 96
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
# Arrays hold truth values, numbers, dates or durations.
_ARRAY_KINDS = "biufcMm"
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def _label_count(entry: dict[str, Any]) -> int:
    """Count the labels that an entry of the manifest describes; 0 if it is no index."""
    match entry.get("kind"):
        case "range":
            return len(range(*entry["range"]))
        case "interval":
            return _label_count(entry["left"]) + _label_count(entry["right"])
        case "levels":
            return sum(map(_label_count, entry["levels"]))
    return len(entry.get("values", entry.get("codes", ()))) if "kind" in entry else 0


class Unpacker:
    """Reads members, and refuses each step that would pass the budget before taking it."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        self._arrays: dict[str, np.ndarray] = {}
        self._limit = self._left = max(MOST_GROWTH * file_size, ALWAYS_ALLOWED)

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise ValueError(f"it unpacks to over the limit of {self._limit >> 20} MB for its size")

    def _member(self, name: str, cost_per_byte: int) -> bytes:
        """Read a whole member, which is what makes zip verify its checksum."""
        info = self._archive.getinfo(name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unusual way")
        self._spend(cost_per_byte * info.file_size)
        with self._archive.open(info) as member:
            return member.read(info.file_size + 1)

    def json_text(self, name: str) -> str:
        """Read JSON, and set aside the memory that parsing it will take."""
        text = self._member(name, _PER_CHARACTER).decode("utf-8-sig")
        structure = _JSON_STRING.sub("", text)
        self._spend(_PER_VALUE * sum(map(structure.count, ",:")))
        self._spend(_PER_CONTAINER * sum(map(structure.count, "[{")))
        return text

    def _array(self, name: str) -> np.ndarray:
        # The bytes, the array and any copy in this machine's byte order exist at once.
        content = self._member(name, 3)
        stream = io.BytesIO(content)
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(stream)](stream)
        if dtype.kind not in _ARRAY_KINDS:
            raise ValueError(f"{name} holds no numbers, but the type {dtype}")
        if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
            raise ValueError(f"{name} does not hold an array of shape {shape}")
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
        return array.astype(dtype.newbyteorder("="), copy=False)

    def expand(self, entry: dict[str, Any]) -> Any:
        """Replace an entry of the manifest that stands for an array."""
        self._spend(_PER_LABEL * _label_count(entry))
        if entry.get("kind") == "levels":
            self._spend(_PER_HASHED_LABEL * sum(map(_label_count, entry["levels"])))
        if "$array" not in entry:
            return entry
        if (name := entry["$array"]) in self._arrays:
            # It is read once, but whatever is built from each use of it takes memory too.
            self._spend(self._arrays[name].nbytes)
        else:
            self._arrays[name] = self._array(name)
        return self._arrays[name]
