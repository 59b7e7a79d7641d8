"""The simulated side of a time course: how long, how many runs, and what is measured."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft
from scipy.optimize import linprog

from ..model import Model, Refusal
from ..sim import simulate
from ..theory.action import Action
from ..theory.dynamics import Evolution, follow
from ..theory.fixed_points import Flow
from .estimators import Estimate
from .plan import EVENTS, TOO_LONG

MOST_RUNS = 10_000
BATCH = 2**24  # counts held in snapshots at once
SETTLED = 0.02  # of a density's whole change


@dataclass(frozen=True)
class Observed:
    """`mean`, `stderr` and `variance` are as in `simulate`, by [time, species].

    No `stderr` is below one particle in one run, which is all that the runs resolve. `pairs`
    has the pair correlation at the last time, by distance along the axes.
    """

    runs: int
    mean: np.ndarray
    stderr: np.ndarray
    variance: np.ndarray
    pairs: dict[tuple[str, str], Estimate]
    events: int
    kernel_seconds: float


def observe(
    model: Model,
    times: np.ndarray,
    runs: int,
    seed: int,
    workers: int | None,
    progress: Callable[[float], None] | None,
) -> Observed:
    sites, species = model.lattice.sites, model.species
    step = max(workers or 2, BATCH // (len(times) * len(species) * sites))
    counts, products, events, seconds = [], [], 0, 0.0
    for begin in range(0, runs, step):
        size = min(step, runs - begin)
        batch = simulate(
            model,
            time=times[-1],
            samples=len(times),
            runs=size,
            seed=int(np.random.SeedSequence([seed, begin]).generate_state(1)[0]),
            workers=workers,
            snapshots=True,
            progress=progress and (lambda done, b=begin, n=size: progress((b + done * n) / runs)),
        )
        counts.append(batch.data["counts"].values)
        products.append(_products(batch.data["snapshots"].values[:, -1]))
        events, seconds = events + batch.events, seconds + batch.kernel_seconds
    totals, raw = np.concatenate(counts), np.concatenate(products)
    variance, last = totals.var(axis=0, ddof=1), totals[:, -1] / sites
    mean, offsets, pairs = last.mean(axis=0), last - last.mean(axis=0), {}
    for a, b in combinations_with_replacement(range(len(species)), 2):
        # The offsets' product, over runs − 1, makes up for the mean being estimated too.
        uniform = mean[a] * last[:, b] + mean[b] * offsets[:, a]
        values = raw[:, a, b] - (uniform - offsets[:, a] * offsets[:, b] / (runs - 1))[:, None]
        values[:, 0] -= last[:, a] * (a == b)
        error = values.std(axis=0, ddof=1) / runs**0.5
        pairs[species[a], species[b]] = Estimate(values.mean(axis=0), error)
    stderr = np.maximum(np.sqrt(variance / runs), 1 / runs) / sites
    return Observed(runs, totals.mean(axis=0) / sites, stderr, variance, pairs, events, seconds)


def _products(frames: np.ndarray) -> np.ndarray:
    """The mean of n(x) n′(x + r) over sites and directions: [run, species, species, r]."""
    size, total = frames.shape[-1], 0
    for axis in range(2, frames.ndim):
        waves = fft.rfft(np.moveaxis(frames, axis, -1).reshape(*frames.shape[:2], -1, size))
        total = total + np.einsum("ralk,rblk->rabk", waves, np.conj(waves)).real
    return fft.irfft(total, size)[..., : size // 2 + 1] / frames[0, 0].size / (frames.ndim - 2)


def default_runs(bare: Evolution) -> int:
    """As many as a third of the usual effort buys, going by the events of mean field."""
    model, densities = bare.model, np.transpose([*bare.mean.values()])
    lattice, rates = model.lattice, model.numbers(r.rate for r in model.reactions)
    activity = densities @ model.numbers(model.diffusion) * 2 * lattice.dim * (lattice.size > 1)
    for rate, reaction in zip(rates, model.reactions, strict=True):
        activity = activity + rate * np.prod(densities**reaction.reactants, axis=1)
    events = lattice.sites * (np.trapezoid(activity, bare.times) + densities.size)
    if 16 * events > TOO_LONG:
        raise Refusal(
            f"each run needs {events:.1g} events, so a comparison takes hours; take a shorter "
            "time or a smaller size, or ask for it with a number of runs"
        )
    return int(np.clip(EVENTS / 3 / events, 16, MOST_RUNS))


def dying_out(model: Model) -> str | None:
    """Why there is no stationary state, if it is because the rate equations lose a species."""
    try:
        Flow(Action(model)).destination()
    except Refusal as refusal:
        fate, found, _ = str(refusal).partition(" out: ")
        if not found or str(refusal).endswith("unstable"):
            return None
        # Rates exist that balance only if the reactions can cancel with positive fluxes.
        changes = np.transpose([r.change for r in model.reactions])
        balance = (
            changes.size
            and linprog(
                np.ones(changes.shape[1]),
                A_eq=changes,
                b_eq=np.zeros(len(changes)),
                bounds=(1, None),
            ).success
        )
        if balance:
            return (
                f"{fate} out at these rates and initial densities, being below the threshold for "
                "survival; other values could give a stationary state"
            )
        return f"{fate} out, so there is no stationary state"
    return None


def default_time(model: Model) -> float:
    """A round time by which the rate equations have all but settled."""
    flow = Flow(Action(model))
    span = 1 / (abs(flow.jacobian(flow.start + 1e-3)).max() or 1)
    well_mixed = model.updated(size=1) if model.start == "poisson" else model
    for _ in range(30):
        course = follow(well_mixed, span, 65, "mean-field")
        densities = np.transpose([*course.mean.values()])
        moving = (abs(densities - densities[-1]) > SETTLED * np.ptp(densities, axis=0)).any(axis=1)
        if not moving[32:].any():
            return float(f"{course.times[np.flatnonzero(moving).max(initial=0) + 1]:.1g}")
        span *= 2
    raise Refusal("the rate equations do not settle; give --time")
