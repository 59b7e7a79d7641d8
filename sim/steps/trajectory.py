"""One run: its start, the choice of kernel, and its end on a full or empty lattice."""

from collections.abc import Iterator
from time import thread_time
from typing import Any

import numpy as np

from ...model import Model, Refusal
from ...model.rules import capacity
from .game import Game, Pairs
from .kernels import ATTEMPTS, CURSOR, DRAWS, LANES, STEP, next_step, run_list, run_table

LEAST_ACCEPTANCE = 0.1  # below which the table loses to the list
EPOCH = {run_list: 1 << 20, run_table: 1 << 23}  # draws between returns to Python


def starting_numbers(model: Model) -> np.ndarray | None:
    """The particles of each species to scatter, without the seed; None for a Poisson start."""
    limit, sites, seed = capacity(model), model.lattice.sites, model.rules.seed
    if model.start == "poisson" and limit == np.inf:
        return None
    scattered = np.array([name != seed for name in model.species])
    numbers, densities = (
        model.initial_counts() * scattered,
        model.numbers(model.initial) * scattered,
    )
    room = limit * sites - bool(seed)
    if numbers.sum() > room or densities.sum() * sites > room - 0.5:
        # Rounding must neither overfill the lattice nor leave holes in a full one.
        numbers = np.diff(np.rint(np.cumsum(densities) / densities.sum() * room), prepend=0)
    return numbers.astype(np.int64)


def scatter(
    game: Game, numbers: np.ndarray, reserved: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """n[site, species], with each particle on a uniform choice of the sites that have room."""
    room, total = game.capacity - reserved, np.zeros(len(reserved), np.int64)
    while missing := numbers.sum() - total.sum():
        free = np.flatnonzero(total < room)
        thrown = np.bincount(free[rng.integers(len(free), size=missing)], minlength=len(room))
        total = np.minimum(total + thrown, room)
    species = rng.permutation(np.repeat(np.arange(len(numbers)), numbers))
    cells = np.repeat(np.arange(len(room)), total) * len(numbers) + species
    return np.bincount(cells, minlength=len(room) * len(numbers)).reshape(len(room), -1)


def evolve(
    game: Game,
    pairs: Pairs | None,
    n: np.ndarray,
    rng: np.random.Generator,
    out: Any,
    frames: dict[int, np.ndarray],
    least: float,
    ceiling: float,
) -> Iterator[tuple[float, int, float]]:
    """Fill `out` and `frames`, yielding the fraction done, attempts and CPU seconds so far."""
    counts, steps = out[0], len(out[0]) - 1
    tally, words = np.zeros(5, np.int64), np.asarray(rng.bit_generator.random_raw(4 + 4 * LANES))
    counts[0] = n.sum(axis=0)
    next_step(tally, out)
    run: Any = None
    work: Any = ()
    seconds, frozen = 0.0, False
    for last in sorted({*frames, steps}):
        while tally[STEP] <= last and not frozen:
            start = thread_time()
            if tally[DRAWS] == 0:
                now = counts[tally[STEP]]
                if now.sum() > ceiling:
                    raise Refusal(
                        f"the population explodes: over {ceiling:.3g} particles by step {tally[STEP]}"
                    )
                if frozen := _frozen(game, now):
                    _stand_still(game, out, tally[STEP])
                    break
                acceptance = now @ game.weights / (len(n) * game.weights.max())
                if pairs and acceptance > least * (1 if run is run_table else 1.5):
                    if run is not run_table:
                        work = _table(pairs, _occupations(run, work, n), words[4:], least)
                        run, tally[CURSOR] = run_table, LANES
                elif run is not run_list or work[2].max() > work[4]:
                    run, work = run_list, _lists(game, _occupations(run, work, n))
                tally[DRAWS] = EPOCH[run]
            run(game, words, tally, out, last, work)
            seconds += thread_time() - start
            yield (tally[STEP] - 1) / steps, int(tally[ATTEMPTS]), seconds
        if last in frames:
            frames[last][:] = _occupations(run, work, n).T
    yield 1.0, int(tally[ATTEMPTS]), seconds


def _frozen(game: Game, numbers: np.ndarray) -> bool:
    """Whether no attempt can ever succeed again."""
    possible = (game.rates > 0) & (game.needs.sum(axis=1) <= numbers).all(axis=1)
    if numbers.sum() == game.capacity * len(game.neighbours):
        swaps = game.exchange & (np.arange(len(possible)) >= len(possible) - len(numbers))
        possible &= (game.growth <= 0).all(axis=1) | swaps
    return not possible.any()


def _stand_still(game: Game, out: Any, step: int) -> None:
    counts, _, clock = out
    counts[step:], weight = counts[step], counts[step] @ game.weights
    if weight:
        clock[step:] = clock[step - 1] + counts[step:].sum(axis=1).cumsum() / weight
    else:
        clock[step:] = clock[step]


def _occupations(run: Any, work: Any, start: np.ndarray) -> np.ndarray:
    if run is run_table:
        return work[0][:, None] == np.arange(1, start.shape[1] + 1)
    return work[0][:, : start.shape[1]] if run is run_list else start


def _table(pairs: Pairs, n: np.ndarray, lanes: np.ndarray, least: float) -> Any:
    grid = (n @ np.arange(1, n.shape[1] + 1)).astype(np.uint8)
    hits, block = np.zeros(len(pairs.outcome), np.int64), np.zeros(3 * LANES, np.uint32)
    return grid, pairs, hits, lanes, block, np.zeros(LANES), least


def _lists(game: Game, n: np.ndarray) -> Any:
    (sites, count), lengths = n.shape, n.sum(axis=0, dtype=np.int64)
    cells = np.zeros((sites, 2 * count + 1), np.int32)
    cells[:, :count], cells[:, -1] = n, n.sum(axis=1)
    room = int(1.5 * lengths.sum()) + sites // 8 + 1024
    # One attempt may fire once for each partner on a site, and there are at most `room` of those.
    turns = min(game.capacity, room) if game.repeat.any() else 1
    entries = np.empty((count, room + 1 + turns * game.change.clip(0).sum(axis=1).max()), np.int32)
    for s in range(count):
        entries[s, : lengths[s]] = np.repeat(np.arange(sites, dtype=np.int32), cells[:, s])
    return cells, entries, lengths, np.zeros(len(game.rates)), room
