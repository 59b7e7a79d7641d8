"""A model as the plain arrays that the kernels read."""

from typing import NamedTuple

import numpy as np

from ..model import Model


class Tables(NamedTuple):
    rates: np.ndarray  # [reaction]
    reactants: np.ndarray  # [reaction, species]
    change: np.ndarray  # [reaction, species]
    starter: np.ndarray  # [reaction], the species whose particles attempt it; -1 at order 0
    hops: np.ndarray  # [species], the rate of leaving a site
    neighbours: np.ndarray  # [site, direction]


def tabulate(model: Model) -> Tables:
    lattice, shape = model.lattice, (len(model.reactions), len(model.species))
    reactants = np.array([r.reactants for r in model.reactions], np.int64).reshape(shape)
    change = np.array([r.change for r in model.reactions], np.int64).reshape(shape)
    # A consumed reactant is the best starter, as its list entry is then at hand.
    merit = (reactants > 0) * (1 + (change < 0))
    index = np.arange(lattice.sites, dtype=np.int32).reshape(lattice.shape)
    rolled = [np.roll(index, by, axis).ravel() for axis in range(lattice.dim) for by in (1, -1)]
    return Tables(
        np.array(model.numbers(r.rate for r in model.reactions), float),
        reactants,
        change,
        np.where(reactants.any(axis=1), merit.argmax(axis=1), -1),
        np.array(model.numbers(model.diffusion)) * (2 * lattice.dim * (lattice.size > 1)),
        np.stack(rolled, axis=1),
    )
