"""The master equation on a set of states that follows the probability.

Probability that leaves the set is lost for good, so every probability that remains is a lower
bound and the loss bounds their total error (Munsky and Khammash's finite state projection).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, stats

from ...model import Model, Refusal
from .states import Moves, TooLarge

TOLERANCE = 1e-10  # the probability that may be lost in all
JUMPS = 200  # the steps of uniformisation in a stretch of time, where the set keeps changing
MAX_WORK = 3e10  # matrix entries used


@dataclass(frozen=True)
class Projection:
    """The master operator on these states."""

    moves: Moves
    states: np.ndarray

    @cached_property
    def rates(self) -> np.ndarray:
        return self.moves.rates(self.states)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        keys = self.moves.keys(self.states)
        return np.sort(keys), keys.argsort()

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The index of each key's state, or −1."""
        known, order = self._sorted
        places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[places] == keys, order[places], -1)

    @cached_property
    def targets(self) -> np.ndarray:
        """[state, move]"""
        known, order = self._sorted
        targets = np.empty(self.rates.shape, np.int32)
        targets[order] = self.find(self.moves.keys(self.moves.steps)[:, None] + known).T
        return targets

    @cached_property
    def exits(self) -> np.ndarray:
        """The rates of the moves that leave the set."""
        return self.rates * (self.targets < 0)

    @cached_property
    def fastest(self) -> float:
        return float(self.rates.sum(axis=1).max())

    @cached_property
    def chain(self) -> sparse.csr_array:
        """One step of the uniformised chain. It acts on the probabilities and, for each passive
        species, on them times the mean and the mean square of what it has gained."""
        chances, size = self.rates / (self.fastest or 1), len(self.states)

        def jumps(weights: np.ndarray) -> sparse.csr_array:
            source, move = np.nonzero((self.targets >= 0) & (chances * weights != 0))
            entries = chances[source, move] * weights[move], (self.targets[source, move], source)
            return sparse.csr_array(entries, shape=(size, size))

        step = jumps(np.ones(chances.shape[1])) + sparse.diags_array(1 - chances.sum(axis=1))
        count = 1 + 2 * self.moves.yields.shape[1]
        blocks: list[list] = [
            [step if i == j else None for j in range(count)] for i in range(count)
        ]
        for i, gain in zip(range(1, count, 2), self.moves.yields.T, strict=True):
            blocks[i][0], blocks[i + 1][0], blocks[i + 1][i] = map(jumps, (gain, gain**2, 2 * gain))
        return sparse.csr_array(sparse.block_array(blocks))

    def advance(self, vector: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
        """The vector after a span of time, and the time spent in each state."""
        mean = self.fastest * span
        if not mean:
            return vector, span * vector[0]
        steps = np.arange(int(mean + 9 * mean**0.5 + 20))
        weights, later = stats.poisson.pmf(steps, mean), stats.poisson.sf(steps, mean)
        flat, total, stay = vector.ravel(), np.zeros(vector.size), np.zeros(vector.shape[1])
        for weight, more in zip(weights / weights.sum(), later, strict=True):
            if weight > 1e-22:
                total += weight * flat
            stay += more * flat[: len(stay)]
            flat = self.chain @ flat
        return total.reshape(vector.shape), stay / self.fastest

    def beyond(self, stay: np.ndarray, span: float, least: float) -> np.ndarray:
        """The states outside that the escaped probability goes on to, while it exceeds `least`."""
        moves, states, flow = self.moves, self.states, stay[:, None] * self.exits
        found, seen = [states[:0]], set()
        while (flow > least).any():
            source, move = np.nonzero(flow > least)
            reached = states[source] + moves.steps[move]
            keys, first, same = np.unique(moves.keys(reached), True, True)
            new = (self.find(keys) < 0) & np.array([key not in seen for key in keys.tolist()])
            states, mass = reached[first[new]], np.bincount(same, flow[source, move])[new]
            found.append(states)
            seen.update(keys[new].tolist())
            moves.require_room(len(self.states) + len(seen))
            rates = moves.rates(states)
            if len(found) > 2 * (self.fastest * span + 10):
                break
            flow = rates * (mass / (rates.sum(axis=1) + 4 / span))[:, None]
        return np.concatenate(found)


def solve(
    model: Model, times: np.ndarray, patience: float = 1
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """At each time, the means and variances of the totals, and the probability lost.

    `patience` multiplies the work that is spent before giving up.
    """
    if any(model.value(limit).is_finite for limit in model.soft_capacity.values()):
        raise Refusal("a soft capacity makes some rates negative, so exact does not cover it")
    moves, now, work, jumps = Moves(model), 0.0, 0.0, JUMPS
    try:
        moves.require_room(1)
        states, p = moves.initial()
        vector = np.vstack([p, np.zeros((2 * moves.yields.shape[1], len(p)))])
        inside, lost = Projection(moves, states), max(0.0, 1 - p.sum())
        for end in times:
            while now < end:
                span = min(end - now, jumps / (inside.fastest or 1e-300))
                allowed, least = TOLERANCE / 2 * span / times[-1], 1.0
                jumps = min(2 * jumps, 100 * JUMPS)
                while True:
                    cost = (inside.chain.nnz + 5000) * inside.fastest
                    work += cost * span
                    ahead = cost * min(times[-1] - now, 10 * now)
                    if max(work, ahead / 2) > patience * MAX_WORK:
                        raise TooLarge(
                            f"the work is too large ({len(inside.states):,} states, with rates up "
                            f"to {inside.fastest:.3g})"
                        )
                    after, stay = inside.advance(vector, span)
                    if (leak := stay @ inside.exits.sum(axis=1)) <= allowed:
                        break
                    keep = np.ones(len(stay), bool)
                    if least == 1:  # on the first try, also let go of what has emptied
                        keep = np.maximum(vector[0], stay / span) > 1e-3 * allowed / len(stay)
                        lost, least = lost + vector[0, ~keep].sum(), 1e-2 * allowed / len(stay)
                    more = inside.beyond(stay, span, least)
                    inside = Projection(moves, np.concatenate([inside.states[keep], more]))
                    vector = np.pad(vector[:, keep], ((0, 0), (0, len(more))))
                    least, jumps = least / 10, JUMPS
                    span = min(span, 2 * JUMPS / inside.fastest)
                    allowed = TOLERANCE / 2 * span / times[-1]
                vector, lost = after, lost + leak
                now = end if span == end - now else now + span
            yield *_moments(moves, inside.states, vector), lost
    except TooLarge as cause:
        raise TooLarge(f"at t = {now:.4g} {cause}") from None


def _moments(moves: Moves, states: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    model, active = moves.model, moves.active
    vector, totals = vector / vector[0].sum(), moves.counts(states).sum(axis=1)
    poisson = model.start == "poisson"
    first = np.array(model.numbers(model.initial)) * model.lattice.sites
    mean = first if poisson else np.array(model.initial_counts(), float)
    variance, gained = mean * poisson, vector[1::2].sum(axis=1)
    mean[~active] += gained
    variance[~active] += vector[2::2].sum(axis=1) - gained**2
    mean[active] = vector[0] @ totals
    variance[active] = vector[0] @ (totals - mean[active]) ** 2
    return mean, variance
