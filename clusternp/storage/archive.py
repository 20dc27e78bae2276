"""The container: a zip of one JSON manifest and NumPy arrays, with nothing pickled."""

import io
import json
import os
import stat
import uuid
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from clusternp._version import __version__
from clusternp.exceptions import InputError, LoadError
from clusternp.storage.migration.files import upgraded
from clusternp.storage.state import State
from clusternp.storage.unpacking import Unpacker

FORMAT = "clusternp-results"
VERSION = 7
_MANIFEST = "manifest.json"

Source = str | os.PathLike[str] | IO[bytes] | bytes
Rebuilt = TypeVar("Rebuilt")


def _write(state: State, file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {}
    names: dict[int, str] = {}

    def set_aside(entry: Any) -> Any:
        if isinstance(entry, np.generic):
            return entry.item()
        # An array that several fits share is written once.
        name = names.setdefault(id(entry), f"arrays/{len(arrays)}.npy")
        arrays[name] = entry
        return {"$array": name}

    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    manifest = json.dumps(header | state, default=set_aside)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def to_bytes(state: State) -> bytes:
    """Return the archive of a fit."""
    buffer = io.BytesIO()
    _write(state, buffer)
    return buffer.getvalue()


def _copy_permissions(target: Path, draft: Path) -> None:
    wanted = target.stat()
    mode = stat.S_IMODE(wanted.st_mode)
    if draft.stat().st_gid != wanted.st_gid:
        try:
            os.chown(draft, -1, wanted.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)


def save(state: State, path: str | os.PathLike[str]) -> None:
    """Write beside the target, then move into place."""
    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot save to {str(path)!r}: give a file name in a folder that exists.")
    draft, replacing = target.with_name(f".{uuid.uuid4().hex}.tmp"), target.exists()
    try:
        # Nobody else may read the draft until it has the permissions of the file that it replaces.
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if replacing else 0o666)) as file:
            _write(state, file)
            file.flush()
            os.fsync(file.fileno())
        if replacing:
            _copy_permissions(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _foreign(name: str) -> LoadError:
    return LoadError(f"{name} is not a clusternp results file. Open only what save() wrote.")


def _check_header(header: Any, name: str) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign(name)
    if header["version"] > VERSION:
        raise LoadError(
            f"{name} has format version {header['version']}, from a newer clusternp "
            f"({header.get('written_by')}); this one reads up to {VERSION}. Upgrade clusternp."
        )
    if header["version"] not in range(1, VERSION + 1):
        raise ValueError(f"there is no format version {header['version']!r}")


def _read(file: IO[bytes], name: str) -> State:
    start = file.read(4)
    size = file.seek(0, os.SEEK_END)
    if start[:1] == b"\x80":
        raise LoadError(f"{name} is a pickle, not a clusternp results file. Use pickle.load.")
    if not b"PK\x03\x04".startswith(start):
        raise _foreign(name)
    with zipfile.ZipFile(file) as archive:
        unpacker = Unpacker(archive, size)
        text = unpacker.json_text(_MANIFEST) if _MANIFEST in archive.namelist() else "{}"
        _check_header(json.loads(text), name)
        return json.loads(text, object_hook=unpacker.expand)


def read(path: Source, rebuild: Callable[[State], Rebuilt]) -> Rebuilt:
    """Rebuild something from an archive; any failure on the way means a damaged file."""
    if isinstance(path, str | os.PathLike):
        with open(Path(path).expanduser(), "rb") as file:
            return read(file, rebuild)
    source = io.BytesIO(path) if isinstance(path, bytes) else path
    name = repr(source.name) if hasattr(source, "name") else "The input"
    try:
        return rebuild(upgraded(_read(source, name)))
    except (LoadError, MemoryError):
        raise
    except Exception as error:
        raise LoadError(
            f"{name} is truncated or damaged ({type(error).__name__}: {error}). Copy it again, or "
            "fit and save anew."
        ) from error
