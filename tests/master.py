"""A truncated master operator on a small lattice, sharing no code with the simulator."""

from itertools import product
from math import perm, prod

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import expm_multiply


def distribution(model, start, time, most):
    """Probabilities of flat [species, site] states; beyond `most` particles they are lost."""
    size, dim = model.lattice.size, model.lattice.dim
    sites = list(product(range(size), repeat=dim))
    rates, hops = model.numbers(r.rate for r in model.reactions), model.numbers(model.diffusion)

    def ways(reaction, n, x):
        on_site = prod(map(perm, n[:, x], reaction.reactants))
        if not (partner := reaction.partner):
            return on_site
        weights = model.kernels[partner.via].weights(model)
        here = prod(map(perm, n[:, x], np.subtract(reaction.reactants, partner.reactants)))
        return sum(
            weights[tuple(np.subtract(there, sites[x]) % size)]
            * (on_site if y == x else here * prod(map(perm, n[:, y], partner.reactants)))
            for y, there in enumerate(sites)
        )

    def moves(state):
        n = np.reshape(state, (len(hops), -1))
        for x, site in enumerate(sites):
            for reaction, rate in zip(model.reactions, rates, strict=True):
                after = n.copy()
                after[:, x] += reaction.change
                yield after, rate * ways(reaction, n, x)
            for s, axis, step in product(range(len(hops)), range(dim), (1, -1)):
                to = tuple((c + step * (a == axis)) % size for a, c in enumerate(site))
                after = n.copy()
                after[s, x] -= 1
                after[s, sites.index(to)] += 1
                yield after, hops[s] * n[s, x]

    states, entries = list(start), []
    index = {state: i for i, state in enumerate(states)}
    for i, state in enumerate(states):
        for after, rate in moves(state):
            entries.append((-rate, i, i))
            if rate and after.sum() <= most:
                key = tuple(after.ravel().tolist())
                if key not in index:
                    index[key] = len(states)
                    states.append(key)
                entries.append((rate, index[key], i))
    values, rows, columns = zip(*entries, strict=True)
    operator = coo_array((values, (rows, columns)), shape=(len(states),) * 2).tocsc()
    p = np.zeros(len(states))
    p[: len(start)] = list(start.values())
    return dict(zip(states, expm_multiply(operator * time, p), strict=True))
