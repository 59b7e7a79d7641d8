"""The compiled dynamics: a particle list and a propensity tree, both exact.

`n[site, species]` holds the occupations. `clock` is (time, drawn, product); drawn is 1 if a step
is timed but not yet taken, so that sampling can pause a kernel without using a random number.
They share a file because numba's cache does not notice changes in a callee's file.
"""

from typing import Any, cast

import numpy as np
from numba import njit

from .tables import Tables

Array = np.ndarray
U: Any = np.uint64  # as an index, it spares the test for a negative one
SAMPLE, STEPS, EVENTS, LENGTH, SLOTS = range(5)  # the entries of `tally`
allocating: Any = njit(nogil=True, cache=True, error_model="numpy")
# Without numba's runtime there is no atomic reference counting in the inner loops.
compiled: Any = cast(Any, njit)(nogil=True, cache=True, error_model="numpy", _nrt=False)
inlined: Any = njit(inline="always", error_model="numpy")


@inlined
def draw(state: Any) -> tuple[float, Any]:
    """xoshiro256++ on [0, 1), and its next state: a tuple, which can stay in registers."""
    a, b, c, d = state
    x = a + d
    word = (x << U(23) | x >> U(41)) + a
    c ^= a
    d ^= b
    following = (a ^ d, b ^ c, c ^ (b << U(17)), d << U(45) | d >> U(19))
    return np.int64(word >> U(11)) * 2.0**-53, following


@inlined
def uniform(s: Array) -> float:
    u, state = draw((s[0], s[1], s[2], s[3]))
    s[0], s[1], s[2], s[3] = state
    return u


@inlined
def propensity(rates: Array, reactants: Array, r: int, n: Array, x: int, skip: int) -> float:
    """Of reaction r on site x; per particle of species `skip`, unless that is -1."""
    value: Any = rates[U(r)]
    for s in range(n.shape[1]):
        k = np.int64(s == skip)
        while k < reactants[U(r), s]:
            value *= max(n[U(x), s] - k, 0)
            k += 1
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


@allocating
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
    """Every slot of the list, holding site << bits | species, attempts at one bounding rate.

    While the total rate stands still, the time is clock[0] − log(product of uniforms) / total,
    so no attempt needs a logarithm. Spare slots keep it still as the population changes.
    A consumed partner stays listed as a ghost. A picked entry is a ghost with probability
    ghosts / (ghosts + n), which leaves the live particles their exact rate.
    """
    rates, reactants, change, starter, hops, neighbours = tables
    entries, ghosts, fullest, bits, room = work
    times, source, haunted = out[0], 0.0, False
    for r in range(len(rates)):
        source += rates[r] * len(n) * (starter[r] < 0)
        for z in range(len(hops)):
            haunted |= change[r, z] + (starter[r] == z) < 0
    state, product, drawn = (rng[0], rng[1], rng[2], rng[3]), clock[2], clock[1] > 0
    steps, events, length, slots = tally[STEPS], tally[EVENTS], tally[LENGTH], tally[SLOTS]
    bound = particle_bound(tables, fullest)
    while steps > 0:
        if not drawn:
            slots = length + length // 128
        total = source + bound * slots
        if not drawn and (length > room or not total < np.inf):
            steps = 0
            break
        due = np.exp((clock[0] - times[tally[SAMPLE]]) * total)  # the product at the next sample
        crowded = False
        while drawn or (steps > 0 and product > 1e-250):
            if not drawn:
                u, state = draw(state)
                product *= 1 - u
            drawn = product <= due
            if drawn:
                break
            steps -= 1
            u, state = draw(state)
            v, state = draw(state)
            entering = False
            if source > 0:
                w, state = draw(state)
                entering = w * total < source
            if entering:
                i, s, x = -1, -1, int(v * len(n))
                u *= source / len(n)
            else:
                i = int(v * slots)
                if i >= length:
                    continue
                x, s = entries[U(i)] >> bits, entries[U(i)] & ((1 << bits) - 1)
                here = U(x), U(s)
                if haunted and ghosts[here]:
                    w, state = draw(state)
                    if w * (ghosts[here] + n[here]) < ghosts[here]:
                        ghosts[here] -= 1
                        length -= 1
                        entries[i] = entries[length]
                        continue
                u = u * bound - hops[U(s)]
                if u < 0:
                    w, state = draw(state)
                    y = neighbours[U(x), U(int(w * neighbours.shape[1]))]
                    entries[U(i)] = y << bits | s
                    n[here] -= 1
                    n[U(y), U(s)] += 1
                    events += 1
                    if n[U(y), U(s)] > fullest[0, U(s)]:
                        fullest[0, s], crowded = n[y, s], True
                        break
                    continue
            for r in range(len(rates)):
                if starter[r] == s:
                    u -= propensity(rates, reactants, r, n, x, s)
                if u >= 0:
                    continue
                for z in range(len(hops)):
                    gain = change[r, z]
                    n[U(x), z] += gain
                    if gain < 0 and z == s:
                        length -= 1
                        entries[U(i)] = entries[U(length)]
                        gain += 1
                    if haunted:
                        ghosts[U(x), z] -= min(gain, 0)
                    while gain > 0:
                        entries[U(length)] = x << bits | z
                        length += 1
                        gain -= 1
                    if n[U(x), z] > fullest[0, z]:
                        fullest[0, z], crowded = n[x, z], True
                events += 1
                break
            if crowded or length > slots:
                break
        if drawn:
            record(n, tally[SAMPLE], out)
            tally[SAMPLE] += 1
            if tally[SAMPLE] == len(times):
                break
        else:
            clock[0] -= np.log(product) / total
            product = 1.0
            if crowded:
                bound = particle_bound(tables, fullest)
    rng[0], rng[1], rng[2], rng[3] = state
    clock[1], clock[2] = drawn, product
    tally[STEPS], tally[EVENTS], tally[LENGTH], tally[SLOTS] = steps, events, length, slots
