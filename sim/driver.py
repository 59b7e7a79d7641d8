"""What surrounds the inner loops: the clock, the bounds, and the samples.

On the particle list, every slot attempts at one bounding rate, so a block of attempts lasts for
one gamma-distributed time and no attempt needs a logarithm. Times inside a block are worked out
only when a sample or an outgrown bound needs one, always from the same random numbers. So the
trajectory does not depend on where it is sampled or paused.
"""

from typing import Any, NamedTuple

import numpy as np

from . import layout as at
from .channels import Tables
from .compiler import call, compiled, internal
from .layout import BLOCK, CAPS, CONVERT, GENERAL, NO_CAP, RATES, RESIZE, Machine
from .random import U, fraction, gamma, word

STRIDE = 8 * BLOCK  # of the random counter: attempts, three spare numbers each, then the times
TIMES = 5 * BLOCK
MARGIN = 136  # the most spare slots


class Samples(NamedTuple):
    times: np.ndarray
    phases: np.ndarray  # [mode, axis, x]
    counts: np.ndarray  # [time, species]
    modes: np.ndarray  # [time, mode, species]
    snapshots: np.ndarray  # [time, species, site], with no sites unless they are wanted
    tallies: np.ndarray  # [time, process], the events so far, with no processes unless wanted


@internal
def _record(ints: np.ndarray, reals: np.ndarray, n: np.ndarray, out: Samples) -> int:
    """Take the next sample, and return about how many attempts that was worth."""
    index, sites, size = ints[at.SAMPLE], ints[at.SITES], ints[at.SIZE]
    width, last = len(ints) - CAPS, out.phases.shape[1] - 1
    for s in range(out.counts.shape[1]):
        total = 0
        for site in range(sites):
            total += n[U(site * width + s)]
        out.counts[index, s] = total
        for site in range(out.snapshots.shape[2]):
            out.snapshots[index, s, site] = n[site * width + s]
        for mode in range(len(out.phases)):
            amplitude = 0j
            for row in range(sites // size):
                real = imaginary = 0.0
                for x in range(size):
                    count, phase = n[U((row * size + x) * width + s)], out.phases[mode, last, x]
                    real, imaginary = real + count * phase.real, imaginary + count * phase.imag
                part, rest = complex(real, imaginary), row
                for axis in range(last - 1, -1, -1):
                    part, rest = part * out.phases[mode, axis, rest % size], rest // size
                amplitude += part
            out.modes[index, mode, s] = amplitude
    processes = out.tallies.shape[1]
    for process in range(processes):
        out.tallies[index, process] = reals[RATES + processes + process]
    ints[at.SAMPLE] += 1
    return 50 + len(n) * (1 + len(out.phases)) // 4


@internal
def _propensity(rate: float, counts: Any, r: int, n: Any, first: int, picked: int) -> float:
    """Of reaction r, per particle of the species `picked` unless that is −1."""
    for s in range(counts.shape[1]):
        for k in range(s == picked, counts[r, s]):
            rate *= max(n[first + s] - k, 0)
    return rate


@compiled
def set_bounds(ints: Any, reals: Any, n: Any, tables: Tables, rescan: bool) -> float:
    """Fit the caps to the fullest sites and the bands to the caps; return a slot's rate."""
    species, width, caps = len(tables.capped), len(ints) - CAPS, np.int64(CAPS)
    for s in range(species * rescan):
        fullest = 0
        for site in range(ints[at.SITES] * tables.capped[s]):
            fullest = max(fullest, n[U(site * width + s)])
        ints[CAPS + s] = fullest + 1 + fullest // 64 if tables.capped[s] else NO_CAP
        ints[at.RESCAN] = 8 * len(n) + 64 * BLOCK
    hop = convert = resize = general = sources = 0.0
    for s in range(-1, species):
        converts = resizes = others = 0.0
        for r in range(len(tables.kind)):
            if tables.starter[r] == s:
                bound = _propensity(reals[RATES + species + r], tables.here, r, ints, caps, s)
                bound = _propensity(bound, tables.there, r, ints, caps, np.int64(-1))
                converts += bound * (tables.kind[r] == CONVERT)
                resizes += bound * (tables.kind[r] == RESIZE)
                others += bound * (tables.kind[r] == GENERAL)
        if s < 0:
            sources = others * ints[at.SITES]
        else:
            hop, convert = max(hop, reals[RATES + s]), max(convert, converts)
            resize, general = max(resize, resizes), max(general, others)
    # Sources fire from whole slots, of which there must not be too many.
    rate = max(hop + convert + resize + general, sources / 2**30)
    ints[at.SOURCES] = int(np.ceil(sources / rate)) if sources > 0 else 0
    reals[at.HOP_TOP], reals[at.CONVERT_TOP] = hop, hop + convert
    reals[at.RESIZE_TOP], reals[at.SLOT_RATE] = hop + convert + resize, rate
    return rate


@compiled
def plant(m: Machine, tables: Tables) -> float:
    """The total rate of local events; and the tree of site rates, if there is room for one."""
    sites, species, width = m.ints[at.SITES], len(tables.capped), len(m.ints) - CAPS
    stride = 1 if len(m.tree) else (sites // 2048) | 1  # a sample is enough to choose the kernel
    total, nobody = 0.0, np.int64(-1)
    for site in range(0, sites, stride):
        rate = 0.0
        for s in range(species):
            rate += m.reals[RATES + s] * m.n[site * width + s]
        for r in range(len(tables.kind)):
            rate += _propensity(
                m.reals[RATES + species + r], tables.here, r, m.n, site * width, nobody
            )
        total += rate * stride
        if len(m.tree):
            m.tree[sites + site] = rate
    for node in range(len(m.tree) // 2 - 1, 0, -1):
        m.tree[node] = m.tree[2 * node] + m.tree[2 * node + 1]
    return total


@compiled
def fill_list(m: Machine) -> None:
    length = 0
    for cell in range(len(m.n)):
        for _ in range(m.n[cell]):
            m.entries[length] = cell
            length += 1
    m.ints[at.LENGTH] = length


@internal
def _decode(ints: Any, reals: Any, directions: int, equal_hops: bool) -> None:
    """One word gives an attempt its slot (the high part of a product) and its channel (the low)."""
    key, counter = (ints[at.KEY0], ints[at.KEY1]), ints[at.COUNTER]
    count = U(ints[at.SLOTS] + ints[at.SOURCES]) & U(0xFFFFFFFF)
    hop, convert, resize = reals[at.HOP_TOP], reals[at.CONVERT_TOP], reals[at.RESIZE_TOP]
    rate, per_hop = reals[at.SLOT_RATE], directions / hop if hop > 0 else 0.0
    for j in range(BLOCK):
        bits = word(key, counter + j)
        slot = ((bits >> U(32)) * count + ((bits & U(0xFFFFFFFF)) * count >> U(32))) >> U(32)
        u = fraction(bits * count) * rate
        direction = min(np.int64(min(u, hop) * per_hop), directions - 1)
        kind = direction if u < hop else CONVERT + (u >= convert) + (u >= resize)
        ints[at.ATTEMPTS + j] = np.int64(slot) | kind << 32
        start = hop if u < convert else convert if u < resize else resize
        # What is left of u thins the hops of slower species; it must never look like a reaction.
        thinning = np.inf if equal_hops else min((u * per_hop - direction - 1) * hop, -1e-300)
        reals[at.VARIATES + j] = thinning if u < hop else u - start


@internal
def _bisect(ints: Any, reals: Any, time: float, attempts: int) -> tuple[int, float]:
    """The most attempts, up to `attempts`, that the open block makes before `time`, and the time
    of the last of them. Given the times of two attempts, the one midway is beta-distributed."""
    key, counter = (ints[at.KEY0], ints[at.KEY1]), ints[at.COUNTER] + TIMES
    low, early, late, half = 0, reals[at.TIME], reals[at.TIME] + reals[at.SPAN], BLOCK // 2
    if late < time and attempts == BLOCK:
        return BLOCK, late
    while half:
        node = counter + 2 * (low + half)
        before, after = gamma(key, node, half), gamma(key, node + 1, half)
        middle = early + (late - early) * before / (before + after)
        if middle < time and low + half <= attempts:
            low, early = low + half, middle
        else:
            late = middle
        half //= 2
    return low, early


@compiled
def run_list(address: int, m: Machine, tables: Tables, out: Samples, budget: int) -> None:
    """Until the samples, the budget or the steps are used up, or the list needs more room."""
    ints, reals, key = m.ints, m.reals, (m.ints[at.KEY0], m.ints[at.KEY1])
    whole, width = np.int64(BLOCK), len(ints) - CAPS
    while budget > 0 and ints[at.SAMPLE] < len(out.times):
        if not ints[at.OPEN]:
            if ints[at.STEPS] <= 0 or ints[at.LENGTH] + ints[at.HEADROOM] > len(m.entries):
                return
            if ints[at.RESCAN] <= 0 or ints[at.HIT]:
                set_bounds(ints, reals, m.n, tables, ints[at.RESCAN] <= 0)
            ints[at.SLOTS] = ints[at.LENGTH] + min(8 + ints[at.LENGTH] // 64, MARGIN)
            rate = reals[at.SLOT_RATE] * (ints[at.SLOTS] + ints[at.SOURCES])
            idle = ints[at.LENGTH] + ints[at.SOURCES] == 0 or rate == 0
            reals[at.SPAN] = np.inf if idle else gamma(key, ints[at.COUNTER] + TIMES, whole) / rate
            _decode(ints, reals, tables.directions, tables.equal_hops)
            ints[at.BEGIN], ints[at.OPEN], ints[at.HIT] = 0, 1, 0
        ints[at.END] = _bisect(ints, reals, out.times[ints[at.SAMPLE]], whole)[0]
        call(address, m)
        done = ints[at.BEGIN]
        if done < BLOCK and not ints[at.HIT]:
            budget -= _record(ints, reals, m.n, out)
            continue
        reals[at.TIME] = _bisect(ints, reals, np.inf, done)[1]
        ints[at.OPEN], ints[at.COUNTER] = 0, ints[at.COUNTER] + STRIDE
        ints[at.STEPS] -= BLOCK
        ints[at.RESCAN] -= done
        budget -= BLOCK
        for s in range(len(tables.capped) * ints[at.HIT]):
            count = m.n[(ints[at.LAST] & -width) + s]
            if count > ints[CAPS + s]:
                ints[CAPS + s] = count + count // 16


@compiled
def run_tree(address: int, m: Machine, tables: Tables, out: Samples, budget: int) -> None:
    """Until the samples, the budget or the steps are used up."""
    ints, cost = m.ints, 8 + len(tables.kind)
    while budget > 0 and ints[at.STEPS] > 0 and ints[at.SAMPLE] < len(out.times):
        ints[at.END] = allowed = min(ints[at.STEPS], budget // cost + 1)
        m.reals[at.UNTIL] = out.times[ints[at.SAMPLE]]
        call(address, m)
        ints[at.STEPS] -= allowed - ints[at.END]
        budget -= cost * (allowed - ints[at.END])
        if ints[at.OPEN]:
            budget -= _record(ints, m.reals, m.n, out)
