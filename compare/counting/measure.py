"""`rates`: run a model, and count its events."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np
import xarray as xr

from ...model import Model, Refusal
from ...model.errors import unknown
from ...model.lattice import whole_number
from ...model.rules import beyond_mass_action
from ...sim import Simulation, simulate
from ...sim.runner import choose_seed, part_progress, part_seed
from ...sim.steps import simulate_steps
from .processes import combinations, monomial, named_processes
from .result import Rates

DYNAMICS = ("auto", "steps", "continuous")
SNAPSHOT_BYTES = 2e8  # held at once, unless a single run needs more

Progress = Callable[[float], object] | None


def rates(
    model: Model | Simulation,
    *,
    steps: int = 1000,
    discard: int | None = None,
    runs: int = 8,
    dynamics: str = "auto",
    dim: int | None = None,
    size: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Rates:
    """Macroscopic rates over `steps` steps. Stationary values omit the first `discard`, or half.

    A lattice game runs in Monte Carlo "steps". A mass-action model runs in "continuous" time, in
    which a step is one unit, and its couplings are set beside those of the field theory.

    Given a saved run in place of the model, it runs nothing, and only `discard` applies.
    """
    if isinstance(model, Simulation):
        return _counted(model, discard)
    model, seed = model.updated(dim=dim, size=size), choose_seed(seed)
    steps, runs = whole_number("steps", steps), whole_number("runs", runs)
    _discard(discard, steps)
    if dynamics_for(model, dynamics) == "steps":
        run = simulate_steps(
            model, steps=steps, runs=runs, seed=seed, workers=workers, progress=progress
        )
    else:
        run = Simulation(model, seed, _continuous(model, steps, runs, seed, workers, progress))
    return _counted(run, discard)


def _discard(discard: int | None, steps: int) -> int:
    discard = steps // 2 if discard is None else whole_number("discard", discard, 0)
    if discard >= steps:
        raise Refusal(f"discarding {discard} of {steps} steps leaves nothing to measure")
    return discard


def _counted(run: Simulation, discard: int | None) -> Rates:
    if "fired" not in run.data:
        raise Refusal("this run has no event counts; `rates` saves runs that have")
    discard = _discard(
        run.data.attrs.get("discard") if discard is None else discard, len(run.times) - 1
    )
    data = run.data.assign_attrs(discard=discard)
    if "clock" in data:
        return Rates(run.model, "steps", run.seed, discard, data)
    found = Rates(run.model, "continuous", run.seed, discard, data)
    try:
        return replace(found, one_loop=one_loop_rates(run.model))
    except Refusal as refusal:
        return replace(found, remarks=(f"no one-loop value: {refusal}",))


def dynamics_for(model: Model, asked: str) -> str:
    if asked not in DYNAMICS:
        raise unknown("dynamics", asked, DYNAMICS)
    if asked == "auto":
        return "steps" if beyond_mass_action(model) else "continuous"
    return asked


def _continuous(
    model: Model, steps: int, runs: int, seed: int, workers: int | None, progress: Progress
) -> xr.Dataset:
    """In place of a step's events stands their expectation: the propensity at its start."""
    if any(r.partner for r in model.reactions) and not beyond_mass_action(model):
        raise Refusal("rates does not cover non-local reactions")
    batch = max(
        1, int(SNAPSHOT_BYTES / (4 * (steps + 1) * len(model.species) * model.lattice.sites))
    )
    processes, parts = [p for group in named_processes(model).values() for p in group], []
    piece = max(1, 2**20 // model.lattice.sites)  # snapshots that are summed at once
    for first in range(0, runs, batch):
        count = min(batch, runs - first)
        data = simulate(
            model,
            time=steps,
            samples=steps + 1,
            runs=count,
            snapshots=True,
            seed=part_seed(seed, first),
            workers=workers,
            progress=part_progress(progress, first / runs, count / runs),
        ).data
        n = data["snapshots"].values.reshape(count, steps + 1, len(model.species), -1)
        fired = np.zeros((count, steps + 1, len(model.reactions) + len(model.species)))
        for run, start in product(range(count), range(0, steps, piece)):
            frames = n[run, start : min(start + piece, steps)]
            for p in processes:
                ways = combinations(frames, p.reactants, axis=1).sum(axis=1)
                fired[run, start + 1 : start + 1 + piece, p.index] = p.microscopic * ways
        kept = data[["counts", "events", "kernel_seconds"]]
        parts.append(
            kept.assign(fired=(("run", "time", "process"), fired), attempts=data["events"])
        )
    return cast(xr.Dataset, xr.concat(parts, "run"))


def one_loop_rates(model: Model) -> dict[str, float]:
    """Each rate times ⟨Π φ⟩ / Π ⟨φ⟩ in the stationary state, to first order in the covariance."""
    from ...theory.correlation import equal_time_covariance
    from ...theory.setting import settle

    with settle(model) as setting:
        nodes, densities = setting.space.nodes(0), np.array(setting.state.densities, float)
        covariances = equal_time_covariance(setting.state, nodes.first)
        covariance = np.einsum("z,zab->ab", nodes.weights, covariances).real
    scale = np.divide(1, densities, out=np.zeros_like(densities), where=densities > 0)
    relative, found = covariance * np.outer(scale, scale), {}
    for name, group in named_processes(model).items():
        shares = [monomial(densities, process) for process in group]
        pairs = [np.outer(p.reactants, p.reactants) - np.diag(p.reactants) for p in group]
        if sum(shares) > 0:
            excess = np.average([(count * relative).sum() / 2 for count in pairs], weights=shares)
            found[name] = float(group[0].microscopic * (1 + excess))
    return found
