"""`simulate`: an ensemble of exact runs."""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..model import Model, Refusal
from ..model.errors import unknown
from ..model.lattice import whole_number
from .result import Simulation
from .runner import run_all
from .tables import tabulate
from .trajectory import ceiling, evolve, initial_state

KERNELS = ("auto", "list", "tree")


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
    modes: Sequence[Sequence[int]] = (),
    snapshots: bool = False,
    kernel: str = "auto",
    progress: Callable[[float], object] | None = None,
) -> Simulation:
    """Sample the master equation at `samples` equally spaced times, 0 and `time` included.

    Each of `modes` is an integer vector m, which records Σ n(x) exp(−iq·x) at q = 2πm/L.
    """
    model = model.updated(dim=dim, size=size)
    lattice, species = model.lattice, len(model.species)
    samples, runs = whole_number("samples", samples, 2), whole_number("runs", runs)
    seed = secrets.randbits(53) if seed is None else whole_number("seed", seed, 0)
    workers = min(runs, whole_number("workers", os.cpu_count() if workers is None else workers))
    _check(model, time, modes, kernel)
    kept, limit = lattice.sites if snapshots else 0, ceiling(model)
    results = 8 * runs * samples * species * (1 + 2 * len(modes) + kept)
    state = lattice.sites * (40 * (len(modes) + lattice.dim) + workers * (40 * species + 32))
    _check_room(model, results + state + 14 * workers * limit)

    tables, times = tabulate(model), np.linspace(0, float(time), samples)
    waves = np.array(modes, np.int64).reshape(len(modes), lattice.dim)
    positions = np.indices(lattice.shape).reshape(lattice.dim, -1)
    phases = np.exp(-2j * np.pi / lattice.size * (waves @ positions))
    counts = np.zeros((runs, samples, species), np.int64)
    amplitudes = np.zeros((runs, samples, len(modes), species), complex)
    frames = np.zeros((runs, samples, species, kept), np.int64)
    events, seconds = np.zeros(runs, np.int64), np.zeros(runs)
    amounts = model.initial_counts() if model.start == "exact" else model.numbers(model.initial)

    # An empty lattice compiles the kernels here, so that `kernel_seconds` leaves that out.
    idle = tables._replace(rates=0 * tables.rates)
    for name in KERNELS[1:] if kernel == "auto" else (kernel,):
        empty = np.zeros((lattice.sites, species), np.int64)
        first = (times[:2], counts[0], phases, amplitudes[0], frames[0])
        list(evolve(idle, empty, np.ones(4, np.uint64), first, name, limit))

    def job(run: int, rng: np.random.Generator) -> Iterator[float]:
        n, words = initial_state(model, rng, amounts), rng.bit_generator.random_raw(4)
        out = (times, counts[run], phases, amplitudes[run], frames[run])
        for report in evolve(tables, n, np.asarray(words), out, kernel, limit):
            fraction, events[run], seconds[run] = report
            yield fraction

    run_all(job, runs, seed, workers, progress)
    variables: dict[str, Any] = {
        "counts": (("run", "time", "species"), counts),
        "events": ("run", events),
        "kernel_seconds": ("run", seconds),
    }
    if len(modes):
        variables["modes"] = (("run", "time", "mode", "species"), amplitudes)
        variables["wave_index"] = (("mode", "axis"), waves)
    if snapshots:
        axes = ("run", "time", "species", *(f"x{i}" for i in range(lattice.dim)))
        variables["snapshots"] = (axes, frames.reshape(counts.shape + lattice.shape))
    data = xr.Dataset(variables, {"time": times, "species": list(model.species)})
    return Simulation(model, seed, data)


def _check(model: Model, time: float, modes: Sequence[Sequence[int]], kernel: str) -> None:
    dim = model.lattice.dim
    model.require_mass_action("the continuous-time simulator")
    if any(r.partner for r in model.reactions):
        raise Refusal("the simulator does not cover non-local reactions")
    if any(model.value(limit).is_finite for limit in model.soft_capacity.values()):
        raise Refusal("the simulator does not cover soft capacities")
    if dim > 4:
        raise Refusal(f"the simulator covers d = 1 to 4, not d = {dim}")
    if not 0 < time < np.inf:
        raise Refusal(f"time must be positive and finite, not {time}")
    if kernel not in KERNELS:
        raise unknown("kernel", kernel, KERNELS)
    for mode in modes:
        if np.shape(mode) != (dim,) or np.asarray(mode).dtype.kind not in "iu":
            raise Refusal(f"a mode needs {dim} whole numbers, not {mode}")


def _check_room(model: Model, needed: float) -> None:
    if model.lattice.sites * len(model.species) >= 1 << 30:
        raise Refusal("the lattice is too large: sites × species must stay below 2^30")
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if needed > 0.8 * memory:
            raise Refusal(
                f"this job may need {needed / 1e9:.3g} GB of {memory / 1e9:.3g} GB memory"
            )
