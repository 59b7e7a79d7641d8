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
    HIT, LAST,  # the last attempt has outgrown a bound; a cell of the site that it filled
    HEADROOM,  # unused entries that a block may need
    LENGTH, SLOTS, SOURCES,  # entries of the list; slots that fire; further slots, for sources
    RESCAN,  # attempts until the bounds are lowered again
    SITES, SIZE,
    INTS,  # how many there are
) = range(19)  # fmt: skip
# `reals`
(
    TIME, SPAN, UNTIL,  # the time; the length of the open block; the next sample's time
    HOP_TOP, CONVERT_TOP, RESIZE_TOP, SLOT_RATE,  # where each kind's band of a slot's rate ends
    REALS,
) = range(8)  # fmt: skip

# What an attempt may do, besides a hop in one of the directions 0 to 7.
CONVERT = 8  # turn the picked particle into another species
RESIZE = 9  # remove it, or add one particle
GENERAL = 10

BLOCK = 512  # attempts that are decoded together
AHEAD = 32  # attempts between a prefetch and its use
NO_CAP = 2**31 - 1

# Small tables follow the registers, so that the inner loops need few pointers.
MOVES = INTS  # see `geometry.moves`
ROW = CONVERT + 1
ATTEMPTS = MOVES + 6 * ROW  # [attempt], the entry that it picks, plus its kind × 2³²
CAPS = ATTEMPTS + BLOCK + AHEAD  # [species], occupations up to which the bounds hold
VARIATES = REALS  # [attempt], its place in its band; for a hop, negative or infinite
RATES = VARIATES + BLOCK  # each species' rate of leaving a site, then the reactions' rates
# After the rates, and in their order, stands the number of events of each process, if it is kept.


class Machine(NamedTuple):
    ints: np.ndarray
    reals: np.ndarray
    n: np.ndarray  # [cell]
    entries: np.ndarray  # the particle list
    ghosts: np.ndarray  # [cell], entries whose particle has been consumed as a partner
    tree: np.ndarray  # node i has children 2i and 2i + 1; site x is node sites + x
    partners: np.ndarray  # see `geometry.partners`


DTYPES = tuple(map(np.dtype, ("i8", "f8", "i4", "u4", "i4", "f8", "f8")))
