"""Independent runs on threads, whatever their dynamics."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import numpy as np


def run_all(
    job: Callable[[int, np.random.Generator], Iterator[float]],
    runs: int,
    seed: int,
    workers: int,
    progress: Callable[[float], object] | None,
) -> None:
    """Exhaust `job(run, rng)` for each run. It yields its fraction done, and can stop there."""
    done, stop = np.zeros(runs), Event()

    def work(first: int) -> None:
        for run in range(first, runs, workers):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,)))
            for fraction in job(run, rng):
                done[run] = fraction
                if stop.is_set():
                    return

    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(work, first) for first in range(workers)}
            while pending:
                finished, pending = wait(pending, timeout=0.1)
                for future in finished:
                    future.result()
                if progress:
                    progress(float(done.mean()))
        finally:
            stop.set()
