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
from .compiler import call, compiled, helper
from .layout import BLOCK, CONVERT, GENERAL, NO_CAP, RESIZE, Machine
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


@compiled
def record(m: Machine, out: Samples) -> int:
    """Take the next sample, and return about how many attempts that was worth."""
    index, sites, size = m.ints[at.SAMPLE], m.ints[at.SITES], m.ints[at.SIZE]
    width, last = len(m.n) // sites, out.phases.shape[1] - 1
    for s in range(out.counts.shape[1]):
        n, total = m.n[s::width], 0
        for site in range(sites):
            total += n[site]
        out.counts[index, s] = total
        for site in range(out.snapshots.shape[2]):
            out.snapshots[index, s, site] = n[site]
        for mode in range(len(out.phases)):
            amplitude = 0j
            for row in range(sites // size):
                real = imaginary = 0.0
                for x in range(size):
                    real += n[row * size + x] * out.phases[mode, last, x].real
                    imaginary += n[row * size + x] * out.phases[mode, last, x].imag
                part, rest = complex(real, imaginary), row
                for axis in range(last - 1, -1, -1):
                    part, rest = part * out.phases[mode, axis, rest % size], rest // size
                amplitude += part
            out.modes[index, mode, s] = amplitude
    m.ints[at.SAMPLE] += 1
    return 50 + len(m.n) * (1 + len(out.phases)) // 4


@helper
def _propensity(rate: float, counts: Any, n: Any, first: int, picked: int) -> float:
    """Per particle of the species `picked`, unless that is −1."""
    for s in range(len(counts)):
        for k in range(s == picked, counts[s]):
            rate *= max(n[first + s] - k, 0)
    return rate


@compiled
def set_bounds(m: Machine, tables: Tables, rescan: bool) -> float:
    """Fit the caps to the fullest sites and the bands to the caps; return a slot's rate."""
    species, width = len(tables.capped), len(m.caps)
    for s in range(species * rescan):
        fullest = 0
        for cell in range(s, len(m.n) * tables.capped[s], width):
            fullest = max(fullest, m.n[U(cell)])
        m.caps[s] = fullest + 1 + fullest // 64 if tables.capped[s] else NO_CAP
    m.reals[at.HOP_BAND :] = 0
    for s in range(-1, species):
        convert = resize = general = 0.0
        for r in range(len(tables.kind)):
            if tables.starter[r] == s:
                bound = _propensity(m.rates[species + r], tables.here[r], m.caps, 0, s)
                bound = _propensity(bound, tables.there[r], m.caps, 0, -1)
                convert += bound * (tables.kind[r] == CONVERT)
                resize += bound * (tables.kind[r] == RESIZE)
                general += bound * (tables.kind[r] == GENERAL)
        if s < 0:
            m.reals[at.SOURCE_RATE] = general * m.ints[at.SITES]
        else:
            for band, bound in enumerate((m.rates[s], convert, resize, general)):
                m.reals[at.HOP_BAND + band] = max(m.reals[at.HOP_BAND + band], bound)
    rate = _slot_rate(m.reals)
    if m.reals[at.SOURCE_RATE] > 0:  # sources fire from whole slots, so a band is padded to fit
        m.reals[at.GENERAL_BAND] += max(0.0, m.reals[at.SOURCE_RATE] / 2**30 - rate)
        rate = _slot_rate(m.reals)
        m.ints[at.SOURCES] = int(np.ceil(m.reals[at.SOURCE_RATE] / rate))
        m.reals[at.SOURCE_RATE] = m.ints[at.SOURCES] * rate
    else:
        m.ints[at.SOURCES] = 0
    return rate


@helper
def _slot_rate(reals: np.ndarray) -> float:
    return (
        reals[at.HOP_BAND] + reals[at.CONVERT_BAND] + reals[at.RESIZE_BAND] + reals[at.GENERAL_BAND]
    )


@compiled
def plant(m: Machine, tables: Tables) -> float:
    """The total rate of local events; and the tree of site rates, if there is room for one."""
    sites, species, width, total = m.ints[at.SITES], len(tables.capped), len(m.caps), 0.0
    stride = 1 if len(m.tree) else (sites // 2048) | 1  # a sample is enough to choose the kernel
    for site in range(0, sites, stride):
        rate = 0.0
        for s in range(species):
            rate += m.rates[s] * m.n[site * width + s]
        for r in range(len(tables.kind)):
            rate += _propensity(m.rates[species + r], tables.here[r], m.n, site * width, -1)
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


@helper
def _decode(m: Machine, key: tuple[int, int], directions: int) -> None:
    """One word gives an attempt its slot (the high part of a product) and its channel (the low)."""
    count, counter = U(m.ints[at.SLOTS] + m.ints[at.SOURCES]) & U(0xFFFFFFFF), m.ints[at.COUNTER]
    hop, rate = m.reals[at.HOP_BAND], _slot_rate(m.reals)
    convert = hop + m.reals[at.CONVERT_BAND]
    resize, per_hop = convert + m.reals[at.RESIZE_BAND], directions / hop if hop > 0 else 0.0
    slots, kinds, variates = m.slots, m.kinds, m.variates
    for j in range(BLOCK):
        bits = word(key, counter + j)
        slots[j] = ((bits >> U(32)) * count + ((bits & U(0xFFFFFFFF)) * count >> U(32))) >> U(32)
        u = fraction(bits * count) * rate
        direction = min(np.floor(u * per_hop), directions - 1.0)
        kinds[j] = np.int32(
            direction if u < hop else float(CONVERT + (u >= convert) + (u >= resize))
        )
        start = hop if u < convert else convert if u < resize else resize
        variates[j] = min((u * per_hop - direction - 1) * hop, -1e-300) if u < hop else u - start


@compiled
def _bisect(m: Machine, time: float, attempts: int) -> tuple[int, float]:
    """The most attempts, up to `attempts`, that the open block makes before `time`, and the
    time of the last of them. Given the times of two attempts, the one midway is beta-distributed."""
    key, counter = (m.ints[at.KEY0], m.ints[at.KEY1]), m.ints[at.COUNTER] + TIMES
    low, early, late, half = 0, m.reals[at.TIME], m.reals[at.TIME] + m.reals[at.SPAN], BLOCK // 2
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
    while budget > 0 and ints[at.SAMPLE] < len(out.times):
        if not ints[at.OPEN]:
            if ints[at.STEPS] <= 0 or ints[at.LENGTH] + ints[at.HEADROOM] > len(m.entries):
                return
            if ints[at.RESCAN] <= 0:
                set_bounds(m, tables, True)
                ints[at.RESCAN] = 8 * len(m.n)
            ints[at.SLOTS] = ints[at.LENGTH] + min(8 + ints[at.LENGTH] // 64, MARGIN)
            rate = _slot_rate(reals) * (ints[at.SLOTS] + ints[at.SOURCES])
            idle = ints[at.LENGTH] + ints[at.SOURCES] == 0 or rate == 0
            reals[at.SPAN] = np.inf if idle else gamma(key, ints[at.COUNTER] + TIMES, BLOCK) / rate
            _decode(m, key, tables.directions)
            ints[at.BEGIN], ints[at.OPEN] = 0, 1
        ints[at.END], ints[at.HIT] = BLOCK, 0
        if not reals[at.TIME] + reals[at.SPAN] < out.times[ints[at.SAMPLE]]:
            ints[at.END] = _bisect(m, out.times[ints[at.SAMPLE]], BLOCK)[0]
        call(address, m)
        if ints[at.BEGIN] < BLOCK and not ints[at.HIT]:
            budget -= record(m, out)
            continue
        done = ints[at.BEGIN]
        reals[at.TIME] = _bisect(m, np.inf, done)[1]
        ints[at.OPEN], ints[at.COUNTER] = 0, ints[at.COUNTER] + STRIDE
        ints[at.STEPS], ints[at.RESCAN], budget = (
            ints[at.STEPS] - BLOCK,
            ints[at.RESCAN] - done,
            budget - BLOCK,
        )
        if ints[at.HIT]:
            for s in range(len(tables.capped)):
                fullest = m.n[ints[at.LAST] + s]
                if fullest > m.caps[s]:
                    m.caps[s] = fullest + fullest // 64
            set_bounds(m, tables, False)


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
            budget -= record(m, out)
