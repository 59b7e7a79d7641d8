"""The compiled dynamics: a particle list and a propensity tree, both exact.

`n[site, species]` holds the occupations. `clock` is (time, drawn), where drawn is 1 if the step
at that time is still to be taken: sampling can then pause a kernel without using a random number.
They share a file because numba's cache does not notice changes in a callee's file.
"""

from typing import Any

import numpy as np
from numba import njit

from .tables import Tables

Array = np.ndarray
SAMPLE, STEPS, EVENTS, LENGTH = range(4)  # the entries of `tally`
compiled: Any = njit(nogil=True, cache=True, error_model="numpy")
inlined: Any = njit(inline="always", error_model="numpy")


@inlined
def uniform(s: Array) -> float:
    """xoshiro256++, on [0, 1)."""
    a, b, c, d = s[0], s[1], s[2], s[3]
    x = a + d
    word = (x << np.uint64(23) | x >> np.uint64(41)) + a
    c ^= a
    d ^= b
    s[0], s[1], s[2] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    s[3] = d << np.uint64(45) | d >> np.uint64(19)
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@inlined
def propensity(rates: Array, reactants: Array, r: int, n: Array, x: int, skip: int) -> float:
    """Of reaction r on site x; per particle of species `skip`, unless that is -1."""
    value = rates[r]
    for s in range(n.shape[1]):
        for k in range(1 if s == skip else 0, reactants[r, s]):
            value *= max(n[x, s] - k, 0)
    return value


@compiled
def record(n: Array, i: int, out: Any) -> None:
    _, counts, phases, modes, snapshots = out
    for s in range(n.shape[1]):
        counts[i, s] = n[:, s].sum()
        for m in range(len(phases)):
            total = 0j
            for x in range(len(n)):
                total += n[x, s] * phases[m, x]
            modes[i, m, s] = total
        for x in range(snapshots.shape[2]):
            snapshots[i, s, x] = n[x, s]


@compiled
def particle_bound(tables: Tables, fullest: Array) -> float:
    """A rate that no particle exceeds while no site holds more than `fullest[0]`."""
    rates, reactants, _, starter, hops, _ = tables
    bound = 0.0
    for s in range(len(hops)):
        total = hops[s]
        for r in range(len(rates)):
            if starter[r] == s:
                total += propensity(rates, reactants, r, fullest, 0, s)
        bound = max(bound, total)
    return bound


@inlined
def site_rate(rates: Array, reactants: Array, hops: Array, n: Array, x: int) -> float:
    total = 0.0
    for s in range(len(hops)):
        total += hops[s] * n[x, s]
    for r in range(len(rates)):
        total += propensity(rates, reactants, r, n, x, -1)
    return total


@compiled
def plant(tables: Tables, n: Array) -> Array:
    """The sum tree: node i has children 2i and 2i + 1, and site x is node sites + x."""
    tree = np.zeros(2 * len(n))
    for x in range(len(n)):
        tree[len(n) + x] = site_rate(tables.rates, tables.reactants, tables.hops, n, x)
    for i in range(len(n) - 1, 0, -1):
        tree[i] = tree[2 * i] + tree[2 * i + 1]
    return tree


@compiled
def run_tree(
    tables: Tables, n: Array, rng: Array, clock: Array, tally: Array, out: Any, work: Any
) -> None:
    rates, reactants, change, _, hops, neighbours = tables
    (tree,), times, sites = work, out[0], len(n)
    while tally[STEPS] > 0 and tree[1] < np.inf:
        if not clock[1]:
            clock[0] += -np.log(1 - uniform(rng)) / tree[1] if tree[1] > 0 else np.inf
            clock[1] = 1
        while times[tally[SAMPLE]] <= clock[0]:
            record(n, tally[SAMPLE], out)
            tally[SAMPLE] += 1
            if tally[SAMPLE] == len(times):
                return
        clock[1] = 0
        tally[STEPS] -= 1
        u, i = uniform(rng) * tree[1], 1
        while i < sites:
            right = u >= tree[2 * i]
            u -= tree[2 * i] * right
            i = 2 * i + right
        x = y = i - sites
        u = uniform(rng) * tree[i]
        for s in range(len(hops)):
            u -= hops[s] * n[x, s]
            if u < 0:
                y = np.int64(neighbours[x, int(uniform(rng) * neighbours.shape[1])])
                n[x, s] -= 1
                n[y, s] += 1
                break
        else:
            for r in range(len(rates)):
                u -= propensity(rates, reactants, r, n, x, -1)
                if u < 0:
                    for s in range(len(hops)):
                        n[x, s] += change[r, s]
                    break
        tally[EVENTS] += u < 0
        for k in range(1 + (x != y)):
            i = sites + (y if k else x)
            tree[i] = site_rate(rates, reactants, hops, n, i - sites)
            while i > 1:  # summed afresh, so that rounding errors cannot build up
                i >>= 1
                tree[i] = tree[2 * i] + tree[2 * i + 1]


@compiled
def run_list(
    tables: Tables, n: Array, rng: Array, clock: Array, tally: Array, out: Any, work: Any
) -> None:
    """Every list entry, site << bits | species, attempts at one bounding rate.

    A consumed partner stays listed as a ghost. A picked entry is a ghost with probability
    ghosts / (ghosts + n), which leaves the live particles their exact rate.
    """
    rates, reactants, change, starter, hops, neighbours = tables
    entries, ghosts, fullest, bits, room = work
    times, source = out[0], 0.0
    for r in range(len(rates)):
        source += rates[r] * len(n) * (starter[r] < 0)
    bound = particle_bound(tables, fullest)
    while tally[STEPS] > 0:
        length = tally[LENGTH]
        total = source + bound * length
        if length > room or not total < np.inf:
            tally[STEPS] = 0
            return
        if not clock[1]:
            clock[0] += -np.log(1 - uniform(rng)) / total if total > 0 else np.inf
            clock[1] = 1
        while times[tally[SAMPLE]] <= clock[0]:
            record(n, tally[SAMPLE], out)
            tally[SAMPLE] += 1
            if tally[SAMPLE] == len(times):
                return
        clock[1] = 0
        tally[STEPS] -= 1
        if source > 0 and uniform(rng) * total < source:
            i, s, x = -1, -1, int(uniform(rng) * len(n))
            u = uniform(rng) * source / len(n)
        else:
            i = int(uniform(rng) * length)
            x, s = entries[i] >> bits, entries[i] & ((1 << bits) - 1)
            if ghosts[x, s] and uniform(rng) * (ghosts[x, s] + n[x, s]) < ghosts[x, s]:
                ghosts[x, s] -= 1
                entries[i] = entries[length - 1]
                tally[LENGTH] -= 1
                continue
            u = uniform(rng) * bound - hops[s]
            if u < 0:
                y = neighbours[x, int(uniform(rng) * neighbours.shape[1])]
                entries[i] = y << bits | s
                n[x, s] -= 1
                n[y, s] += 1
                tally[EVENTS] += 1
                if n[y, s] > fullest[0, s]:
                    fullest[0, s] = n[y, s]
                    bound = particle_bound(tables, fullest)
                continue
        for r in range(len(rates)):
            if starter[r] == s:
                u -= propensity(rates, reactants, r, n, x, s)
            if u >= 0:
                continue
            for z in range(len(hops)):
                gain = change[r, z]
                n[x, z] += gain
                if gain < 0 and z == s:
                    length -= 1
                    entries[i] = entries[length]
                    gain += 1
                ghosts[x, z] -= min(gain, 0)
                for _ in range(gain):
                    entries[length] = x << bits | z
                    length += 1
                if n[x, z] > fullest[0, z]:
                    fullest[0, z] = n[x, z]
                    bound = particle_bound(tables, fullest)
            tally[LENGTH] = length
            tally[EVENTS] += 1
            break
