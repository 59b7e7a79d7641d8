"""`simulate`: an ensemble of exact runs."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..model import Model, Refusal
from ..model.display import Progress
from ..model.errors import unknown
from ..model.lattice import whole_number
from . import geometry
from .channels import Structure
from .result import Simulation
from .runner import choose_seed, execution, run_ensemble, thread_count
from .trajectory import Trajectories

KERNELS = ("auto", "list", "tree")
CEILING = 1e8  # particles that count as an explosion, unless the start is within a tenth of it
MOST_PARTICLES = 2e9  # occupations have 32 bits


def simulate(
    model: Model,
    *,
    time: float,
    samples: int = 101,
    runs: int = 1,
    dim: int | None = None,
    size: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    modes: Sequence[Sequence[int]] = (),
    snapshots: bool = False,
    count_events: bool = False,
    kernel: str = "auto",
    progress: Progress = None,
) -> Simulation:
    """Sample the master equation at `samples` equally spaced times, 0 and `time` included.

    Each of `modes` is an integer vector m, which records Σ n(x) exp(−iq·x) at q = 2πm/L.
    `count_events` records how often each reaction has fired, and each species has hopped.
    """
    model = model.updated(dim=dim, size=size)
    live = [i for i, reaction in enumerate(model.reactions) if model.value(reaction.rate) != 0]
    active = replace(model, reactions=tuple(model.reactions[i] for i in live))
    lattice, structure, seed = model.lattice, Structure.of(active, count_events), choose_seed(seed)
    samples, runs = whole_number("samples", samples, 2), whole_number("runs", runs)
    _check(model, structure, time, modes, kernel)
    particles = sum(model.numbers(model.initial)) * lattice.sites
    if particles > MOST_PARTICLES / 2 or lattice.sites * structure.width >= 2**31:
        raise Refusal(
            "too large: the limits are 10⁹ particles at the start, and 10⁹ sites × species"
        )
    sample = structure.species * (8 + 16 * len(modes) + 4 * lattice.sites * snapshots)
    results = runs * samples * (sample + 16 * structure.processes * count_events)
    state = 5 * particles * (lattice.sites > 1) + lattice.sites * (8 * structure.width + 16)
    require_memory(2 * results + min(runs, thread_count(workers)) * state)

    waves = np.array(modes, np.int64).reshape(len(modes), lattice.dim)
    job = Trajectories(
        structure=structure,
        sites=lattice.sites,
        size=lattice.size,
        amounts=tuple(
            model.initial_counts() if model.start == "exact" else model.numbers(model.initial)
        ),
        poisson=model.start == "poisson",
        rates=(
            *(rate * structure.directions for rate in model.numbers(model.diffusion)),
            *model.numbers(reaction.rate for reaction in active.reactions),
        ),
        moves=geometry.moves(lattice, structure.width),
        partners=geometry.partners(_kernel_weights(active)),
        times=np.linspace(0, float(time), samples),
        phases=geometry.phases(lattice, waves),
        snapshots=bool(snapshots),
        kernel=kernel,
        ceiling=min(max(CEILING, 10 * particles), MOST_PARTICLES),
    )
    with execution(client):
        found = run_ensemble(job, runs, seed, workers, progress)
    variables: dict[str, Any] = {
        name: ("run", found[name]) for name in ("events", "kernel_seconds")
    }
    variables["counts"] = ("run", "time", "species"), found["counts"]
    if len(modes):
        variables["modes"] = ("run", "time", "mode", "species"), found["modes"]
        variables["wave_index"] = ("mode", "axis"), waves
    if snapshots:
        axes = ("run", "time", "species", *(f"x{i}" for i in range(lattice.dim)))
        variables["snapshots"] = (
            axes,
            found["snapshots"].reshape(found["counts"].shape + lattice.shape),
        )
    if count_events:
        variables["fired"] = ("run", "time", "process"), _fired(model, live, found["tallies"])
    coordinates = {"time": job.times, "species": list(model.species)}
    return Simulation(
        model,
        seed,
        xr.Dataset(
            variables,
            coordinates,
            {"kernel": kernel, "time": float(time), "samples": samples, "runs": runs},
        ),
    )


def _fired(model: Model, live: list[int], tallies: np.ndarray) -> np.ndarray:
    """The events since the sample before: of every reaction, then each species' hops."""
    reactions, species = len(model.reactions), len(model.species)
    fired = np.zeros((*tallies.shape[:2], reactions + species), np.int64)
    fired[:, 1:, [*range(reactions, reactions + species), *live]] = np.diff(tallies, axis=1)
    return fired


def _kernel_weights(model: Model) -> list[np.ndarray]:
    used = {reaction.partner.via for reaction in model.reactions if reaction.partner}
    weights = {name: model.kernels[name].weights(model).ravel() for name in used}
    return [weights[r.partner.via] if r.partner else np.zeros(0) for r in model.reactions]


def _check(
    model: Model, structure: Structure, time: float, modes: Sequence[Sequence[int]], kernel: str
) -> None:
    dim = model.lattice.dim
    model.require_mass_action("the continuous-time simulator")
    if any(model.value(limit).is_finite for limit in model.soft_capacity.values()):
        raise Refusal("a soft capacity can make a rate negative, so it cannot be simulated")
    if dim > 4:
        raise Refusal(f"the simulator covers d = 1 to 4, not d = {dim}")
    if not 0 < time < np.inf:
        raise Refusal(f"time must be positive and finite, not {time}")
    if kernel not in KERNELS:
        raise unknown("kernel", kernel, KERNELS)
    if kernel == "tree" and not structure.is_local:
        raise Refusal("non-local reactions run on the particle list only")
    for mode in modes:
        if np.shape(mode) != (dim,) or np.asarray(mode).dtype.kind not in "iu":
            raise Refusal(f"a mode needs {dim} whole numbers, not {mode}")


def require_memory(needed: float) -> None:
    """Refuse a job of this many bytes if it would not fit in the machine, or in its container."""
    memory = float("inf")
    with suppress(AttributeError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > 0.8 * memory:
        raise Refusal(
            f"this job needs about {needed / 1e9:.3g} GB of the {memory / 1e9:.3g} GB of memory; "
            "take a smaller size, or fewer runs or samples"
        )
