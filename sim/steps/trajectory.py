"""One run: its start, the choice of kernel, and its end on a full or empty lattice."""

from dataclasses import dataclass
from time import thread_time
from typing import Any

import numpy as np

from ...model import Refusal
from ..random import new_key
from ..runner import State
from . import particles, table
from .game import Game
from .start import scatter
from .table import Pairs
from .tally import ATTEMPTS, DRAWS, KEY0, KEY1, LEFT, STEP, TALLY

LIST_EPOCH, TABLE_EPOCH = 2**20, 2**23  # draws between returns to Python


@dataclass(frozen=True)
class StepRuns:
    """The job that `run_ensemble` runs. `amounts` are mean densities, or exact numbers.

    The lattice is in `grid` while the table kernel runs, else in `cells`; the other is empty.
    """

    game: Game
    pairs: Pairs | None
    least: float  # the share of draws that are attempts, below which the table gives way
    shape: tuple[int, ...]
    amounts: np.ndarray
    poisson: bool
    planted: np.ndarray  # [species], the seed at the centre
    steps: int
    frames: np.ndarray  # the steps after which a snapshot is kept, in order
    ceiling: float

    outputs = ("counts", "fired", "clock", "snapshots", "attempts", "kernel_seconds")

    def start(self, generator: np.random.Generator) -> State:
        sites, count, rows = self.game.sites, len(self.amounts), self.steps + 1
        centre = np.ravel_multi_index([side // 2 for side in self.shape], self.shape)
        if self.poisson:
            n = generator.poisson(self.amounts, (sites, count))
        else:
            room = np.full(sites, self.game.capacity)
            room[centre] -= self.planted.sum()
            n = scatter(self.amounts, room, generator)
        n[centre] += self.planted
        state = {
            "tally": np.zeros(TALLY, np.int64),
            "counts": np.zeros((rows, count), np.int64),
            "fired": np.zeros((rows, len(self.game.rates)), np.int64),
            "clock": np.zeros(rows),
            "snapshots": np.zeros((len(self.frames), count, sites), np.int32),
            "attempts": np.zeros((), np.int64),
            "kernel_seconds": np.zeros(()),
        }
        state["counts"][:2] = n.sum(axis=0)
        state["snapshots"][self.frames == 0] = n.T
        state["tally"][[KEY0, KEY1, STEP, LEFT]] = *new_key(generator), 1, n.sum()
        return state | (_grid(n) if self._suits_table(n.sum(axis=0), 1) else _lists(self.game, n))

    def advance(self, state: State) -> float:
        tally, began = state["tally"], thread_time()
        ahead = self.frames[np.searchsorted(self.frames, tally[STEP]) :]
        if tally[DRAWS] == 0:
            numbers = state["counts"][tally[STEP]]
            if _frozen(self.game, numbers):
                _stand_still(self.game, state, tally[STEP])
                if len(ahead):
                    state["snapshots"][-len(ahead) :] = _occupations(state).T
                return 1.0
            self._begin_epoch(state, numbers)
        run, work = self._kernel(state)
        out, last = (state["counts"], state["fired"], state["clock"]), int([*ahead, self.steps][0])
        if not run.signatures:  # compile without running, and off the clock
            run(self.game, tally, out, 0, work)
            began = thread_time()
        run(self.game, tally, out, last, work)
        state["kernel_seconds"] += thread_time() - began
        state["attempts"][()] = tally[ATTEMPTS]
        if len(ahead) and tally[STEP] > last:
            state["snapshots"][-len(ahead)] = _occupations(state).T
        return (tally[STEP] - 1) / self.steps

    def _suits_table(self, numbers: np.ndarray, margin: float) -> bool:
        weights = self.game.weights
        threshold = margin * self.least * self.game.sites * weights.max()
        return self.pairs is not None and bool(numbers @ weights > threshold)

    def _begin_epoch(self, state: State, numbers: np.ndarray) -> None:
        """Choose the kernel by the numbers, never by a clock, so that seeds repeat."""
        if numbers.sum() > self.ceiling:
            step = state["tally"][STEP]
            raise Refusal(
                f"the population explodes: over {self.ceiling:.3g} particles by step {step}"
            )
        on_table = len(state["grid"]) > 0
        if self._suits_table(numbers, 1 if on_table else 1.5):
            state |= {} if on_table else _grid(_occupations(state))
        elif on_table or state["lengths"].max() > state["room"]:
            state |= _lists(self.game, _occupations(state))
        state["tally"][DRAWS] = TABLE_EPOCH if len(state["grid"]) else LIST_EPOCH

    def _kernel(self, state: State) -> tuple[Any, Any]:
        if self.pairs is None or not len(state["grid"]):
            lists = state["cells"], state["entries"], state["lengths"]
            scratch = np.zeros(len(self.game.rates)), np.zeros(5 * particles.BLOCK)
            return particles.run_list, (*lists, *scratch, int(state["room"]))
        size = table.BLOCK
        scratch = np.zeros(3 * size, np.uint32), np.zeros(size), np.zeros(size, np.uint8)
        neighbours = np.zeros(self.game.directions, np.int64)
        return table.run_table, (state["grid"], self.pairs, *scratch, neighbours, self.least)


def _frozen(game: Game, numbers: np.ndarray) -> bool:
    """Whether no attempt can ever succeed again."""
    possible = (game.rates > 0) & (game.needs.sum(axis=1) <= numbers).all(axis=1)
    if numbers.sum() == game.capacity * game.sites:
        swaps = game.exchange & (np.arange(len(possible)) >= len(possible) - len(numbers))
        possible &= (game.growth <= 0).all(axis=1) | swaps
    return not possible.any()


def _stand_still(game: Game, state: State, step: int) -> None:
    counts, clock = state["counts"], state["clock"]
    counts[step:], weight = counts[step], counts[step] @ game.weights
    pace = 1 / weight if weight else 0
    attempts = state["tally"][LEFT] + counts[step].sum() * np.arange(len(clock) - step)
    clock[step:] = clock[step] + pace * attempts


def _occupations(state: State) -> np.ndarray:
    count = state["counts"].shape[1]
    if len(state["grid"]):
        return state["grid"][:, None] == np.arange(1, count + 1)
    return state["cells"][:, :count]


def _grid(n: np.ndarray) -> State:
    grid = (n @ np.arange(1, n.shape[1] + 1)).astype(np.uint8)
    return {"grid": grid, "cells": np.zeros(0), "entries": np.zeros(0)}


def _lists(game: Game, n: np.ndarray) -> State:
    (sites, count), lengths = n.shape, n.sum(axis=0, dtype=np.int64)
    cells = np.zeros((sites, 2 * count + 2), np.int32)
    cells[:, :count], cells[:, -2] = n, n.sum(axis=1)
    wraps = cells[:, -1].reshape((game.size,) * (game.directions // 2))
    for direction in range(game.directions):
        np.moveaxis(wraps, direction // 2, 0)[direction % 2 - 1] |= 1 << direction
    room = int(1.5 * lengths.sum()) + sites // 8 + 1024
    # One attempt may fire once for each partner on a site, and there are at most `room` of those.
    turns = min(game.capacity, room) if game.repeat.any() else 1
    entries = np.zeros((count, room + 1 + turns * game.change.clip(0).sum(axis=1).max()), np.int32)
    for s in range(count):
        entries[s, : lengths[s]] = np.repeat(np.arange(sites, dtype=np.int32), cells[:, s])
    lists = {"cells": cells, "entries": entries, "lengths": lengths, "room": np.array(room)}
    return lists | {"grid": np.zeros(0, np.uint8)}
