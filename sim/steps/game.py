"""A model as the plain arrays that the step kernels read.

The processes are the reactions, then one move for each species.
"""

from typing import NamedTuple

import numpy as np

from ...model import Model, Reaction, Refusal
from ...model.reactions import split_reaction
from ...model.rules import NEIGHBOUR, capacity
from .. import geometry

UNLIMITED = 2**31 - 1


class Game(NamedTuple):
    rates: np.ndarray  # [process], the propensity of one particle
    starter: np.ndarray  # [process], the species whose particles attempt it
    needs: np.ndarray  # [process, side, species]; side 0 is the starter's site, 1 the neighbour
    change: np.ndarray  # [process, side, species]
    growth: np.ndarray  # [process, side], the change summed over species
    weighted: np.ndarray  # [process], whether its neighbour is picked by the partners there
    repeat: np.ndarray  # [process], the chance that each further partner reacts too
    weights: np.ndarray  # [species], the sum of its propensities
    moves: np.ndarray  # see `geometry.moves`
    sites: int
    directions: int
    capacity: int
    exchange: bool


class Pairs(NamedTuple):
    """With one particle to a site, every attempt is a look-up on a pair of sites.

    A site's state is 0 if empty, else 1 + species. `cuts` divide [0, 1) into bands within which
    every species attempts one fixed process, or none. An entry is (band, state here, state there).
    """

    cuts: np.ndarray  # [band − 1]
    outcome: np.ndarray  # [entry], new state here | new state there << 8 | is an attempt << 16
    process: np.ndarray  # [entry], the process that fires, or −1


def arrange(model: Model) -> Game:
    _check(model)
    count, reactions, rules = len(model.species), model.reactions, model.rules
    rates = np.array(model.numbers([*(r.rate for r in reactions), *model.diffusion]))
    starter = np.array([*(first_reactant(model, r) for r in reactions), *range(count)], np.int64)
    needs, products = np.zeros((2, len(rates), 2, count), np.int64)
    for i, r in enumerate(reactions):
        if r.partner:
            needs[i, 1], products[i, 1] = r.partner.reactants, r.partner.products
        needs[i, 0], products[i, 0] = r.reactants - needs[i, 1], r.products - products[i, 1]
    needs[-count:, 0] = products[-count:, 1] = np.eye(count)
    weights, paired = np.bincount(starter, rates, count), needs[:, 1].any(axis=1)
    shares = np.divide(rates, weights[starter], out=np.zeros_like(rates), where=rates > 0)
    return Game(
        rates,
        starter,
        needs,
        products - needs,
        (products - needs).sum(axis=2),
        paired & (rules.neighbour == "weighted"),
        shares * paired * (rules.partners == "each"),
        weights,
        geometry.moves(model.lattice, 1),
        model.lattice.sites,
        2 * model.lattice.dim,
        int(min(capacity(model), UNLIMITED)),
        rules.moves == "exchange",
    )


def first_reactant(model: Model, reaction: Reaction) -> int:
    """The first reactant written without @neighbour is the one that attempts the reaction."""
    for name, site in split_reaction(reaction.text)[0][0]:
        if site is None:
            return model.species.index(name)
    raise Refusal(
        f"in Monte Carlo steps a particle starts each reaction; {reaction.text!r} has none"
    )


def _check(model: Model) -> None:
    if any(r.partner and r.partner.via != NEIGHBOUR for r in model.reactions):
        raise Refusal("Monte Carlo steps do not cover non-local kernels")
    if any(model.value(limit).is_finite for limit in model.soft_capacity.values()):
        raise Refusal("Monte Carlo steps do not cover soft capacities; use [rules] capacity")
    if model.lattice.dim > 4 or model.lattice.sites >= 2**28:
        raise Refusal("Monte Carlo steps cover d = 1 to 4, and fewer than 2²⁸ sites")
    if model.lattice.size < 2:
        raise Refusal("Monte Carlo steps need neighbours: take a size of at least 2")


def pair_table(game: Game) -> Pairs | None:
    """None where the rules need more than a look-up, or a band is too thin to resolve."""
    states, top, live = len(game.weights) + 1, game.weights.max(), game.rates > 0
    if game.capacity > 1 or game.weighted[live].any() or states > 16 or not live.any():
        return None
    # One 53-bit number picks site, direction and band; a band keeps at least 20 bits of it.
    if game.rates[live].min() / top < game.sites * game.directions * 2.0**-33:
        return None
    own = [np.flatnonzero(game.starter == s) for s in range(states - 1)]
    ends = [np.cumsum(game.rates[processes]) / top for processes in own]
    cuts = np.unique([end for row in ends for end in row if 0 < end < 1])
    shape = (len(cuts) + 1, states, states)
    outcome, process = np.zeros(shape, np.uint32), np.full(shape, -1)
    for band, here, there in np.ndindex(shape):
        after, attempt = (here, there), False
        if here:
            position = np.searchsorted(ends[here - 1], cuts[band - 1] if band else 0, "right")
            if attempt := bool(position < len(own[here - 1])):
                chosen = own[here - 1][position]
                if result := _outcome(game, chosen, here, there):
                    after, process[band, here, there] = result, chosen
        outcome[band, here, there] = after[0] | after[1] << 8 | attempt << 16
    return Pairs(cuts, outcome.ravel(), process.ravel())


def _outcome(game: Game, process: int, here: int, there: int) -> tuple[int, ...] | None:
    count = len(game.weights)
    if game.exchange and process >= len(game.rates) - count:
        return there, here
    before = np.eye(count + 1, dtype=int)[[here, there], 1:]
    after = before + game.change[process]
    if (before < game.needs[process]).any() or after.sum(axis=1).max() > 1:
        return None
    return tuple((after @ np.arange(1, count + 1)).tolist())
