"""`simulate_steps`: an ensemble of runs in Monte Carlo steps."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...model import Model, Refusal
from ...model.errors import unknown
from ...model.lattice import whole_number
from ...model.rules import capacity
from ..ensemble import _check_room
from ..result import Simulation
from ..runner import run_all
from ..trajectory import ceiling
from .game import Game, Pairs, arrange, pair_table
from .trajectory import LEAST_ACCEPTANCE, evolve, scatter, starting_numbers

KERNELS = ("auto", "list", "table")


@dataclass(frozen=True)
class Steps(Simulation):
    """A `Simulation` whose times are the steps 0, 1, 2, …

    Beside `counts`, `data` holds `fired[run, time, process]`, the events in the step that ends at
    that time, and `clock[run, time]`, the mean time that the same attempts would take if every
    propensity were a rate. The coordinates `starter` and `propensity` describe each process.
    """

    @property
    def attempts(self) -> int:
        return int(self.data["attempts"].values.sum())


def simulate_steps(
    model: Model,
    *,
    steps: int,
    runs: int = 1,
    dim: int | None = None,
    size: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    snapshots: Iterable[int] = (),
    kernel: str = "auto",
    progress: Callable[[float], object] | None = None,
) -> Steps:
    """Run for `steps` steps, each of as many attempts as there are particles at its start.

    The occupations after each step in `snapshots` go to `data["snapshots"]`.
    """
    model = model.updated(dim=dim, size=size)
    lattice, species = model.lattice, len(model.species)
    steps, runs = whole_number("steps", steps), whole_number("runs", runs)
    seed = secrets.randbits(53) if seed is None else whole_number("seed", seed, 0)
    workers = min(runs, whole_number("workers", os.cpu_count() if workers is None else workers))
    kept = sorted({whole_number("a snapshot's step", step, 0) for step in snapshots})
    if kept and kept[-1] > steps:
        raise Refusal(f"a snapshot at step {kept[-1]} is beyond the last step, {steps}")
    limit, processes = ceiling(model), len(model.reactions) + species
    results = 8 * runs * (steps + 1) * (species + processes + 1)
    results += 4 * runs * len(kept) * species * lattice.sites
    most = min(limit, capacity(model) * lattice.sites)
    state = lattice.sites * (16 * lattice.dim + workers * (24 * species + 40))
    _check_room(model, results + state + workers * most * (8 + 6 * species))

    game = arrange(model)
    pairs, least = _table_for(game, kernel)
    numbers, densities = starting_numbers(model), model.numbers(model.initial)
    planted = np.array([name == model.rules.seed for name in model.species])
    centre = np.zeros(lattice.shape, bool)
    centre[(lattice.size // 2,) * lattice.dim] = planted.any()
    counts = np.zeros((runs, steps + 1, species), np.int64)
    fired, clock = np.zeros((runs, steps + 1, processes), np.int64), np.zeros((runs, steps + 1))
    frames = np.zeros((runs, len(kept), species, lattice.sites), np.int32)
    attempts, seconds = np.zeros(runs, np.int64), np.zeros(runs)
    _compile(game, pairs)

    def job(run: int, rng: np.random.Generator) -> Iterator[float]:
        if numbers is None:
            n = rng.poisson(densities * ~planted, (lattice.sites, species))
        else:
            n = scatter(game, numbers, centre.ravel().astype(np.int64), rng)
        n[centre.ravel()] += planted
        out, wanted = (
            (counts[run], fired[run], clock[run]),
            dict(zip(kept, frames[run], strict=True)),
        )
        for report in evolve(game, pairs, n, rng, out, wanted, least, limit):
            fraction, attempts[run], seconds[run] = report
            yield fraction

    run_all(job, runs, seed, workers, progress)
    variables: dict[str, Any] = {
        "counts": (("run", "time", "species"), counts),
        "fired": (("run", "time", "process"), fired),
        "clock": (("run", "time"), clock),
        "events": ("run", fired.sum(axis=(1, 2))),
        "attempts": ("run", attempts),
        "kernel_seconds": ("run", seconds),
    }
    coordinates: dict[str, Any] = {
        "time": np.arange(steps + 1),
        "species": list(model.species),
        "process": [*(r.text for r in model.reactions), *(f"{s} moves" for s in model.species)],
        "starter": ("process", game.starter),
        "propensity": ("process", game.rates),
    }
    if kept:
        axes = ("run", "frame", "species", *(f"x{i}" for i in range(lattice.dim)))
        variables["snapshots"] = (axes, frames.reshape(frames.shape[:3] + lattice.shape))
        coordinates["frame"] = kept
    return Steps(model, seed, xr.Dataset(variables, coordinates))


def _table_for(game: Game, kernel: str) -> tuple[Pairs | None, float]:
    """The pair table, if it is to be used, and the acceptance down to which it is."""
    if kernel not in KERNELS:
        raise unknown("kernel", kernel, KERNELS)
    pairs = None if kernel == "list" else pair_table(game)
    if kernel == "table" and pairs is None:
        raise Refusal("the table kernel needs capacity 1, uniform neighbours and no very rare rate")
    return pairs, 0.0 if kernel == "table" else LEAST_ACCEPTANCE


def _compile(game: Game, pairs: Pairs | None) -> None:
    """One step on two sites compiles the kernels, so that `kernel_seconds` leaves that out."""
    count, processes = len(game.weights), len(game.rates)
    rates = (np.arange(processes) == processes - count).astype(float)  # the first species hops
    tiny = game._replace(rates=rates, weights=rates[-count:], neighbours=np.int32([[1, 1], [0, 0]]))
    start = np.zeros((2, count), np.int64)
    start[0, 0] = 1
    for table in (None, pair_table(tiny)) if pairs else (None,):
        out = np.zeros((2, count), np.int64), np.zeros((2, processes), np.int64), np.zeros(2)
        list(evolve(tiny, table, start, np.random.default_rng(0), out, {}, 0.0, np.inf))
