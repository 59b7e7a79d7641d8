"""One exact run: its start, the choice of kernel, and the guard against explosions."""

from dataclasses import dataclass
from functools import cached_property
from math import log2
from time import thread_time
from typing import Any

import numpy as np

from ..model import Refusal
from . import driver, source
from . import layout as at
from .channels import Structure, Tables
from .compiler import address_of
from .layout import DTYPES, Machine
from .random import new_key
from .runner import State

BUDGET = 4_000_000  # attempts between returns to Python: a few hundredths of a second
EPOCH = 2**18  # the fewest steps between two choices of kernel
CHUNK = 2**16  # sites that are filled at once
RECORDS = ("counts", "modes", "snapshots", "tallies")  # what each sample adds to


@dataclass(frozen=True)
class Trajectories:
    """The job that `run_ensemble` runs. `amounts` are mean densities, or exact numbers."""

    structure: Structure
    sites: int
    size: int
    amounts: tuple[float, ...]
    poisson: bool
    rates: tuple[float, ...]
    moves: np.ndarray
    partners: np.ndarray
    times: np.ndarray
    phases: np.ndarray
    snapshots: bool
    kernel: str
    ceiling: float

    outputs = (*RECORDS, "events", "kernel_seconds")

    @cached_property
    def tables(self) -> Tables:
        return self.structure.tables()

    @cached_property
    def sources(self) -> tuple[str, str]:
        return source.particle_list(self.structure), source.propensity_tree(self.structure)

    def start(self, generator: np.random.Generator) -> State:
        count, width, samples = self.structure.species, self.structure.width, len(self.times)
        state = {
            name: np.zeros(0, dtype)
            for name, dtype in zip(Machine._fields, DTYPES[:-1], strict=False)
        }
        state["n"] = np.zeros(self.sites * width, np.int32)
        tallies = self.structure.processes * self.structure.tallied
        state["reals"] = np.concatenate([np.zeros(at.RATES), self.rates, np.zeros(tallies)])
        gain = max(
            (sum(c for c in channel.change if c > 0) for channel in self.structure.channels),
            default=0,
        )
        ints = state["ints"] = np.zeros(at.CAPS + width, np.int64)
        ints[at.MOVES : at.ATTEMPTS] = self.moves
        ints[at.KEY0], ints[at.KEY1] = new_key(generator)
        ints[at.SITES], ints[at.SIZE], ints[at.HEADROOM] = (
            self.sites,
            self.size,
            driver.MARGIN + gain + 2,
        )
        self._populate(state["n"].reshape(self.sites, width)[:, :count], generator)
        return state | {
            "counts": np.zeros((samples, count), np.int64),
            "modes": np.zeros((samples, len(self.phases), count), complex),
            "snapshots": np.zeros((samples, count, self.sites * self.snapshots), np.int32),
            "tallies": np.zeros((samples, tallies), np.int64),
            "events": np.zeros((), np.int64),
            "kernel_seconds": np.zeros(()),
        }

    def _populate(self, n: np.ndarray, generator: np.random.Generator) -> None:
        left = list(map(int, self.amounts))
        for first in range(0, self.sites, CHUNK):
            part = n[first : first + CHUNK]
            if self.poisson:
                part[:] = generator.poisson(self.amounts, part.shape)
                continue
            for s in range(len(left)):
                share = generator.binomial(left[s], len(part) / (self.sites - first))
                part[:, s], left[s] = (
                    generator.multinomial(share, np.full(len(part), 1 / len(part))),
                    left[s] - share,
                )

    def advance(self, state: State) -> float:
        ints, clock = state["ints"], thread_time()
        if ints[at.STEPS] <= 0:
            self._choose_kernel(state)
        on_tree = len(state["tree"]) > 0
        if not on_tree and ints[at.LENGTH] + ints[at.HEADROOM] > len(state["entries"]):
            self._guard(state, ints[at.LENGTH])
            state["entries"] = _grown(state["entries"], ints[at.LENGTH] + ints[at.HEADROOM])
        preparing = thread_time() - clock
        run = driver.run_tree if on_tree else driver.run_list
        out = driver.Samples(self.times, self.phases, *(state[name] for name in RECORDS))
        arguments = (
            address_of(self.sources[on_tree], DTYPES),
            self._machine(state),
            self.tables,
            out,
        )
        compiling = not run.signatures
        if compiling:
            run(*arguments, 0)
        clock = thread_time()
        run(*arguments, BUDGET)
        state["kernel_seconds"] += thread_time() - clock + preparing * (not compiling)
        state["events"][()] = ints[at.EVENTS]
        return (
            1.0
            if ints[at.SAMPLE] == len(self.times)
            else min(state["reals"][at.TIME] / self.times[-1], 0.9999)
        )

    def _machine(self, state: State) -> Machine:
        return Machine(*(state[name] for name in Machine._fields[:-1]), partners=self.partners)

    def _guard(self, state: State, particles: Any) -> None:
        if particles > self.ceiling or state["n"].min() < 0:
            time = state["reals"][at.TIME]
            raise Refusal(
                f"the population explodes: over {self.ceiling:.3g} particles by time {time:.4g}"
            )

    def _choose_kernel(self, state: State) -> None:
        """By the share of attempts that would succeed, never by a clock, so that seeds repeat."""
        ints, particles, machine = state["ints"], int(state["n"].sum()), self._machine(state)
        self._guard(state, particles)
        attempts = driver.set_bounds(*machine[:3], self.tables, True) * (
            particles + 8 + ints[at.SOURCES]
        )
        if not np.isfinite(attempts):
            raise Refusal(f"the reaction rates overflow at time {state['reals'][at.TIME]:.4g}")
        ints[at.STEPS] = EPOCH + 32 * len(state["n"]) + particles * (self.sites > 1)
        on_tree = self.kernel == "tree"
        if self.kernel == "auto" and self.structure.is_local:
            # An event on the tree costs about as much as this many attempts.
            price = 4 + log2(self.sites)
            on_tree = self.sites == 1 or attempts > price * driver.plant(machine, self.tables)
        if on_tree and not len(state["tree"]):
            state |= {name: state[name][:0].copy() for name in ("entries", "ghosts")}
            state["tree"] = np.zeros(2 * self.sites)
            driver.plant(self._machine(state), self.tables)
        elif not on_tree and not len(state["entries"]):
            state["tree"] = np.zeros(0)
            state["entries"] = _grown(state["entries"], particles + ints[at.HEADROOM])
            state["ghosts"] = np.zeros(len(state["n"]) * self.structure.haunted, np.int32)
            driver.fill_list(self._machine(state))


def _grown(entries: np.ndarray, needed: int) -> np.ndarray:
    larger = np.zeros(needed + needed // 4 + 1024, entries.dtype)
    larger[: len(entries)] = entries
    return larger
