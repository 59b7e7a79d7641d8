"""Where a decay starts, and the time before which it cannot be a power law."""

import math
from dataclasses import replace

import numpy as np

from ...model import Model, Refusal
from ...model.rules import capacity
from ...theory.critical import Transition
from ...theory.critical.classes import listed
from .runs import started


def microscopic_time(transition: Transition, model: Model) -> float:
    """A particle's life, or the time that a massive mode takes to relax if that is longer."""
    sector, found = transition.sector, transition.reduction
    state = found.state if found else transition.landscape.at({})
    if not found:
        density = model.numbers(model.initial)[sector.active[0]]
        loss = sum(float(model.value(r.rate)) * density ** (r.order - 1) for r in sector.reactions)
        return 1 / min(loss, state.spreading[0, 0] * min(density, 1) ** (2 / model.lattice.dim))
    critical = model.updated({found.parameter: found.value})
    turnover = max(
        float(critical.value(r.rate))
        * math.prod(
            n ** r.reactants[i]
            for i, n in zip(sector.background, state.densities[state.count :], strict=True)
        )
        for r in sector.branching
    )
    rates = abs(np.linalg.eigvals(state.jacobian).real)
    return 1 / min([turnover, *rates[rates > 1e-6 * turnover]])


def initial_state(transition: Transition, growth: float = 0) -> Model:
    """The absorbing state plus the critical mode, so that no massive mode has to relax first.

    `growth` is mean field's rate at the simulated value. Pure annihilation keeps the model's own
    start.
    """
    sector, found = transition.sector, transition.reduction
    model = sector.theory.source
    model = replace(model, rules=replace(model.rules, seed=None))
    if not found:
        if not any(model.value(model.initial[i]) for i in sector.active):
            raise Refusal(f"a decay needs an initial density of {listed(sector)}")
        return model
    couplings, names = found.couplings, sector.names(sector.kept)
    shape = np.array([found.number(share) for share in couplings.shape.values()])
    # Where saturation takes particles as fast as they branch, the decay starts at once.
    # Far above mean field's threshold it takes more of them, or the density would first rise.
    # A background that is disturbed so much overshoots.
    amplitude = max(found.number(couplings.noise), growth) / found.number(couplings.saturation)
    if found.state.densities.any():
        amplitude /= 6
    depleted = shape < 0
    amplitude = min([amplitude, *(found.state.densities[depleted] / -shape[depleted] / 2)])
    densities = found.state.densities + amplitude * shape
    densities /= max(1, densities.sum() / capacity(model))
    return started(model, dict(zip(names, densities, strict=True)))
