"""The inner loops, written out for one reaction structure. Only whole numbers enter the source."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import sub, xor

from .channels import Channel, Structure
from .layout import CONVERT, GENERAL, RESIZE, Machine

Lines = Iterator[str]

HEAD = f"""\
from math import inf, log

from numpy import int64

from {__package__}.compiler import mask, prefetch
from {__package__}.geometry import flip, partner_site, step
from {__package__}.layout import *
from {__package__}.random import uniform


def kernel({", ".join(Machine._fields)}):
    key, counter, events, sites = (ints[KEY0], ints[KEY1]), ints[COUNTER], ints[EVENTS], ints[SITES]
"""


def _indented(lines: Iterable[str], levels: int = 1) -> Lines:
    return ("    " * levels + line for line in lines)


def _module(structure: Structure, body: Lines) -> str:
    rates = (
        f"rate{r} = reals[RATES + {structure.species + r}]" for r in range(len(structure.channels))
    )
    return HEAD + "\n".join(_indented([*rates, *body, "ints[EVENTS] = events", ""]))


def _falling(counts: Sequence[int], place: str, taken: Sequence[int | str] | None = None) -> str:
    """Falling factorials, of the numbers that are left once `taken` are set aside."""
    taken = taken or [0] * len(counts)
    return "".join(
        f" * ({place.format(s)} - {taken[s]} - {k})"
        for s, count in enumerate(counts)
        for k in range(count)
    )


def _per_particle(r: int, channel: Channel) -> str:
    """The channel's rate on the site `base`, for one particle that starts it."""
    picked = [int(s == channel.starter) for s in range(len(channel.here))]
    others = [count - one for count, one in zip(channel.here, picked, strict=True)]
    return f"rate{r}" + _falling(others, "n[base + {}]", picked)


def _tally(structure: Structure, process: int | str, events: str = "1") -> Lines:
    if structure.tallied:
        yield f"reals[RATES + {structure.processes} + {process}] += {events}"


def particle_list(structure: Structure) -> str:
    """Applies the attempts from BEGIN to END, and stops after one that outgrows a bound."""
    return _module(structure, _attempts(structure))


def _attempts(structure: Structure) -> Lines:
    low, numbered = structure.width - 1, list(enumerate(structure.channels))
    yield "length, room, j, end = ints[LENGTH], ints[SLOTS], ints[BEGIN], ints[END]"
    if structure.large:
        yield "for ahead in range(j, min(j + AHEAD, end)):"
        yield "    prefetch(entries, ints[ATTEMPTS + ahead] & 0xFFFFFFFF)"
    yield "while j < end:"
    if structure.large:
        yield "    soon = min(ints[ATTEMPTS + j + AHEAD // 2] & 0xFFFFFFFF, length)"
        yield "    prefetch(n, int64(entries[soon]))"
    yield "    i, kind = ints[ATTEMPTS + j] & 0xFFFFFFFF, ints[ATTEMPTS + j] >> 32"
    yield "    u = reals[VARIATES + j]"
    yield "    prefetch(entries, ints[ATTEMPTS + j + AHEAD] & 0xFFFFFFFF)"
    yield "    j += 1"
    yield "    if i >= length:"
    if sources := [(r, c) for r, c in numbered if c.starter < 0]:
        yield "        if i >= room:"
        yield "            bound = reals[SLOT_RATE] * ints[SOURCES] / sites"
        yield "            u = uniform(key, counter + BLOCK + j) * bound"
        yield "            site = int64(uniform(key, counter + 2 * BLOCK + j) * sites)"
        yield f"            base = site * {structure.width}"
        yield from _indented(_branches(structure, sources), 3)
    yield "        continue"
    yield "    cell = int64(entries[i])"
    yield f"    s, base = cell & {low}, cell & ~{low}"
    if structure.haunted:
        # Which of a cell's entries are ghosts is left open until one is picked.
        yield "    dead = ghosts[cell]"
        yield "    if dead and uniform(key, counter + BLOCK + j) * (dead + n[cell]) < dead:"
        yield "        ghosts[cell] -= 1"
        yield "        length -= 1"
        yield "        entries[i] = entries[length]"
        yield "        continue"
    by_kind = {
        kind: [(r, c) for r, c in numbered if c.kind == kind and c.starter >= 0]
        for kind in (CONVERT, RESIZE, GENERAL)
    }
    yield "    if kind <= CONVERT:"
    yield from _indented(_move(structure, by_kind[CONVERT]), 2)
    if by_kind[RESIZE]:
        yield "    elif kind == RESIZE:"
        yield from _indented(_resize(structure, by_kind[RESIZE]), 2)
    for starter in sorted({channel.starter for _, channel in by_kind[GENERAL]}):
        yield f"    elif kind == GENERAL and s == {starter}:"
        yield from _indented(
            _branches(structure, [(r, c) for r, c in by_kind[GENERAL] if c.starter == starter]), 2
        )
    yield "ints[LENGTH], ints[BEGIN] = length, j"


def _masks(
    structure: Structure, channels: list[tuple[int, Channel]], signed: bool = False
) -> Lines:
    """fire{r} is −1 if u falls on channel r of the picked species, else 0."""
    lower: dict[int, str] = {}
    for r, channel in channels:
        below = lower.get(channel.starter)
        yield f"top{r} = {f'{below} + ' * bool(below)}{_per_particle(r, channel)}"
        above = f" & (u >= {below or 0})" * bool(below or signed)
        yield f"fire{r} = mask((s == {channel.starter}){above} & (u < top{r}))"
        yield from _tally(structure, structure.species + r, f"-fire{r}")
        lower[channel.starter] = f"top{r}"


def _move(structure: Structure, channels: list[tuple[int, Channel]]) -> Lines:
    """Hops, conversions and idle attempts share one path without branches."""
    yield from _masks(structure, channels, signed=not structure.equal_hops)
    thinned = "" if structure.equal_hops else " & mask(-u <= reals[RATES + s])"
    # A conversion changes only the species' bits, so it can be added or flipped like a hop.
    hop, join, turn = ("flip", "^", xor) if structure.binary else ("step", "+", sub)
    turns = (f" {join} (fire{r} & {turn(c.change.index(1), c.starter)})" for r, c in channels)
    yield f"move = ({hop}(ints, cell, kind){thinned}){''.join(turns)}"
    yield f"to, events = cell {join} move, events + (move != 0)"
    yield from _tally(structure, "s", "(move != 0) & (kind < CONVERT)")
    yield "entries[i] = to"
    yield "n[cell] -= 1"
    yield "count = n[to] + 1"
    yield "n[to] = count"
    yield from _stop(f"count > ints[CAPS + (to & {structure.width - 1})]")


def _resize(structure: Structure, channels: list[tuple[int, Channel]]) -> Lines:
    yield from _masks(structure, channels)
    births = [(r, c.change.index(1) - c.starter) for r, c in channels if 1 in c.change]
    yield "dies = 0" + "".join(f" | fire{r}" for r, c in channels if -1 in c.change)
    yield "born = 0" + "".join(f" | fire{r}" for r, _ in births)
    yield "to = cell" + "".join(f" + (fire{r} & {shift})" for r, shift in births)
    yield "entries[length] = to"
    yield "entries[i] = cell ^ ((cell ^ int64(entries[length - 1])) & dies)"
    yield "count = n[to] + dies - born"
    yield "n[to] = count"
    yield "length += dies - born"
    yield "events -= dies | born"
    yield from _stop(f"length > room or count > ints[CAPS + (to & {structure.width - 1})]")


def _branches(structure: Structure, channels: list[tuple[int, Channel]]) -> Lines:
    for r, channel in channels:
        # A partner elsewhere is met by thinning: u first falls on the most that it can give.
        yield f"local = {_per_particle(r, channel)}"
        yield f"share = local{_falling(channel.there, 'ints[CAPS + {}]')}"
        yield "if 0 <= u < share:"
        if any(channel.there):
            yield f"    site = base // {structure.width}"
            yield "    draw = uniform(key, counter + 3 * BLOCK + j)"
            yield f"    other = partner_site(partners, {r}, site, draw, ints[SIZE])"
            taken = [f"{count} * (other == site)" for count in channel.here]
            place = f"n[other * {structure.width} + {{}}]"
            yield f"    if u < local{_falling(channel.there, place, taken)}:"
        fire = *_tally(structure, structure.species + r), *_fire(channel)
        yield from _indented(fire, 1 + any(channel.there))
        yield "u -= share"


def _fire(channel: Channel) -> Lines:
    yield "events, to = events + 1, base"
    if channel.starter >= 0 and channel.change[channel.starter] < 0:
        yield "length -= 1"
        yield "entries[i] = entries[length]"
    for s, change in enumerate(channel.change):
        if change:
            yield f"n[base + {s}] += {change}"
        if change > 0:
            yield f"for _ in range({change}):"
            yield f"    entries[length] = base + {s}"
            yield "    length += 1"
        elif (lost := -change - (s == channel.starter)) > 0:
            yield f"ghosts[base + {s}] += {lost}"
    grown = (f" or n[base + {s}] > ints[CAPS + {s}]" for s, c in enumerate(channel.change) if c > 0)
    yield from _stop("length > room" + "".join(grown))
    yield "continue"


def _stop(condition: str) -> Lines:
    yield f"if {condition}:"
    yield "    ints[HIT], ints[LAST] = 1, to"
    yield "    break"


def propensity_tree(structure: Structure) -> str:
    """Gillespie's direct method, for END events or until the time passes UNTIL."""
    return _module(structure, _events(structure))


def _events(structure: Structure) -> Lines:
    count, width, spatial = structure.species, structure.width, structure.directions > 0
    hops = range(count * spatial)
    terms = [f"reals[RATES + {s}] * n[base + {s}]" for s in hops]
    terms += [
        f"rate{r}{_falling(c.here, 'n[base + {}]')}" for r, c in enumerate(structure.channels)
    ]
    changes = [[-(s == t) for t in range(count)] for s in hops] + [
        c.change for c in structure.channels
    ]
    if not terms:
        terms, changes = ["0.0"], [[0] * count]
    sums = [f"sum{k} = {f'sum{k - 1} + ' * (k > 0)}{term}" for k, term in enumerate(terms)]
    total = f"sum{len(terms) - 1}"

    yield "time, timed, left, until, base = reals[TIME], ints[OPEN], ints[END], reals[UNTIL], 0"
    yield "while left > 0:"
    yield from _indented(["total = tree[1]"] if spatial else [*sums, f"total = {total}"])
    yield "    if not timed:"
    yield "        time += -log(1 - uniform(key, counter)) / total if total > 0 else inf"
    yield "    timed = int64(time >= until)"
    yield "    if timed:"
    yield "        break"
    yield "    left, counter = left - 1, counter + 4"
    if spatial:
        yield "    u, node = uniform(key, counter - 3) * total, 1"
        yield "    while node < sites:"
        yield "        right = -mask(u >= tree[2 * node])"
        yield "        u, node = u - tree[2 * node] * right, 2 * node + right"
        yield f"    base = (node - sites) * {width}"
        yield from _indented(sums)
        yield f"    if {total} <= 0:"  # rounding has led the descent astray
        yield "        continue"
    yield f"    u = uniform(key, counter - 2) * {total}"
    yield from (f"    past{k} = mask(u >= sum{k})" for k in range(len(terms) - 1))
    # Each threshold that u has passed adds the difference to the next change.
    for s in range(count):
        steps = (
            f" + (past{k} & {b[s] - a[s]})"
            for k, (a, b) in enumerate(pairwise(changes))
            if a[s] != b[s]
        )
        yield f"    n[base + {s}] += {changes[0][s]}{''.join(steps)}"
    yield "    events += 1"
    passed = "".join(f" - past{k}" for k in range(len(terms) - 1))
    yield from _indented(_tally(structure, f"{count - len(hops)}{passed}"))
    if spatial:
        yield "    other = base"
        yield f"    if u < sum{count - 1}:"
        yield f"        way = int64(uniform(key, counter - 1) * {structure.directions})"
        yield "        other += step(ints, base, way)"
        yield f"        n[other{''.join(f' - past{s}' for s in range(count - 1))}] += 1"
        yield "    while True:"
        yield from _indented(sums, 2)
        yield f"        node, total = sites + base // {width}, {total}"
        yield "        tree[node] = total"
        yield "        while node > 1:"  # summed afresh, so that rounding errors cannot build up
        yield "            total, node = total + tree[node ^ 1], node >> 1"
        yield "            tree[node] = total"
        yield "        if base == other:"
        yield "            break"
        yield "        base = other"
    yield "reals[TIME], ints[OPEN], ints[END], ints[COUNTER] = time, timed, left, counter"
