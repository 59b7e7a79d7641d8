"""The arrays that the driver and the generated inner loops share.

A cell is site × width + species, where the width is the power of two that holds the species.
Sites are numbered in C order. A particle is its cell's number, which also indexes `n`.
"""

from typing import NamedTuple

import numpy as np

# `ints`
(
    KEY0, KEY1, COUNTER,  # the random stream
    EVENTS, SAMPLE,  # events so far; the next sample to take
    STEPS,  # attempts or events until the kernel is chosen anew
    BEGIN, END,  # the attempts of a block that the inner loop is to apply
    OPEN,  # a block is decoded, or the tree's next event is timed
    HIT, LAST,  # the last attempt has outgrown a bound; the first cell of the site that it filled
    HEADROOM,  # unused entries that a block may need
    LENGTH, SLOTS, SOURCES,  # entries of the list; slots that fire; further slots, for sources
    RESCAN,  # attempts until the bounds are lowered again
    SITES, SIZE,
    INTS,  # how many there are
) = range(19)  # fmt: skip
# `reals`: the time; the length of the open block; the next sample's time; the bands' widths
TIME, SPAN, UNTIL, HOP_BAND, CONVERT_BAND, RESIZE_BAND, GENERAL_BAND, SOURCE_RATE, REALS = range(9)

# What an attempt may do, besides a hop in one of the directions 0 to 7.
CONVERT = 8  # turn the picked particle into another species
RESIZE = 9  # remove it, or add one particle
GENERAL = 10

BLOCK = 512  # attempts that are decoded together
AHEAD = 16  # attempts between a prefetch and its use
NO_CAP = 2**31 - 1


class Machine(NamedTuple):
    ints: np.ndarray
    reals: np.ndarray
    n: np.ndarray  # [cell]
    caps: np.ndarray  # [species], occupations up to which the bounds hold
    entries: np.ndarray  # the particle list
    ghosts: np.ndarray  # [cell], entries whose particle has been consumed as a partner
    slots: np.ndarray  # [attempt], the entry that it picks
    kinds: np.ndarray  # [attempt]
    variates: np.ndarray  # [attempt], its place in its band; below zero for a hop
    tree: np.ndarray  # node i has children 2i and 2i + 1; site x is node sites + x
    rates: np.ndarray  # each species' rate of leaving a site, then the reactions' rates
    moves: np.ndarray  # [kind, 5], see `geometry.moves`
    reach: np.ndarray  # [reaction + 1], where its partners start in the next two
    chances: np.ndarray  # cumulative weights of a kernel
    displacements: np.ndarray  # the site that each weight stands for, seen from site 0


DTYPES = tuple(map(np.dtype, "i8 f8 i4 i4 u4 i4 u4 u1 f8 f8 f8 i8 i8 f8 i8".split()))  # noqa: SIM905
