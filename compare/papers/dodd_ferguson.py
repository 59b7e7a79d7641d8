"""Dodd and Ferguson's four models, with every method that reaches them beside a simulation.

Their supplement prints no parameters and no numbers, so the built-in models' own are used.
"""

from functools import partial

import numpy as np

from ...model import load
from ..course import compare_course
from .results import Effort, Number, Reproduction

# The model, its caption, the length of its course, and the runs by default.
CASES = {
    "bugs": ("Bugs that breed, die and compete, well mixed.", 5, 10_000),
    "sir": ("An SIR epidemic, well mixed.", 3, 10_000),
    "spatial-bugs": ("Bugs on a ring, competing through a top-hat kernel.", 10, 4000),
    "spatial-sir": ("An SIR epidemic on a ring, spreading through a Gaussian kernel.", 5, 4000),
}
FULL = 10  # times as many runs


def seconds(name: str, effort: Effort) -> float:
    return 3 + 6 * (FULL if effort.full else 1)


def _reproduce(name: str, effort: Effort) -> Reproduction:
    caption, time, runs = CASES[name]
    runs *= FULL if effort.full else 1
    result = compare_course(
        load(name), time, effort.seed, runs=runs, workers=effort.workers, progress=effort.progress
    )
    exact, species = result.methods.get("exact"), result.model.species[0]
    truth = exact.mean[species] if exact else result.simulation.mean[:, 0]
    errors = {m: abs(c.mean[species] - truth) for m, c in result.methods.items() if c is not exact}
    worst = errors["mean-field"].max()
    numbers = [
        Number(
            f"{method}: largest error in {species}",
            float(np.nanmax(error)),
            None if exact else float(result.simulation.stderr[np.nanargmax(error), 0]),
            status=f"{np.nanmax(error) / worst:.0%} of mean field's",
        )
        for method, error in errors.items()
    ]
    against = "the master equation" if exact else f"{runs} simulated runs"
    notes = [f"Errors are in particles per site, up to t = {time}, against {against}."]
    return Reproduction(name, caption, result.plot(), numbers, notes + result.warnings)


FIGURES = {name: partial(_reproduce, name) for name in CASES}
