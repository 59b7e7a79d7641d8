"""The kernel for one particle to a site: an attempt is a look-up on a pair of sites.

A draw picks a site, a direction and a band, all uniformly. A site's state is 0 if empty, else
1 + species. Within a band each species attempts one fixed process, or makes no attempt.

Under the weighted rule, a drawn neighbour that lacks the partner is replaced by a uniform one of
those that have it. Every neighbour with the partner is then equally likely.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler import compiled, helper
from ..random import U, uniform
from .game import Game
from .tally import ATTEMPTS, COUNTER, DRAWS, KEY0, KEY1, LEFT, STEP, Array, next_step

I32: Any = np.int32
BLOCK = 1024  # draws that are decoded together
NO_PARTNER, FAILED, NO_ATTEMPT = 253, 254, 255  # the results other than a process


class Pairs(NamedTuple):
    cuts: np.ndarray  # where the bands divide [0, 1)
    outcomes: np.ndarray  # [band, here, there]: new here | new there << 8 | result << 16


def pair_table(game: Game) -> Pairs | None:
    """None where the rules need more than a look-up, or a band is too thin to resolve."""
    states, top, live = len(game.weights) + 1, game.weights.max(), game.rates > 0
    if game.capacity > 1 or not live.any():
        return None
    # One 53-bit number picks site, direction and band; a band keeps at least 20 bits of it.
    thin = game.rates[live].min() / top < game.sites * game.directions * 2.0**-33
    if thin or states > 16 or len(live) > 64:
        return None
    own = [np.flatnonzero(game.starter == s) for s in range(states - 1)]
    ends = [np.cumsum(game.rates[processes]) / top for processes in own]
    cuts = np.unique([end for row in ends for end in row if 0 < end < 1])
    outcomes = np.zeros((len(cuts) + 1, states, states), np.uint32)
    for band, here, there in np.ndindex(outcomes.shape):
        after = here, there, NO_ATTEMPT
        place = np.searchsorted(ends[here - 1], cuts[band - 1] if band else 0, "right")
        if here and place < len(own[here - 1]):
            after = _outcome(game, int(own[here - 1][place]), here, there)
        outcomes[band, here, there] = after[0] | after[1] << 8 | after[2] << 16
    return Pairs(cuts, outcomes.ravel())


def _outcome(game: Game, process: int, here: int, there: int) -> tuple[int, ...]:
    count = len(game.weights)
    if game.exchange and process >= len(game.rates) - count:
        return there, here, process
    before = np.eye(count + 1, dtype=int)[[here, there], 1:]
    after = before + game.change[process]
    if game.weighted[process] and (before[1] < game.needs[process, 1]).any():
        return here, there, NO_PARTNER
    if (before < game.needs[process]).any() or after.sum(axis=1).max() > 1:
        return here, there, FAILED
    return *(after @ np.arange(1, count + 1)).tolist(), process


@compiled
def decode(game: Game, tally: Array, at: int, cuts: Array, block: Array, rest: Array) -> None:
    """The two sites and the band of each draw from `at` on. No state is read, so this vectorises.

    They are the digits of one uniform number, and `rest` is what is left of it.
    """
    key, size, directions = (tally[KEY0], tally[KEY1]), I32(game.size), game.directions
    width = I32((len(game.weights) + 1) ** 2)
    for j in range(BLOCK):
        u = uniform(key, 3 * (at + j)) * directions  # the list takes three numbers to a draw
        block[j], block[BLOCK + j], block[2 * BLOCK + j], rest[j] = 0, 0, I32(u), u - I32(u)
    for axis in range(directions // 2):
        for j in range(BLOCK):
            u, direction = rest[j] * size, I32(block[2 * BLOCK + j])
            here = I32(u)
            there = I32(here + (direction == I32(2 * axis)) - (direction == I32(2 * axis + 1)))
            there = I32(0) if there == size else I32(size - 1) if there < 0 else there
            block[j], block[BLOCK + j] = block[j] * size + here, block[BLOCK + j] * size + there
            rest[j] = u - here
    for j in range(BLOCK):
        block[2 * BLOCK + j] = 0
    for k in range(len(cuts)):
        cut = cuts[k]
        for j in range(BLOCK):
            block[2 * BLOCK + j] += width * (rest[j] >= cut)


@compiled
def apply(
    grid: Array, outcomes: Array, block: Array, results: Array, states: int, seeks: bool
) -> int:
    """`block` starts at the first draw to apply, and `results` has an entry for each.

    Returns the number applied: all, or those before the first that needs another neighbour.
    """
    for j in range(U(len(results))):
        x, y = block[j], block[j + U(BLOCK)]
        outcome = outcomes[block[j + U(2 * BLOCK)] + grid[x] * U(states) + grid[y]]
        grid[x], grid[y], results[j] = outcome, outcome >> U(8), outcome >> U(16)
        if seeks and outcome >> U(16) == NO_PARTNER:  # compiled into a loop for each case
            return int(np.int64(j))
    return len(results)


@helper
def seek(game: Game, grid: Array, row: Array, x: int, u: float, found: Array) -> int:
    """The result of an attempt on a neighbour of x that has the partner. `row` has the outcome
    for each state of a neighbour."""
    count, rest, size = 0, np.uint32(x), np.uint32(game.size)
    for axis in range(game.directions // 2 - 1, -1, -1):
        rest, place = rest // size, rest % size
        for way in range(2):
            wraps = place == (0 if way else size - 1)
            y = x + game.moves[U(4 * axis + 2 * way + wraps)]
            found[U(count)] = y
            count += row[grid[U(y)]] >> U(16) != NO_PARTNER
    if count == 0:
        return FAILED
    y = U(found[U(u * count)])
    outcome = row[grid[y]]
    grid[U(x)], grid[y] = outcome, outcome >> U(8)
    return int(np.int64(outcome >> U(16)))


@compiled
def occurrences(results: Array, value: int) -> Any:
    total, wanted = np.uint16(0), np.uint8(value)
    for j in range(len(results)):
        total = np.uint16(total + np.uint16(results[j] == wanted))
    return np.int64(total)


@compiled
def run_table(game: Game, tally: Array, out: Any, last: int, work: Any) -> None:
    (grid, (cuts, outcomes), block, rest, results, found, least), (counts, fired, clock) = work, out
    at, draws, cursor, bound = tally[COUNTER], tally[DRAWS], BLOCK, 0.0
    key, states = (tally[KEY0], tally[KEY1]), len(game.weights) + 1
    seeks = False
    for weighted in game.weighted:
        seeks |= weighted
    for weight in game.weights:
        bound = max(bound, game.sites * weight)
    while draws > 0 and tally[STEP] <= last:
        step = tally[STEP]
        if cursor == BLOCK:
            decode(game, tally, at, cuts, block, rest)
            cursor = 0
        first, left = cursor, tally[LEFT]
        while left > 0 and cursor < min(BLOCK, first + draws):
            end = min(cursor + left, BLOCK, first + draws)  # so that no step can overrun
            j = cursor
            while (j := j + apply(grid, outcomes, block[j:], results[j:end], states, seeks)) < end:
                x, u = np.int64(block[j]), uniform(key, 3 * (at + j - first) + 1)
                row = outcomes[block[j + 2 * BLOCK] + grid[x] * states :]
                results[j] = seek(game, grid, row, x, u, found)
                j += 1
            left -= end - cursor - occurrences(results[cursor:end], NO_ATTEMPT)
            cursor = end
        for p in range(len(game.rates)):
            times = occurrences(results[first:cursor], p)
            fired[step, p] += times
            for s in range(counts.shape[1]):
                counts[step, s] += times * (game.change[p, 0, s] + game.change[p, 1, s])
        at, draws, used = at + cursor - first, draws - (cursor - first), cursor - first
        weight = 0.0
        for s in range(len(game.weights)):
            weight += game.weights[s] * counts[step, s]
        if weight == 0:  # the clock stops with the last attempt
            while used and results[first + used - 1] == NO_ATTEMPT:
                used -= 1
        clock[step] += used / bound
        tally[ATTEMPTS] += tally[LEFT] - left
        tally[LEFT] = left
        if weight == 0 or (left == 0 and weight <= least * bound):
            draws = 0
        if left == 0:
            next_step(tally, out)
    tally[COUNTER], tally[DRAWS] = at, draws
