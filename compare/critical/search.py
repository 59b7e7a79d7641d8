"""The search for the threshold, which knows only where mean field puts it.

Three values of the parameter are simulated at a time. They move until they enclose the straightest
decay, and close in on it while the time doubles. Most of the budget goes to the last three.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...model import Refusal
from ...theory.critical import Transition
from ...theory.critical.classes import listed
from . import decay
from .runs import Runner
from .start import initial_state, microscopic_time

FIRST, LAST = 32, 1e6  # the shortest and the longest time, in units of the slowest microscopic one
NOISE = (0.025, 0.07, 0.1)  # wanted of the last density in d = 1, 2, 3: steeper decays bear more
TRIAL = 1 / 10  # the most of the budget that one trial of the search may take
SPREAD = 0.9  # the wanted difference in ln(density) between the outer values
SHARES = (1, 3, 1)  # of the runs; the middle value matters most
FEWEST, SEARCH, FINAL, MOST = 2, 4, 16, 400  # runs to a share
LENGTHS = 4  # diffusion lengths along the lattice, at least
NARROWEST = 3  # octaves in a fit
CACHED, MOST_SITES = 2**15, 2**22  # more runs on a lattice that fits the cache are faster
MOST_MOVES = 24


@dataclass
class Search:
    """`centre` and `width` are in a coordinate that is 0 at the mean-field threshold, and grows
    towards survival. `volume` is the number of sites in all runs of a trial together."""

    transition: Transition
    runner: Runner
    size: int | None
    centre: float = 0.0
    width: float = 0.3
    root: float = 0.0  # the latest estimate of the threshold, in widths from the centre
    price: float = 0.0  # the work for one site in the latest trial

    def __post_init__(self) -> None:
        transition, found = self.transition, self.transition.reduction
        self.model, self.dim = initial_state(transition), transition.model.lattice.dim
        self.species = transition.sector.names(transition.sector.active)
        self.offsets, self.shares = ((-1, 0, 1), SHARES) if found else ((0,), (sum(SHARES),))
        self.unit = microscopic_time(transition, self.model)
        self.time = FIRST * self.unit
        self.volume = 2e4 / sum(self.model.numbers(self.model.initial))

    @property
    def octaves(self) -> int:
        """Of time that a curve covers."""
        return int(np.clip(round(math.log2(self.time / self.unit)) - 1, 5, 10))

    def value(self, x: float) -> float:
        """The parameter at x widths from the centre."""
        if not (found := self.transition.reduction):
            return math.nan
        coordinate = (self.centre + x * self.width) * np.sign(found.slope)
        if found.value > 0:
            return found.value * math.exp(coordinate)
        return found.value + coordinate / abs(found.slope * self.unit)

    def changes(self, x: float) -> dict[str, float]:
        found = self.transition.reduction
        return {found.parameter: self.value(x)} if found else {}

    def least_size(self, time: float) -> int:
        state = self.transition.landscape.at(self.changes(0))
        diffusivity = abs(state.spreading[: state.count, : state.count]).max()
        return max(8, math.ceil(LENGTHS * math.sqrt(2 * diffusivity * time)))

    def plan(self, time: float, volume: float, wanted: int) -> tuple[int, int]:
        """The lattice's size, and the runs to a share."""
        share, least = volume / sum(SHARES), self.least_size(time)
        ample = min(max(CACHED, share / MOST, (3 * least) ** self.dim), MOST_SITES)
        size = self.size or max(round(min(share / wanted, ample) ** (1 / self.dim)), least)
        return size, int(np.clip(round(share / size**self.dim), FEWEST, MOST))

    def sites(self, time: float, volume: float, wanted: int) -> int:
        size, runs = self.plan(time, volume, wanted)
        return sum(SHARES) * runs * size**self.dim

    def trial(self, wanted: int) -> list[np.ndarray]:
        """Simulate the three values, and note the `price` of one site."""
        while not all(self.transition.landscape.allows(self.changes(x)) for x in self.offsets):
            # A rate would turn negative: step back, towards the mean-field threshold.
            self.centre -= math.copysign(min(self.width, abs(self.centre)) / 2, self.centre)
            self.width *= 0.9
        size, runs = self.plan(self.time, self.volume, wanted)
        growth = self.transition.landscape.at(self.changes(0)).growth
        start, spent, ensembles = initial_state(self.transition, growth), self.runner.spent, []
        for x, share in zip(self.offsets, self.shares, strict=True):
            model = start.updated(self.changes(x), size=size)
            ensembles.append(
                decay.curves(
                    self.runner, model, self.species, self.time, self.octaves, share * runs
                )
            )
        self.volume = self.sites(self.time, self.volume, wanted)
        self.price = (self.runner.spent - spent) / self.volume
        return ensembles

    def enclose(self, final: bool) -> list[np.ndarray]:
        """Trials until the straightest curve lies about among the three."""
        for _ in range(MOST_MOVES):
            ensembles = self.trial(FINAL if final else SEARCH)
            late = max(NARROWEST, self.octaves - 2)
            means = [decay.window(ensemble, late).mean(axis=0) for ensemble in ensembles]
            if len(means) == 1:
                if means[0][1].all():
                    return ensembles
                self.volume *= 10
            elif _far_apart(means):
                self._bisect([decay.dies(mean) for mean in means])
            else:
                root, delta = decay.straightest(means)
                if abs(root) < 1.5 and delta > decay.FLAT and _spread(means) > SPREAD / 3:
                    self.root = root
                    return ensembles
                if not delta > decay.FLAT:
                    root = 2 if decay.dies(means[1]) else -2
                self.root = float(np.clip(root, -3, 3))
                if not final:
                    affordable = TRIAL * self.runner.budget / 2 / self.price
                    self.volume = max(self.volume, min(self.needed(ensembles), affordable))
                self.recentre(ensembles, 1)
            if self.runner.left < -self.runner.budget / 2 or abs(self.centre) > 8:
                break
        raise self._lost()

    def _bisect(self, fates: list[bool]) -> None:
        if all(fates) or not any(fates):
            self.centre += (2 if all(fates) else -2) * self.width
            self.width = min(1.5 * self.width, 1)
        else:
            self.centre += (sum(fates) - 1.5) * self.width
            self.width /= 2

    def needed(self, ensembles: list[np.ndarray]) -> float:
        """The volume at which the noise would be as wanted."""
        wanted = NOISE[min(self.dim, len(NOISE)) - 1]
        excess = decay.noise(ensembles[len(ensembles) // 2]) / wanted
        return self.volume * float(np.clip(excess**2, 0.6, 10))

    def _lost(self) -> Refusal:
        found, name = self.transition.reduction, listed(self.transition.sector)
        where = (
            f" between {found.parameter} = {found.value:.4g} and {self.value(0):.4g}"
            if found
            else ""
        )
        return Refusal(
            f"no power-law decay of {name} was found{where} by time {self.time:.3g}; there may be "
            "no threshold in this dimension, or it needs more effort or another initial state"
        )

    def recentre(self, ensembles: list[np.ndarray], longer: float) -> None:
        self.centre += self.root * self.width
        if len(ensembles) > 1:
            spread = _spread([ensemble.mean(axis=0) for ensemble in ensembles])
            # The densities part as t^(1/νz), and that power is between 1/2 and 1.
            self.width = min(
                self.width * SPREAD / np.clip(spread, SPREAD / 2, 1.6 * SPREAD) / longer**0.75, 1
            )
        self.time *= longer


def _far_apart(means: list[np.ndarray]) -> bool:
    """Whether a parabola through the last three densities cannot be trusted."""
    if not all(mean[1].all() for mean in means):
        return True
    low, middle, high = (math.log(mean[1, -1]) for mean in means)
    return high - low > 3 * SPREAD or middle - (low + high) / 2 > SPREAD * 0.6


def _spread(means: list[np.ndarray]) -> float:
    return math.log(means[-1][1, -1] / means[0][1, -1])
