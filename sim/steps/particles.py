"""The kernel for any rules. It lists each species' particles, so its cost does not follow sites.

`cells[site]` holds the occupations, the ghosts, the total occupation, and a bit for each direction
in which the lattice wraps there. A picked entry is a ghost
with probability ghosts / (ghosts + n); it is then dropped, and is no attempt.
"""

from typing import Any

import numpy as np

from ..compiler import compiled, helper
from ..random import U, uniform, word
from .game import GAIN, NEED, SIDE, SPECIES, UNLIMITED, Game
from .tally import ATTEMPTS, COUNTER, DRAWS, KEY0, KEY1, LEFT, STEP, Array, next_step

BLOCK = 64  # draws that are prepared together
SPARE = 2**62  # the counter from which the seldom needed numbers of a draw are taken
CACHED = 2**17  # cells that can be expected to stay in the processor's cache


@helper
def beside(moves: Array, cells: Array, x: int, direction: int) -> int:
    return x + moves[U(2 * direction + (cells[U(x), U(cells.shape[1] - 1)] >> direction & 1))]


@helper
def partners(terms: Array, first: int, cells: Array, y: int) -> float:
    """The number of ways to pick a process's partners on site y."""
    ways, t = 1.0, U(first)
    while terms[t, SIDE] == 1:
        for k in range(terms[t, NEED]):
            ways *= max(cells[U(y), U(terms[t, SPECIES])] - k, 0)
        t += U(1)
    return ways


@helper
def alter(cells: Array, entries: Array, lengths: Array, x: int, s: int, gain: int) -> None:
    """Change an occupation. A particle that goes stays listed as a ghost, which a new one takes."""
    count = len(lengths)
    cells[U(x), U(s)] += gain
    cells[U(x), U(2 * count)] += gain
    ghosts = cells[U(x), U(count + s)] - gain
    while ghosts < 0:
        entries[U(s), U(lengths[U(s)])] = x
        lengths[U(s)] += 1
        ghosts += 1
    cells[U(x), U(count + s)] = ghosts


@helper
def pick(bounds: Array, u: float) -> int:
    process, target = 0, u * bounds[len(bounds) - 1]
    for k in range(len(bounds) - 1):
        process += target >= bounds[k]
    return process


@compiled
def prepare(starter: Array, key: Any, at: int, work: Any) -> None:
    """Three numbers for each draw from `at` on: for the process, the particle and the direction."""
    cells, entries, lengths, bounds, numbers, _ = work
    for j in range(3 * BLOCK):
        numbers[j] = uniform(key, 3 * at + j)
    if cells.size > CACHED:
        # Touching the likely sites in loops without branches overlaps their cache misses.
        for j in range(BLOCK):
            s = U(starter[U(pick(bounds, numbers[3 * j]))])
            numbers[3 * BLOCK + j] = entries[s, U(int(numbers[3 * j + 1] * lengths[s]))]
        for j in range(3 * BLOCK, 4 * BLOCK):
            x = int(numbers[j])
            numbers[j] = cells[U(max(x - 1, 0)), 0] + cells[U(min(x + 1, len(cells) - 1)), -1]


@helper
def weighted_site(game: Game, process: int, x: int, u: float, work: Any) -> int:
    """A neighbour in proportion to its ways of giving the partners, or −1 if none has them."""
    cells, sums, total, direction = work[0], work[4][4 * BLOCK :], 0.0, 0
    for k in range(game.directions):
        total += partners(
            game.terms, game.first[U(process)], cells, beside(game.moves, cells, x, k)
        )
        sums[k] = total
    if total == 0:
        return -1
    while u * total >= sums[U(direction)]:
        direction += 1
    return beside(game.moves, cells, x, direction)


@helper
def react(game: Game, process: int, x: int, y: int, counts: Array, work: Any) -> bool:
    """Fire once, if the reactants and the room are there."""
    (cells, entries, lengths, _, _, _), terms, p = work, game.terms, U(process)
    full, t = U(2 * len(lengths)), U(game.first[p])
    allowed = cells[U(x), full] + game.growth[p, 0] <= game.capacity
    allowed &= cells[U(y), full] + game.growth[p, 1] <= game.capacity
    while terms[t, SIDE] >= 0:
        allowed &= cells[U(x + terms[t, SIDE] * (y - x)), U(terms[t, SPECIES])] >= terms[t, NEED]
        t += U(1)
    t = U(game.first[p])
    while allowed and terms[t, SIDE] >= 0:
        s, gain = terms[t, SPECIES], terms[t, GAIN]
        alter(cells, entries, lengths, x + terms[t, SIDE] * (y - x), s, gain)
        counts[U(s)] += gain
        t += U(1)
    return allowed


@helper
def further_partners(terms: Array, first: int, cells: Array, y: int) -> int:
    sets, t = UNLIMITED, U(first)
    while terms[t, SIDE] == 1:
        if terms[t, NEED]:
            sets = min(sets, cells[U(y), U(terms[t, SPECIES])] // terms[t, NEED])
        t += U(1)
    return sets - 1


@helper
def make_room(x: int, y: int, rank: int, work: Any) -> None:
    """Move the particle of this rank on site y to site x."""
    cells, entries, lengths, _, _, _ = work
    s = 0
    for k in range(len(lengths) - 1):
        rank -= cells[U(y), k]
        s += rank >= 0
    alter(cells, entries, lengths, y, s, -1)
    alter(cells, entries, lengths, x, s, 1)


@helper
def drop_ghost(x: int, s: int, i: int, work: Any) -> None:
    cells, entries, lengths, _, _, _ = work
    cells[U(x), U(len(lengths) + s)] -= 1
    lengths[U(s)] -= 1
    entries[U(s), U(i)] = entries[U(s), U(lengths[U(s)])]


@compiled
def run_list(game: Game, tally: Array, out: Any, last: int, work: Any) -> None:
    (cells, entries, lengths, bounds, numbers, room), (counts, fired, clock) = work, out
    rates, starter, gates, limit = game.rates, game.starter, game.gates, game.capacity
    count, key = len(lengths), (tally[KEY0], tally[KEY1])
    full, first_move = U(2 * count), len(rates) - count
    at, draws, cursor, wait, stale = tally[COUNTER], tally[DRAWS], BLOCK, 0.0, True
    while draws > 0 and tally[STEP] <= last:
        step, left = U(tally[STEP]), tally[LEFT]
        now = clock[step]
        while left > 0 and draws > 0:
            if stale:
                total, alive, crowded, stale = 0.0, 0.0, False, False
                for k in range(len(rates)):
                    s = starter[k]
                    total += rates[k] * lengths[U(s)]
                    alive += rates[k] * counts[step, U(s)]
                    bounds[k], crowded = total, crowded | (lengths[U(s)] > room)
                if crowded or alive == 0:
                    draws = 0
                    break
                wait = 1 / total
            if cursor == BLOCK:
                prepare(starter, key, at, work)
                cursor = 0
            p, v, w = (
                pick(bounds, numbers[U(3 * cursor)]),
                numbers[U(3 * cursor + 1)],
                numbers[U(3 * cursor + 2)],
            )
            at, cursor, draws, now = at + 1, cursor + 1, draws - 1, now + wait
            s, spare = starter[U(p)], SPARE + 2 * at
            i = int(v * lengths[U(s)])
            x = np.int64(entries[U(s), U(i)])
            ghosts = cells[U(x), U(count + s)]
            if ghosts and uniform(key, spare) * (ghosts + cells[U(x), U(s)]) < ghosts:
                drop_ghost(x, s, i, work)
                stale = True
                continue
            left -= 1
            y = beside(game.moves, cells, x, int(w * game.directions))
            # Hops, and reactions that plainly fail, take no branch that could be mispredicted.
            hopeful = (cells[U(y), U(gates[U(p), 0])] >= gates[U(p), 1]) & (
                cells[U(y), full] <= gates[U(p), 2]
            )
            moves = np.int64(hopeful & (p >= first_move))
            if game.exchange and p >= first_move and not hopeful:
                make_room(x, y, int(uniform(key, spare + 1) * limit), work)
                moves, stale = np.int64(1), True
            entries[U(s), U(i)] = x + moves * (y - x)
            cells[U(x), U(s)] -= moves
            cells[U(x), full] -= moves
            cells[U(y), U(s)] += moves
            cells[U(y), full] += moves
            fired[step, U(p)] += moves
            if np.int64(hopeful) > moves:
                y = weighted_site(game, p, x, w, work) if game.weighted[U(p)] else y
                turns, own = np.int64(y >= 0), 0
                if turns and game.repeat[U(p)] > 0 and cells[U(y), full] > 1:
                    turns += further_partners(game.terms, game.first[U(p)], cells, y)
                    own = np.int64(word(key, spare + 1) >> U(2))  # a stream for any number of turns
                for turn in range(turns):
                    if turn and uniform(key, own + turn) >= game.repeat[U(p)]:
                        continue
                    if not react(game, p, x, y, counts[step], work):
                        break
                    fired[step, U(p)] += 1
                    stale = True
                if cells[U(x), U(count + s)]:  # the starter has gone, and its entry is at hand
                    drop_ghost(x, s, i, work)
                    stale = True
        tally[ATTEMPTS] += tally[LEFT] - left
        tally[LEFT], clock[step] = left, now
        if left == 0:
            next_step(tally, out)
    tally[COUNTER], tally[DRAWS] = at, draws
