"""Reading an archive's members without trusting the sizes that it states."""

import io
import math
import zipfile
from typing import Any

import numpy as np

# `save` compresses nothing, but a file that was zipped anew may unpack to this many times its size.
MOST_GROWTH, ALWAYS_ALLOWED = 50, 64 << 20
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Unpacker:
    """Reads members until their sizes pass a limit set by the size of the file."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        self._limit = self._left = max(MOST_GROWTH * file_size, ALWAYS_ALLOWED)

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise ValueError(f"it unpacks to over the limit of {self._limit >> 20} MB for its size")

    def member(self, name: str) -> bytes:
        """Read a whole member, which is what makes zip verify its checksum."""
        info = self._archive.getinfo(name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unusual way")
        self._spend(info.file_size)
        with self._archive.open(info) as member:
            return member.read(info.file_size + 1)

    def _array(self, name: str) -> np.ndarray:
        content = self.member(name)
        stream = io.BytesIO(content)
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(stream)](stream)
        if not dtype.itemsize or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
            raise ValueError(f"{name} does not hold an array of shape {shape}")
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
        return array.astype(dtype.newbyteorder("="), copy=False)

    def expand(self, entry: dict[str, Any]) -> Any:
        """Replace an entry of the manifest that stands for an array."""
        if entry.get("kind") == "range":
            self._spend(8 * len(range(*entry["range"])))
        return self._array(entry["$array"]) if "$array" in entry else entry
