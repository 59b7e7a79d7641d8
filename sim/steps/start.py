"""The initial state: exact numbers on sites that have room."""

import numpy as np

from ...model import Model
from ...model.rules import capacity


def starting_numbers(model: Model) -> np.ndarray | None:
    """The particles of each species to scatter, without the seed; None for a Poisson start."""
    limit, sites, seed = capacity(model), model.lattice.sites, model.rules.seed
    if model.start == "poisson" and limit == np.inf:
        return None
    scattered = np.array([name != seed for name in model.species])
    numbers, densities = (
        scattered * model.initial_counts(),
        scattered * model.numbers(model.initial),
    )
    room = limit * sites - bool(seed)
    if numbers.sum() > room or densities.sum() * sites > room - 0.5:
        # Rounding must neither overfill the lattice nor leave holes in a full one.
        numbers = np.diff(np.rint(np.cumsum(densities) / densities.sum() * room), prepend=0)
    return numbers.astype(np.int64)


def scatter(numbers: np.ndarray, room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """n[site, species], with each particle on a uniform choice of the sites that have room."""
    total = np.zeros(len(room), np.int64)
    while missing := numbers.sum() - total.sum():
        free = np.flatnonzero(total < room)
        thrown = np.bincount(free[rng.integers(len(free), size=missing)], minlength=len(room))
        total = np.minimum(total + thrown, room)
    species = rng.permutation(np.repeat(np.arange(len(numbers)), numbers))
    cells = np.repeat(np.arange(len(room)), total) * len(numbers) + species
    return np.bincount(cells, minlength=len(room) * len(numbers)).reshape(len(room), -1)
