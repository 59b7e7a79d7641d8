"""The value of a parameter at which a species stops surviving."""

from dataclasses import dataclass

import numpy as np

from ...model import Model, Refusal
from ...model.display import Progress
from ...model.errors import unknown
from ...model.lattice import whole_number
from ...sim import simulate
from ...sim.runner import choose_seed, part_progress, part_seed
from ...sim.steps import simulate_steps
from .fits import Measured
from .measure import dynamics_for


@dataclass(frozen=True)
class Threshold:
    """Where about half of the runs survive `steps` steps on this lattice.

    The error is statistical. The critical point is the limit of large sizes and many steps.
    """

    parameter: str
    value: Measured
    survives: str  # "above" or "below"
    steps: int
    space: str
    seed: int


def extinction_threshold(
    model: Model,
    parameter: str,
    low: float,
    high: float,
    *,
    species: str | None = None,
    steps: int = 1000,
    runs: int = 8,
    halvings: int = 7,
    dynamics: str = "auto",
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Threshold:
    """The mean of `runs` independent bisections on the survival of `species`, or of all."""
    seed, dynamics = choose_seed(seed), dynamics_for(model, dynamics)
    runs, halvings = whole_number("runs", runs, 2), whole_number("halvings", halvings)
    if not -np.inf < low < high < np.inf:
        raise Refusal(f"the range of {parameter} must run from a lower to a higher finite value")
    if species not in (None, *model.species):
        raise unknown("species", str(species), model.species)
    watched, done, total = [species] if species else list(model.species), 0, runs * (halvings + 2)

    def survive(value: float, count: int) -> np.ndarray:
        nonlocal done
        trial, own = model.updated({parameter: value}), part_seed(seed, done)
        report = part_progress(progress, done / total, count / total)
        options = {"runs": count, "seed": own, "workers": workers, "progress": report}
        if dynamics == "steps":
            found = simulate_steps(trial, steps=steps, **options)
        else:
            found = simulate(trial, time=whole_number("steps", steps), samples=2, **options)
        done += count
        return found.data["counts"].sel(species=watched).values[:, -1].min(axis=1) > 0

    ends = [float(survive(value, runs).mean()) for value in (low, high)]
    if min(ends) > 0.25 or max(ends) < 0.75:
        raise Refusal(
            f"{ends[0]:.0%} of the runs survive at {parameter} = {low:g} and {ends[1]:.0%} at "
            f"{high:g}, so the range does not enclose a threshold"
        )
    above, guesses, width = ends[1] > ends[0], np.full(runs, (low + high) / 2), high - low
    for _ in range(halvings):
        width /= 2
        for guess, members in [(g, guesses == g) for g in np.unique(guesses)]:
            too_high = survive(float(guess), int(members.sum())) == above
            guesses[members] = guess + np.where(too_high, -width, width) / 2
    error = np.sqrt(guesses.var(ddof=1) / runs + width**2 / 12)
    value, side = Measured.of(guesses.mean(), error), "above" if above else "below"
    return Threshold(parameter, value, side, steps, str(model.lattice), seed)
