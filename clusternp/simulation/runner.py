"""Seeded, parallel, resumable replications."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import Any

import joblib
import numpy as np
import pandas as pd
from joblib.parallel import get_active_backend

from clusternp._options import strict_keywords
from clusternp._typing import Seed
from clusternp.engine.progress import task
from clusternp.engine.runtime import runtime
from clusternp.exceptions import InputError
from clusternp.simulation.checkpoint import Checkpoint, Finished, Record

Replicate = Callable[[np.random.Generator], Iterable[Record]]

_BATCH = 10
_MARK = "$fingerprint"


@dataclass(frozen=True)
class Fingerprinted:
    """An experiment that can hash its data, so that finished replications can be checked."""

    replicate: Replicate
    fingerprint: Callable[[np.random.Generator], str]

    def __call__(self, rng: np.random.Generator) -> Iterable[Record]:
        return self.replicate(rng)


def _generator(seed: int, replication: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication,)))


def _marks(replicate: Replicate, seed: int, replication: int) -> list[Record]:
    if not isinstance(replicate, Fingerprinted):
        return []
    return [{_MARK: replicate.fingerprint(_generator(seed, replication))}]


def _run_batch(replicate: Replicate, seed: int, batch: list[int]) -> Finished:
    # The replications already fill the cores, so each fit keeps to one thread.
    with runtime(n_jobs=1, progress=False):
        return {n: [*_marks(replicate, seed, n), *replicate(_generator(seed, n))] for n in batch}


def _as_they_finish(jobs: Iterator[Any], n_jobs: int | None) -> Iterator[Finished]:
    """Run jobs on joblib's current back end, with its number of workers if one is set."""
    backend, configured = get_active_backend()
    count = n_jobs or configured or -1
    if backend.supports_return_generator:
        yield from joblib.Parallel(count, return_as="generator")(jobs)
        return
    # This back end answers only when all are done, so the jobs go in rounds.
    with joblib.Parallel(count) as parallel:
        while some := list(islice(jobs, 4 * joblib.effective_n_jobs(count))):
            yield from parallel(some)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"A replication returned {value!r}: records may hold numbers and text only.")


@strict_keywords
def monte_carlo(
    replicate: Replicate,
    replications: int,
    *,
    rng: Seed = 0,
    n_jobs: int | None = None,
    backend: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    label: str = "",
) -> pd.DataFrame:
    """Run any experiment many times.

    Replication ``r`` gets a generator made from the seed and ``r`` alone, so the numbers do not
    depend on the workers, the back end or interruptions.

    Parameters
    ----------
    replicate : callable
        ``replicate(rng)`` runs one replication and returns its records: dicts of numbers and text.
    replications : int
    rng : int or numpy.random.Generator
        The seed. Resuming needs the same one.
    n_jobs : int, optional
        Worker processes. By default those of ``joblib.parallel_config``, or else all cores.
    backend : str, optional
        A joblib back end. ``"dask"`` uses the current ``dask.distributed.Client``.
        ``"multiprocessing"`` cannot send a lambda or a nested function to its workers.
    checkpoint : path, optional
        A file that receives finished replications. Those already in it are not run again.
    progress : bool, optional
        By default, a progress bar appears after two seconds in a terminal or a notebook. False
        turns it off. True shows it at once, or writes plain lines if the output is redirected.
    label : str
        Describes the experiment. A checkpoint written under another label is refused, so change
        it whenever you change `replicate`.

    Returns
    -------
    pandas.DataFrame
        Every record, with a ``replication`` column.
    """
    if not isinstance(replications, int | np.integer) or replications < 1:
        raise InputError(f"replications={replications!r}: give a whole number, at least 1.")
    whole = isinstance(rng, int | np.integer)
    seed = int(rng if whole else np.random.default_rng(rng).integers(2**62))  # type: ignore[arg-type]
    file = None if checkpoint is None else Checkpoint(checkpoint, seed, label)
    done = {} if file is None else file.resume()
    for number, records in done.items():
        marks = _marks(replicate, seed, number)
        if file is not None and records[: len(marks)] != marks:
            raise file.refusal()
    pending = [number for number in range(replications) if number not in done]
    batches = [pending[start : start + _BATCH] for start in range(0, len(pending), _BATCH)]
    jobs = (joblib.delayed(_run_batch)(replicate, seed, batch) for batch in batches)
    workers = nullcontext() if backend is None else joblib.parallel_config(backend)
    with workers, runtime(n_jobs, progress), task("Replications", len(pending)) as bar:
        for finished in _as_they_finish(jobs, n_jobs):
            line = json.dumps(finished, default=_plain)
            done.update(zip(finished, json.loads(line).values(), strict=True))
            if file is not None:
                file.append(line)
            bar.advance(len(finished))
    rows = ((number, row) for number in range(replications) for row in done[number])
    return pd.DataFrame(
        [{"replication": number, **row} for number, row in rows if _MARK not in row]
    )
