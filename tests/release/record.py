"""Record what the installed release does: ``python -m tests.release.record FILE``."""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

from tests.release.calls import FITS
from tests.release.observe import observe, signatures


def compact(value, path=""):
    """Flatten `value`; a long array becomes sums that notice any entry, and its position."""
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, entry in entries for k, v in compact(entry, f"{path}/{key}").items()}
    if not isinstance(value, np.ndarray):
        labels = path.endswith("index") and len(value) > 80
        return {path: hashlib.sha256(value.encode()).hexdigest()[:16] if labels else value}
    numbers = value.ravel()
    if len(numbers) > 4:
        finite, rank = np.isfinite(numbers), np.linspace(1, 2, len(numbers))
        kept = np.where(finite, numbers, 0)
        numbers = [len(kept), rank[~finite].sum(), rank @ kept, np.abs(kept).sum()]
    return {path: [float(f"{number:.11g}") for number in numbers]}


def outputs(name):
    """Return the record of one fit, call by call."""
    fit, calls = FITS[name]
    made = []
    found = {"fit": observe(lambda: made.append(fit()))}
    found |= {label: observe(call, made[0]) for label, call in calls.items()}
    return {f"{name}.{label}": compact(seen) for label, seen in found.items()}


if __name__ == "__main__":
    record = signatures()
    for name in FITS:
        record |= outputs(name)
    lines = [
        f"{json.dumps(key)}: {json.dumps(entry, ensure_ascii=False, separators=(',', ':'))}"
        for key, entry in record.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
