"""The master operator of one or two sites, built from the reactions alone."""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import eigs


class Master:
    """`states[index, site × species]`; moves that would leave these states are dropped."""

    def __init__(self, model, states):
        sites, count = model.lattice.sites, len(model.species)
        self.states = states = np.array(states)
        self.counts = states.reshape(len(states), sites, count)
        base = states.max() + 8
        keys = (states + 4) @ base ** np.arange(sites * count)
        order = keys.argsort()
        rows, columns, rates = [], [], []

        def add(change, propensity):
            wanted = keys + change.ravel() @ base ** np.arange(sites * count)
            found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
            inside = np.flatnonzero((keys[found] == wanted) & (propensity > 0))
            rows.extend([found[inside], inside])
            columns.extend([inside, inside])
            rates.extend([propensity[inside], -propensity[inside]])

        for site, here in enumerate(np.eye(sites, dtype=int)):
            n = self.counts[:, site]
            for reaction in model.reactions:
                propensity = np.full(len(n), float(model.value(reaction.rate)))
                for species, power in enumerate(reaction.reactants):
                    for step in range(power):
                        propensity *= n[:, species] - step
                add(np.outer(here, reaction.change), propensity)
            for species, hop in enumerate(model.numbers(model.diffusion) * (sites - 1)):
                add(np.outer(1 - 2 * here, np.arange(count) == species), 2 * hop * n[:, species])
        entries = np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))
        self.operator = sparse.csc_array(entries, shape=(len(states),) * 2)

    @classmethod
    def up_to(cls, model, total):
        """Every state with at most `total` particles."""
        slots = model.lattice.sites * len(model.species)
        states = np.indices([total + 1] * slots, np.int16).reshape(slots, -1).T
        return cls(model, states[states.sum(axis=1) <= total].astype(int))

    @cached_property
    def spectrum(self):
        """The slowest eigenvalues and their vectors."""
        if len(self.states) < 200:
            return np.linalg.eig(self.operator.toarray())
        start = np.ones(len(self.states))
        if self.counts[0].size <= 2:  # factorising is cheap in few dimensions
            return eigs(self.operator, 8, sigma=0.01, v0=start)
        return eigs(self.operator.tocsr(), 5, which="LR", v0=start, ncv=30, tol=1e-10)

    def stationary(self):
        values, vectors = self.spectrum
        weights = vectors[:, abs(values).argmin()]
        return (weights / weights.sum()).real

    def densities(self):
        return self.stationary() @ self.counts.mean(axis=1)

    def rate(self, near):
        """The relaxation rate closest to `near`."""
        return -self.spectrum[0][abs(self.spectrum[0] + near).argmin()]
