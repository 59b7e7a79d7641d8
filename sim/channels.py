"""A model's reactions as the kernels see them: structure apart from rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import Model, Reaction
from .layout import CONVERT, GENERAL, RESIZE


class Channel(NamedTuple):
    """`here` and `there` count the reactants on the site that changes and on its partner site."""

    here: tuple[int, ...]
    there: tuple[int, ...]
    change: tuple[int, ...]

    @property
    def starter(self) -> int:
        """The species whose particles attempt it, or −1. A consumed one is best: its entry in
        the list is then at hand."""
        merit = [(n > 0) * (1 + (c < 0)) for n, c in zip(self.here, self.change, strict=True)]
        return merit.index(max(merit)) if any(merit) else -1

    @property
    def kind(self) -> int:
        changes = sorted(filter(None, self.change))
        if self.starter < 0 or any(self.there):
            return GENERAL
        return CONVERT if changes == [-1, 1] else RESIZE if changes in ([-1], [1]) else GENERAL

    @property
    def leaves_ghosts(self) -> bool:
        return any(c + (s == self.starter) < 0 for s, c in enumerate(self.change))


class Tables(NamedTuple):
    """The structure for the driver, which is not specialised: [channel, species] or [channel]."""

    here: np.ndarray
    there: np.ndarray
    starter: np.ndarray
    kind: np.ndarray
    capped: np.ndarray  # [species], whether its occupation enters a bound
    directions: int
    equal_hops: bool


@dataclass(frozen=True)
class Structure:
    """All that generated code depends on. It holds no rate and no name."""

    species: int
    channels: tuple[Channel, ...]
    directions: int  # 0 on a single site
    equal_hops: bool
    binary: bool  # the size is a power of two
    large: bool  # the occupations outgrow the processor's caches
    tallied: bool  # each process's events are counted

    @classmethod
    def of(cls, model: Model, tallied: bool = False) -> "Structure":
        spatial = model.lattice.size > 1
        channels = tuple(_channel(reaction, spatial) for reaction in model.reactions)
        equal = len(set(model.numbers(model.diffusion))) == 1
        directions, binary = 2 * model.lattice.dim * spatial, model.lattice.size.bit_count() == 1
        large = model.lattice.sites * len(model.species) > 200_000
        equal = equal or not spatial
        return cls(len(model.species), channels, directions, equal, binary, large, tallied)

    @property
    def processes(self) -> int:
        """The hops of each species, then the reactions."""
        return self.species + len(self.channels)

    @property
    def width(self) -> int:
        return 1 << (self.species - 1).bit_length()

    @property
    def haunted(self) -> bool:
        return any(channel.leaves_ghosts for channel in self.channels)

    @property
    def is_local(self) -> bool:
        return not any(any(channel.there) for channel in self.channels)

    def tables(self) -> Tables:
        here, there = (
            np.array([c[part] for c in self.channels], np.int64).reshape(-1, self.species)
            for part in (0, 1)
        )
        starter, kind = (
            np.array([getattr(c, name) for c in self.channels], np.int64)
            for name in ("starter", "kind")
        )
        others = here + there - (starter[:, None] == np.arange(self.species))
        return Tables(
            here, there, starter, kind, others.any(axis=0), self.directions, self.equal_hops
        )


def _channel(reaction: Reaction, spatial: bool) -> Channel:
    there = (
        reaction.partner.reactants if reaction.partner and spatial else (0,) * len(reaction.change)
    )
    here = tuple(total - n for total, n in zip(reaction.reactants, there, strict=True))
    return Channel(here, there, reaction.change)
