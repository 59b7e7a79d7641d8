"""Stationary densities and a mode's rates, measured from simulated runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from ..model import Refusal
from ..sim import Simulation
from .estimators import Estimate, autocorrelation, controlled_mean, decay_rate, jackknife
from .plan import Plan

DELAYS = range(1, 9)
WINDOW = 12  # relaxation times that a correlation is followed for


@dataclass(frozen=True)
class Measurement:
    """`curves[shell][run, lag]` is the time correlation of the mode in that shell."""

    plan: Plan
    densities: Estimate
    curves: list[np.ndarray]

    @cached_property
    def guesses(self) -> list[complex]:
        """Mean field's damping with the data's own frequency, to centre the estimator on."""
        guesses = []
        for shell, curve in zip(self.plan.shells, self.curves, strict=True):
            found = decay_rate(curve.mean(axis=0), self.plan.step, shell.rate, 0, shell.plateau)
            guesses.append(complex(shell.rate.real, found.imag) if shell.rate.imag else shell.rate)
        return guesses

    def estimate(self, statistic: Callable[[np.ndarray], Any], delay: int) -> Estimate:
        """Any real statistic of the shells' complex rates."""
        ends = np.cumsum([curve.shape[1] for curve in self.curves])[:-1]

        def of_curves(joined: np.ndarray) -> Any:
            pieces = zip(np.split(joined, ends), self.guesses, self.plan.shells, strict=True)
            rates = [decay_rate(c, self.plan.step, g, delay, s.plateau) for c, g, s in pieces]
            return statistic(np.array(rates))

        return jackknife(of_curves, np.hstack(self.curves))


def measure(plan: Plan, simulation: Simulation) -> Measurement:
    model, dim = plan.model, plan.model.lattice.dim
    counts = simulation.data["counts"].values
    _require_survival(plan, counts)
    laws = np.array(model.conservation_laws()).reshape(-1, len(model.species))
    totals = (counts[:, 0] / model.lattice.sites - model.numbers(model.initial)) @ laws.T
    counts = counts[:, plan.discard :]
    densities = controlled_mean(counts.mean(axis=1) / model.lattice.sites, totals.round(12))

    waves = [(counts - counts.mean(axis=(0, 1)))[:, :, None]]
    if len(plan.shells) > 1:
        modes = simulation.data["modes"].values[:, plan.discard :]
        waves += np.split(modes, range(dim, modes.shape[2], dim), axis=2)
    curves = []
    for shell, wave in zip(plan.shells, waves, strict=True):
        lags = max(1, min(ceil(WINDOW / shell.rate.real / plan.step), plan.samples // 2))
        # n(−q) = n(q)* is the same mode running the other way.
        both = (np.concatenate([run @ shell.left, run.conj() @ shell.left], axis=1) for run in wave)
        curves.append(np.array([autocorrelation(signals.T, lags).mean(axis=0) for signals in both]))
    if not all(curve[:, 0].any() for curve in curves):
        raise Refusal("nothing happened in the runs; give a longer time or more particles")
    return Measurement(plan, densities, curves)


def _require_survival(plan: Plan, counts: np.ndarray) -> None:
    model = plan.model
    active = [reaction for reaction in model.reactions if model.value(reaction.rate) != 0]
    for run in counts:
        # How many of each species the last state holds or can make.
        supply = run[-1].astype(float)
        for _ in model.species:
            for reaction in active:
                if (supply >= reaction.reactants).all():
                    supply[np.array(reaction.change) > 0] = np.inf
        if not supply.all():
            species = int(supply.argmin())
            when = plan.step * (1 + max(np.flatnonzero(run[:, species]), default=-1))
            raise Refusal(
                f"{model.species[species]} died out at t = {when:.4g} in a run, so there is no "
                "stationary state to measure; take a larger size or scale"
            )
