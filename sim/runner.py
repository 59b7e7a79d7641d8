"""Independent runs of any dynamics: on threads or on a cluster, with checkpoints.

A run's numbers depend on the seed and on its own number only.
"""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, Protocol

import numpy as np

from ..model.display import Progress
from ..model.lattice import whole_number
from .checkpoints import Checkpoint, State, fingerprint

BATCHES = 64  # runs are shared out, and saved, in at most this many groups


class Job(Protocol):
    """A dataclass of plain data, which can be sent to another process."""

    @property
    def outputs(self) -> Sequence[str]:
        """The keys of the state that are a run's result. Their shapes are the same in every run."""
        ...

    def start(self, generator: np.random.Generator) -> State:
        """All that a run needs to go on, its random stream included, as plain arrays."""
        ...

    def advance(self, state: State) -> float:
        """Go on for a fraction of a second. Returns the share done, which is 1 at the end only."""
        ...


@dataclass(frozen=True)
class _Execution:
    client: Any = None
    checkpoints: Path | None = None


_current: ContextVar[_Execution | None] = ContextVar("execution", default=None)


@contextmanager
def execution(client: Any = None, checkpoints: str | PathLike[str] | None = None) -> Iterator[None]:
    """How the simulations inside this block are run; their numbers stay the same.

    `client` is a dask.distributed client. In the folder `checkpoints`, long jobs save their
    progress, and a job with the same model, options and seed takes it up again.
    """
    outer = _current.get() or _Execution()
    folder = outer.checkpoints if checkpoints is None else Path(checkpoints).absolute()
    token = _current.set(_Execution(client or outer.client, folder))
    try:
        yield
    finally:
        _current.reset(token)


def choose_seed(seed: int | None) -> int:
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, least=0)


def part_seed(seed: int, *part: int) -> int:
    """An independent seed for one part of a larger job."""
    return int(np.random.SeedSequence([seed, *part]).generate_state(1, np.uint64)[0] >> 16)


def part_progress(progress: Progress, done: float, share: float) -> Callable[[float], None]:
    """The progress of a part that starts when `done` is over, and is `share` of the whole."""

    def report(fraction: float) -> None:
        if progress:
            progress(done + share * fraction)

    return report


def thread_count(workers: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return whole_number("workers", (cores or 1) if workers is None else workers)


def run_ensemble(
    job: Job,
    runs: int,
    seed: int,
    workers: int | None = None,
    progress: Progress = None,
) -> State:
    """Each of the job's outputs, with the run as its first axis."""
    how, count = _current.get() or _Execution(), min(runs, BATCHES)
    batches = [range(runs * i // count, runs * (i + 1) // count) for i in range(count)]
    stem = how.checkpoints and fingerprint(job, runs, seed)
    tasks = [
        (job, seed, batch, Checkpoint(how.checkpoints and how.checkpoints / f"{stem}-{i}.npz"))
        for i, batch in enumerate(batches)
    ]
    report = progress or (lambda _: None)
    parts = (
        _on_cluster(how.client, tasks, report)
        if how.client
        else _on_threads(tasks, thread_count(workers), report)
    )
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in job.outputs}


def run_batch(
    job: Job,
    seed: int,
    batch: range,
    checkpoint: Checkpoint,
    carry_on: Callable[[float], bool] = lambda _: True,
) -> State:
    """`carry_on` hears the share done, and may stop the batch, which then saves where it is."""
    finished, results, state = checkpoint.load()
    while finished < len(batch):
        state = state or job.start(
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch[finished],)))
        )
        if (done := job.advance(state)) >= 1:
            results = results or {
                n: np.zeros((len(batch), *state[n].shape), state[n].dtype) for n in job.outputs
            }
            for name, result in results.items():
                result[finished] = state[name]
            finished, state, done = finished + 1, {}, 0
        going = carry_on((finished + done) / len(batch))
        checkpoint.save(finished, results, state, urgent=not going or finished == len(batch))
        if not going:
            break
    return results


def _on_threads(tasks: list[tuple], workers: int, report: Callable[[float], object]) -> list[State]:
    shares, stop = np.zeros(len(tasks)), Event()

    def work(index: int) -> State:
        def carry_on(share: float) -> bool:
            shares[index] = share
            return not stop.is_set()

        result = run_batch(*tasks[index], carry_on=carry_on)
        shares[index] = 1
        return result

    pool, futures = ThreadPoolExecutor(workers), []
    try:
        futures += (pool.submit(work, index) for index in range(len(tasks)))
        pending, checked = set(futures), 0
        while pending:
            pending = wait(pending, timeout=0.1).not_done
            report(float(shares.mean()))
            # In order, so that a refusal names the same run whatever the number of workers.
            while checked < len(futures) and futures[checked].done():
                futures[checked].result()
                checked += 1
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        # Long enough to save a checkpoint; a thread that is still compiling is left behind.
        wait([future for future in futures if future.running()], timeout=0.6)


def _on_cluster(client: Any, tasks: list[tuple], report: Callable[[float], object]) -> list[State]:
    """dask runs a lost worker's batches again. Finished ones are also saved on this side."""
    parts: dict[int, State] = {}
    futures = {}
    for index, (job, seed, batch, checkpoint) in enumerate(tasks):
        finished, results, _ = checkpoint.load()
        if finished == len(batch):
            parts[index] = results
        else:
            futures[index] = client.submit(run_batch, job, seed, batch, checkpoint, pure=False)
    try:
        while futures:
            for index in [index for index, future in futures.items() if future.done()]:
                parts[index] = {
                    name: np.array(a) for name, a in futures.pop(index).result().items()
                }
                tasks[index][3].save(len(tasks[index][2]), parts[index], {}, urgent=True)
            report(len(parts) / len(tasks))
            Event().wait(0.05)
    finally:
        client.cancel(list(futures.values()))
    return [parts[index] for index in range(len(tasks))]
