"""One run: its initial state, the choice of kernel, and the guard against explosions."""

from collections.abc import Iterator
from time import thread_time
from typing import Any

import numpy as np

from ..model import Model, Refusal
from . import kernels
from .kernels import EVENTS, LENGTH, SAMPLE, STEPS
from .tables import Tables

EPOCH = 1 << 19  # steps between choices of kernel
LEAST_ACCEPTANCE = 0.25  # below which the tree is chosen
CEILING = 20_000_000  # particles, unless the start is within a factor 10 of it


def ceiling(model: Model) -> float:
    return max(CEILING, 10 * sum(model.numbers(model.initial)) * model.lattice.sites)


def initial_state(model: Model, rng: np.random.Generator, amounts: list[Any]) -> np.ndarray:
    sites = model.lattice.sites
    if model.start == "poisson":
        return rng.poisson(amounts, (sites, len(amounts)))
    return np.stack([rng.multinomial(a, np.full(sites, 1 / sites)) for a in amounts], axis=1)


def evolve(
    tables: Tables, n: np.ndarray, rng: np.ndarray, out: Any, kernel: str, limit: float
) -> Iterator[tuple[float, int, float]]:
    """Fill `out`, yielding the fraction done, events and CPU seconds so far at short intervals."""
    times, seconds = out[0], 0.0
    clock, tally = np.array([0.0, 0.0, 1.0]), np.zeros(5, np.int64)
    batch = max(1, 20_000_000 // (n.size * (1 + len(out[2]))))
    run: Any = None
    work: Any = ()
    while tally[SAMPLE] < len(times):
        start = thread_time()
        if run is None or tally[STEPS] == 0:
            run, work = _begin_epoch(tables, n, clock[0], tally, kernel, limit)
        run(tables, n, rng, clock, tally, (times[: tally[SAMPLE] + batch], *out[1:]), work)
        if run is kernels.run_tree and not np.isfinite(work[0][1]):
            tally[STEPS] = 0
        seconds += thread_time() - start
        fraction = 1.0 if tally[SAMPLE] == len(times) else min(clock[0] / times[-1], 1.0)
        yield fraction, int(tally[EVENTS]), seconds


def _begin_epoch(
    tables: Tables, n: np.ndarray, now: float, tally: np.ndarray, kernel: str, limit: float
) -> tuple[Any, Any]:
    particles, tree = int(n.sum()), kernels.plant(tables, n)
    fullest = n.max(axis=0, keepdims=True)
    attempts = kernels.particle_bound(tables, fullest) * particles
    attempts += tables.rates[tables.starter < 0].sum() * len(n)
    if particles > limit:
        raise Refusal(f"the population explodes: over {limit:.3g} particles by time {now:.4g}")
    if not np.isfinite(attempts + tree[1]):
        raise Refusal(f"the reaction rates overflow at time {now:.4g}")
    tally[STEPS] = max(EPOCH, min(particles + n.size, 4 * EPOCH))
    if kernel == "auto":
        kernel = "list" if len(n) > 1 and tree[1] > LEAST_ACCEPTANCE * attempts else "tree"
    if kernel == "tree":
        return kernels.run_tree, (tree,)
    bits, room = (n.shape[1] - 1).bit_length(), particles + particles // 4 + 1024
    cells = np.arange(len(n), dtype=np.int32)[:, None] << bits | np.arange(n.shape[1], dtype="i4")
    entries = np.empty(room + room // 128 + tables.change.clip(0).sum(), np.int32)
    entries[:particles] = np.repeat(cells.ravel(), n.ravel())
    tally[LENGTH] = particles
    return kernels.run_list, (entries, np.zeros_like(n), fullest, bits, room)
