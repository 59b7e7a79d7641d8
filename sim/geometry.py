"""Moves on the periodic lattice, without tables that grow with it."""

from typing import Any

import numpy as np

from ..model import Lattice
from .compiler import helper, mask
from .layout import CONVERT
from .random import U


def moves(lattice: Lattice, width: int) -> np.ndarray:
    """For each direction: a multiplier, the start and length of a range, a step, and a wrap.

    A cell times the multiplier, modulo 2⁶⁴, is its place along the axis as a fraction of the
    period. If that lies in the range, the cell is on the edge, and the wrap is added to the step.
    The rows past the last direction stay put.
    """
    table = np.zeros((CONVERT + 1, 5), object)
    for axis in range(lattice.dim * (lattice.size > 1)):
        stride = width * lattice.size**axis
        period = stride * lattice.size
        multiplier = -(-(2**64) // period)
        for row, sign, edge in ((2 * axis, 1, period - stride), (2 * axis + 1, -1, 0)):
            table[row] = (
                multiplier,
                edge * multiplier,
                stride * multiplier,
                sign * stride,
                -sign * period,
            )
        table[2 * axis, 2] = 2**64 - table[2 * axis, 1]
    return (table % 2**64).astype(np.uint64).view(np.int64).ravel()


@helper
def step(table: Any, cell: int, direction: int) -> int:
    """What a hop adds to a cell's number."""
    row = 5 * direction
    on_edge = U(cell * table[row] - table[row + 1]) < U(table[row + 2])
    return table[row + 3] + (table[row + 4] & mask(on_edge))


@helper
def partner_site(site: int, u: float, first: int, last: int, tables: Any, size: int) -> int:
    """The site that a kernel picks with the uniform number u."""
    chances, displacements = tables
    while first < last:
        middle = (first + last) >> 1
        first, last = (first, middle) if u < chances[middle] else (middle + 1, last)
    shift, partner, stride = displacements[first], 0, 1
    while site or shift:
        partner += (site % size + shift % size) % size * stride
        site, shift, stride = site // size, shift // size, stride * size
    return partner


def phases(lattice: Lattice, waves: np.ndarray) -> np.ndarray:
    """exp(−i q x) along each axis: [mode, axis, x]."""
    turns = waves[:, :, None] * np.arange(lattice.size * bool(len(waves))) % lattice.size
    return np.exp(-2j * np.pi / lattice.size * turns)
