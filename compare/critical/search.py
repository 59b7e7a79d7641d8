"""The search for the threshold, which knows only where mean field puts it.

Three values of the parameter are simulated at a time. They move until they enclose the straightest
decay, and close in on it while the time doubles. Most of the budget goes to the last three.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model import Model, Refusal
from ...model.rules import Rules, capacity
from ...theory.critical import Transition
from ...theory.critical.classes import CONSERVED, listed
from . import decay
from .decay import Fitted
from .runs import Runner, cost, started

FIRST = 32  # the shortest time, in units of the slowest microscopic one
NOISE = 0.025  # the relative error of the last density while searching
SPREAD = 0.7  # the wanted difference in ln(density) between the outer values
SHARES = (1, 3, 1)  # of the runs; the middle value matters most
FEWEST, SEARCH, FINAL = 2, 4, 16  # runs to a share
LENGTHS = 4  # diffusion lengths along the lattice, at least
MOST_SITES = 2**22
MOST_MOVES = 24


@dataclass(frozen=True)
class Decay:
    """The measured `threshold`, which is None for pure annihilation, and the exponent δ."""

    threshold: Fitted | None
    delta: Fitted
    times: tuple[float, float]  # the window of the fit
    size: int
    runs: int
    values: list[float] = field(repr=False)  # of the parameter, for each of the mean curves
    curves: list[np.ndarray] = field(repr=False)
    line: np.ndarray = field(repr=False)  # [(ln t, ln density), bin] at the threshold
    warnings: list[str] = field(repr=False)


@dataclass
class Search:
    """`centre` and `width` are in a coordinate that is 0 at the mean-field threshold, and grows
    towards survival. `volume` is the number of sites in all runs of a trial together."""

    transition: Transition
    runner: Runner
    size: int | None
    centre: float = 0.0
    width: float = 0.3

    def __post_init__(self) -> None:
        transition, found = self.transition, self.transition.reduction
        self.model, self.dim = _start(transition), transition.model.lattice.dim
        self.species = transition.sector.names(transition.sector.active)
        self.offsets, self.shares = ((-1, 0, 1), SHARES) if found else ((0,), (sum(SHARES),))
        self.unit = _microscopic_time(transition, self.model)
        self.time = FIRST * self.unit
        self.volume = 2e4 / sum(self.model.numbers(self.model.initial))

    def value(self, x: float) -> float:
        """The parameter at x widths from the centre."""
        if not (found := self.transition.reduction):
            return math.nan
        coordinate = (self.centre + x * self.width) * np.sign(found.slope)
        if found.value > 0:
            return found.value * math.exp(coordinate)
        return found.value + coordinate / abs(found.slope * self.unit)

    def _changes(self, x: float) -> dict[str, float]:
        found = self.transition.reduction
        return {found.parameter: self.value(x)} if found else {}

    def _least_size(self, time: float) -> int:
        state = self.transition.landscape.at(self._changes(0))
        diffusivity = abs(state.spreading[: state.count, : state.count]).max()
        return max(8, math.ceil(LENGTHS * math.sqrt(2 * diffusivity * time)))

    def plan(self, time: float, volume: float, wanted: int) -> tuple[int, int]:
        """The lattice's size, and the runs to a share."""
        share = volume / sum(SHARES)
        roomy = round(min(share / wanted, MOST_SITES) ** (1 / self.dim))
        size = self.size or max(roomy, self._least_size(time))
        return size, int(np.clip(round(share / size**self.dim), FEWEST, 2000))

    def sites(self, time: float, volume: float, wanted: int) -> int:
        size, runs = self.plan(time, volume, wanted)
        return sum(SHARES) * runs * size**self.dim

    def trial(self, wanted: int) -> list[np.ndarray]:
        """Simulate the three values, and note the `price` of one site."""
        while not all(self.transition.landscape.allows(self._changes(x)) for x in self.offsets):
            # A rate would turn negative: step back, towards the mean-field threshold.
            self.centre -= math.copysign(min(self.width, abs(self.centre)) / 2, self.centre)
            self.width *= 0.9
        size, runs = self.plan(self.time, self.volume, wanted)
        octaves = int(np.clip(math.log2(self.time / self.unit) / 2, 3, 6))
        spent, ensembles = self.runner.spent, []
        for x, share in zip(self.offsets, self.shares, strict=True):
            model = self.model.updated(self._changes(x), size=size)
            ensembles.append(
                decay.curves(self.runner, model, self.species, self.time, octaves, share * runs)
            )
        self.volume = self.sites(self.time, self.volume, wanted)
        self.price = (self.runner.spent - spent) / self.volume
        return ensembles

    def enclose(self, wanted: int, tolerance: float) -> tuple[list[np.ndarray], float]:
        """Trials until the straightest curve is within `tolerance` widths of the centre."""
        for _ in range(MOST_MOVES):
            ensembles = self.trial(wanted)
            means = [ensemble.mean(axis=0) for ensemble in ensembles]
            alive = all(mean[1].all() for mean in means)
            if len(means) == 1:
                if alive:
                    return ensembles, 0
                self.volume *= 10
                continue
            fates = [decay.dies(mean) for mean in means]
            if alive and 0 < _spread(means) < 3 * SPREAD:
                root, delta = decay.straightest(means)
                if abs(root) <= tolerance and delta > 0.03:
                    return ensembles, root
            if self.runner.left < -self.runner.budget / 2 or abs(self.centre) > 8:
                break
            if all(fates) or not any(fates):
                self.centre += (2 if all(fates) else -2) * self.width
                self.width = min(1.5 * self.width, 1)
            else:
                self.centre += (sum(fates) - 1.5) * self.width
                self.width /= 2
        raise self._lost()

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

    def recentre(self, ensembles: list[np.ndarray], root: float, longer: float) -> None:
        self.centre += root * self.width
        if len(ensembles) > 1:
            spread = _spread([ensemble.mean(axis=0) for ensemble in ensembles])
            # The densities part as t^(1/νz), and that power is between 1/2 and 1.
            self.width = min(self.width * min(SPREAD / spread, 2) / longer**0.75, 1)
        self.time *= longer


def measure_decay(transition: Transition, runner: Runner, size: int | None, effort: float) -> Decay:
    search = Search(transition, runner, size)
    _check(search, effort)
    while True:
        ensembles, root = search.enclose(SEARCH, tolerance=2)
        excess = np.clip(decay.noise(ensembles[len(ensembles) // 2]) / NOISE, 0.5, 2) ** 2
        volume, later = search.volume * excess * 2 ** (search.dim / 2), 2 * search.time
        next_cost = 2 * search.price * search.sites(later, volume, SEARCH)
        # More effort goes half to later times, and half to less noise.
        costly = next_cost > min(runner.budget / 8 / math.sqrt(max(effort, 1)), runner.left / 3)
        least = search._least_size(later)
        if costly or least > (size or MOST_SITES ** (1 / search.dim)) or later > 1e6 * search.unit:
            break
        search.recentre(ensembles, root, 2)
        search.volume = volume
    search.recentre(ensembles, root, 1)
    search.volume = max(runner.left, runner.budget / 3) / search.price
    return _result(search, search.enclose(FINAL, tolerance=1.5)[0])


def _check(search: Search, effort: float) -> None:
    """Refuse before a job that the budget cannot pay for."""
    least = search._least_size(search.time)
    if search.size and search.size < least:
        raise Refusal(f"a decay needs a size of at least {least}; leave it out to have it chosen")
    size, runs = search.plan(search.time, search.volume, SEARCH)
    model = search.model.updated(search._changes(0), size=size)
    needed = 3 * sum(SHARES) * runs * cost(model, search.time) / search.runner.budget
    if needed > 1:
        raise Refusal(
            f"measuring this decay needs an effort of at least {1.1 * needed * effort:.2g}; "
            "fewer particles to a site, or rates that are more alike, make it cheaper"
        )


def _result(search: Search, ensembles: list[np.ndarray]) -> Decay:
    means, warnings = [ensemble.mean(axis=0) for ensemble in ensembles], []

    def both(curves: list[np.ndarray], early: bool) -> Any:
        if len(curves) == 1:
            return np.array([decay.exponent(decay.logarithm(curves[0]), early)])
        root, delta = decay.straightest(curves, early)
        return np.array([search.value(root), delta])

    *threshold, delta = decay.fitted(both, ensembles)
    line = (
        decay.between(means, decay.straightest(means)[0]) if threshold else decay.logarithm(*means)
    )
    first, last = np.exp(line[0, decay.window(False)][[0, -1]])
    if not all(math.isfinite(number.stderr) for number in (*threshold, delta)):
        raise Refusal(
            f"by time {last:.3g} the decay has not settled into a power law, so the fit has no "
            "error; raise the effort, or take fewer particles to a site"
        )
    if delta.window > max(0.15 * delta.value, 3 * delta.statistical):
        warnings.append(
            "the measured exponent still drifts with time, so it is only an effective one and the "
            "threshold may be further off than its error; raise the effort"
        )
    middle = ensembles[len(ensembles) // 2]
    if (extinct := (middle[:, 1, -1] == 0).mean()) > 0.02:
        warnings.append(f"{extinct:.0%} of the runs died out, so the lattice's size shows")
    return Decay(
        threshold[0] if threshold else None,
        delta,
        (float(first), float(last)),
        search.plan(search.time, search.volume, FINAL)[0],
        sum(map(len, ensembles)),
        [search.value(x) for x in search.offsets],
        means,
        line,
        warnings,
    )


def _spread(means: list[np.ndarray]) -> float:
    return math.log(means[-1][1, -1] / means[0][1, -1])


def _microscopic_time(transition: Transition, model: Model) -> float:
    """A particle's life, or the time that a massive mode takes to relax if that is longer."""
    sector, found = transition.sector, transition.reduction
    state = found.state if found else transition.landscape.at({})
    if not found:
        density = model.numbers(model.initial)[sector.active[0]]
        loss = sum(float(model.value(r.rate)) * density ** (r.order - 1) for r in sector.reactions)
        return 1 / min(loss, state.spreading[0, 0] * min(density, 1) ** (2 / model.lattice.dim))
    critical = model.updated({found.parameter: found.value})
    turnover = max(
        float(critical.value(r.rate))
        * math.prod(
            n ** r.reactants[i]
            for i, n in zip(sector.background, state.densities[state.count :], strict=True)
        )
        for r in sector.births
        if sector.order(r) == 1
    )
    rates = abs(np.linalg.eigvals(state.jacobian).real)
    return 1 / min([turnover, *rates[rates > 1e-6 * turnover]])


def _start(transition: Transition) -> Model:
    """The model's own initial state, unless that is too sparse to begin with a decay."""
    model, sector, found = (
        transition.landscape.sector.theory.source,
        transition.sector,
        transition.reduction,
    )
    model = replace(model, rules=replace(model.rules, seed=Rules().seed))
    initial = dict(zip(model.species, model.numbers(model.initial), strict=True))
    active = sector.names(sector.active)
    present = sum(initial[name] for name in active)
    if not found or transition.kind.name == CONSERVED:
        if not present:
            raise Refusal(f"a decay needs an initial density of {listed(sector)}")
        return model
    # Where saturation takes particles as fast as they branch, the decay starts at once.
    dense = found.number(found.couplings.noise) / found.number(found.couplings.saturation)
    dense = min(dense, capacity(model))
    background = {name: found.number(n) for name, n in found.densities.items()}
    if present >= dense / 4 and all(initial[name] for name, n in background.items() if n):
        return model
    densities = background | dict.fromkeys(active, dense / len(active))
    crowding = max(1, sum(densities.values()) / capacity(model))
    return started(model, {name: n / crowding for name, n in densities.items()})
