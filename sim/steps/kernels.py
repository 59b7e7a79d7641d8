"""The compiled step dynamics. Both kernels sample the same chain of attempts.

`out` is (counts[step, species], events[step, process], clock[step]); row 0 is the start, and row
t gathers step t while it lasts. A kernel returns once step `last` is done, when `tally[DRAWS]`
runs out, or having set it to 0 to ask for a new epoch. It can resume in the middle of a step.
"""

from typing import Any

import numpy as np

from .. import geometry
from ..compiler import compiled, helper
from ..random import U, uniform
from .game import Game

Array = np.ndarray
KEY0, KEY1, COUNTER, STEP, LEFT, ATTEMPTS, DRAWS, TALLY = range(8)  # the entries of `tally`
BLOCK = 512  # draws that the table kernel decodes together


@helper
def total_weight(weights: Array, numbers: Array) -> float:
    total = 0.0
    for s in range(len(weights)):
        total += weights[s] * numbers[s]
    return total


@compiled
def next_step(tally: Array, out: Any) -> None:
    counts, _, clock = out
    tally[STEP] += 1
    step, tally[LEFT] = tally[STEP], 0
    if step < len(clock):
        clock[step] = clock[step - 1]
        for s in range(counts.shape[1]):
            counts[step, s] = counts[step - 1, s]
            tally[LEFT] += counts[step, s]


@helper
def partners(needs: Array, process: int, cells: Array, y: int) -> float:
    """The number of ways to pick a process's partners on site y."""
    ways = 1.0
    for s in range(needs.shape[2]):
        for k in range(needs[U(process), 1, s]):
            ways *= max(cells[U(y), s] - k, 0)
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


@compiled
def run_list(game: Game, tally: Array, out: Any, last: int, work: Any) -> None:
    """Pick from a list of each species' particles, so that cost does not depend on the sites.

    `cells[site]` holds the occupations, then the ghosts, then the total occupation. A picked
    entry is a ghost with probability ghosts / (ghosts + n); it is then dropped, and no attempt.
    """
    rates, starter, needs, change, growth, weighted, repeat, weights = game[:8]
    table, _, directions, limit, swaps = game[8:]
    (cells, entries, lengths, bounds, room), (counts, events, clock) = work, out
    count = len(weights)
    full, first_move = U(2 * count), len(rates) - count
    key, at, draws = (tally[KEY0], tally[KEY1]), tally[COUNTER], tally[DRAWS]
    while draws > 0 and tally[STEP] <= last:
        step, left = U(tally[STEP]), tally[LEFT]
        now, total, wait, stale = clock[step], 0.0, 0.0, True
        while left > 0 and draws > 0:
            if stale:
                total, stale = 0.0, False
                for p in range(len(rates)):
                    total += rates[p] * lengths[U(starter[p])]
                    bounds[p] = total
                wait, longest = 1 / total, 0
                for z in range(count):
                    longest = max(longest, lengths[z])
                if longest > room or total_weight(weights, counts[step]) == 0:
                    draws = 0
                    break
            draws -= 1
            now += wait
            u, v, w, at = uniform(key, at), uniform(key, at + 1), uniform(key, at + 2), at + 3
            p = 0
            for k in range(len(rates) - 1):
                p += u * total >= bounds[k]
            s = starter[U(p)]
            i = int(v * lengths[U(s)])
            x = np.int64(entries[U(s), U(i)])
            ghosts = cells[U(x), U(count + s)]
            if ghosts:
                u, at = uniform(key, at), at + 1
                if u * (ghosts + cells[U(x), U(s)]) < ghosts:
                    cells[x, count + s] -= 1
                    lengths[s] -= 1
                    entries[s, i], stale = entries[s, lengths[s]], True
                    continue
            left -= 1
            y = x + geometry.step(table, x, int(w * directions))
            if p >= first_move:
                moves = np.int64(cells[U(y), full] < limit)
                if swaps and not moves:
                    u, at = uniform(key, at), at + 1
                    z, rank = 0, int(u * limit)
                    while rank >= cells[y, z]:
                        rank -= cells[y, z]
                        z += 1
                    alter(cells, entries, lengths, y, z, -1)
                    alter(cells, entries, lengths, x, z, 1)
                    moves, stale = np.int64(1), True
                entries[U(s), U(i)] = x + moves * (y - x)  # without a branch to mispredict
                cells[U(x), U(s)] -= moves
                cells[U(x), full] -= moves
                cells[U(y), U(s)] += moves
                cells[U(y), full] += moves
                events[step, U(p)] += moves
                continue
            if weighted[U(p)]:
                ways = 0.0
                for k in range(directions):
                    ways += partners(needs, p, cells, x + geometry.step(table, x, k))
                if ways == 0:
                    continue
                ways, below, pick = w * ways, 0.0, 0
                for k in range(directions - 1):
                    below += partners(needs, p, cells, x + geometry.step(table, x, k))
                    pick += ways >= below
                y = x + geometry.step(table, x, pick)
            further = 0
            if repeat[U(p)] > 0 and cells[U(y), full] > 1:
                further = np.int64(limit)
                for z in range(count):
                    if needs[p, 1, z]:
                        further = min(further, cells[y, z] // needs[p, 1, z] - 1)
            for turn in range(1 + further):
                if turn:
                    u, at = uniform(key, at), at + 1
                    if u >= repeat[p]:
                        continue
                allowed = (cells[U(x), full] + growth[U(p), 0] <= limit) & (
                    cells[U(y), full] + growth[U(p), 1] <= limit
                )
                for z in range(count):
                    allowed &= cells[U(x), z] >= needs[U(p), 0, z]
                    allowed &= cells[U(y), z] >= needs[U(p), 1, z]
                if not allowed:
                    break
                for z in range(count):
                    alter(cells, entries, lengths, x, z, change[U(p), 0, z])
                    alter(cells, entries, lengths, y, z, change[U(p), 1, z])
                    counts[step, z] += change[U(p), 0, z] + change[U(p), 1, z]
                events[step, U(p)] += 1
                stale = True
            if change[U(p), 0, U(s)] < 0 and cells[U(x), U(count + s)]:  # its entry is at hand
                cells[U(x), U(count + s)] -= 1
                lengths[U(s)] -= 1
                entries[U(s), U(i)], stale = entries[U(s), U(lengths[U(s)])], True
        tally[ATTEMPTS] += tally[LEFT] - left
        tally[LEFT], clock[step] = left, now
        if left == 0:
            next_step(tally, out)
    tally[COUNTER], tally[DRAWS] = at, draws


@compiled
def decode(game: Game, tally: Array, at: int, cuts: Array, block: Array, rest: Array) -> None:
    """The site, bond and band of each draw from `at` on. No state is read, so this vectorises."""
    key, sites, directions = (tally[KEY0], tally[KEY1]), game.sites, game.directions
    width = np.uint32((len(game.weights) + 1) ** 2)
    for j in range(BLOCK):
        u = uniform(key, at + j) * sites
        site = np.int32(u)
        u = (u - site) * directions
        direction = np.int32(u)
        block[j], block[BLOCK + j], block[2 * BLOCK + j] = site, site * directions + direction, 0
        rest[j] = u - direction
    for cut in cuts:
        for j in range(BLOCK):
            block[2 * BLOCK + j] += width * (rest[j] >= cut)


@compiled
def settle(game: Game, process: Array, hits: Array, step: int, out: Any) -> None:
    """Turn the hits on each entry of the pair table into events and counts."""
    counts, events, _ = out
    for entry in range(len(hits)):
        p = process[entry]
        if p >= 0:
            events[step, p] += hits[entry]
            for s in range(counts.shape[1]):
                counts[step, s] += hits[entry] * (game.change[p, 0, s] + game.change[p, 1, s])
        hits[entry] = 0


@compiled
def run_table(game: Game, tally: Array, out: Any, last: int, work: Any) -> None:
    """Pick a site and a band uniformly. Where no particle owns that band, it is no attempt."""
    (grid, bonds, (cuts, outcome, process), hits, block, rest, least), (counts, _, clock) = (
        work,
        out,
    )
    states, bound = U(len(game.weights) + 1), 0.0
    for weight in game.weights:
        bound = max(bound, game.sites * weight)
    at, draws, cursor = tally[COUNTER], tally[DRAWS], BLOCK
    while draws > 0 and tally[STEP] <= last:
        step, left, before, idle = tally[STEP], tally[LEFT], draws, False
        while left > 0 and draws > 0:
            if cursor == BLOCK:
                if idle:
                    settle(game, process, hits, step, out)
                    if total_weight(game.weights, counts[step]) == 0:
                        break
                decode(game, tally, at, cuts, block, rest)
                cursor, idle = 0, True
            batch, made = min(left, draws, BLOCK - cursor), U(0)
            for j in range(U(cursor), U(cursor + batch)):
                x, y = block[j], bonds[block[j + U(BLOCK)]]
                entry = block[j + U(2 * BLOCK)] + grid[x] * states + grid[y]
                result = outcome[entry]
                grid[x], grid[y] = result, result >> U(8)
                hits[entry] += 1
                made += result >> U(16)
            idle &= made == 0
            left, cursor, draws, at = (
                left - np.int64(made),
                cursor + batch,
                draws - batch,
                at + batch,
            )
        settle(game, process, hits, step, out)
        clock[step] += (before - draws) / bound
        tally[ATTEMPTS] += tally[LEFT] - left
        tally[LEFT] = left
        if total_weight(game.weights, counts[step]) <= least * bound:
            draws = 0
        if left == 0:
            next_step(tally, out)
    tally[COUNTER], tally[DRAWS] = at, draws
