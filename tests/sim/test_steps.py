"""The step kernels against the exact chain of attempts, written out again from the rules."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from math import comb

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import build
from scipy.special import ive

import doipeliti as dp
from doipeliti.model.rules import with_rules
from doipeliti.sim.steps import simulate_steps, trajectory
from doipeliti.sim.steps.start import scatter

MU, SIGMA, LAMBDA = 0.5, 0.7, 2.0


def moved(state, *changes):
    sites = [list(site) for site in state]
    for x, s, by in changes:
        sites[x][s] += by
    return tuple(map(tuple, sites))


def attempt(state, limit, weighted, each, exchange):
    """(probability, next state) for predators 0 and prey 1 on a ring."""
    total = sum(a * (1 + MU + LAMBDA) + b * (1 + SIGMA) for a, b in state)
    for x, (a, b) in enumerate(state):
        sides = [(x + 1) % len(state), x - 1]
        yield a * MU / total, moved(state, (x, 0, -1))
        near = sum(state[y][1] for y in sides)
        for y in sides:
            room, prey = sum(state[y]) < limit, state[y][1]
            yield b * SIGMA / 2 / total, moved(state, (y, 1, room))
            for s, n in enumerate((a, b)):
                hop = (x, s, -1), (y, s, 1)
                if room or not exchange:
                    yield n / 2 / total, moved(state, *hop) if room else state
                    continue
                for z, m in enumerate(state[y]):
                    yield n / 2 / total * m / limit, moved(state, *hop, (y, z, -1), (x, z, 1))
            chance = a * LAMBDA / total * (prey / near if weighted and near else 0.5)
            more, p = (prey - 1 if each and prey else 0), LAMBDA / (1 + MU + LAMBDA)
            for k in range(more + 1):
                eaten = (k + 1) * (prey > 0)
                share = comb(more, k) * p**k * (1 - p) ** (more - k)
                yield chance * share, moved(state, (y, 0, eaten), (y, 1, -eaten))


@cache
def after_a_step(start, *rules):
    chances = {start: 1.0}
    for _ in range(sum(map(sum, start))):
        following = defaultdict(float)
        for state, chance in chances.items():
            for p, result in attempt(state, *rules) if any(map(any, state)) else [(1, state)]:
                if p:
                    following[result] += chance * p
        chances = following
    return chances


def observables(states, starts):
    """Totals, and the overlaps of each species with each: next door, and at the start."""
    n = np.array(states, float)
    pairs = [np.einsum("...xs,...xz->...sz", n, m) for m in (n, np.roll(n, 1, -2), starts)]
    return np.concatenate([n.sum(-2), *(pair.reshape(-1, 4) for pair in pairs)], axis=-1)


def largest_z(frames, rules):
    @cache
    def expected(start):
        chances = after_a_step(start, *rules)
        return np.array([*chances.values()]) @ observables([*chances], start)

    starts = [tuple(map(tuple, frame.tolist())) for frame in frames[:, 0]]
    gaps = observables(frames[:, 1], frames[:, 0]) - [expected(start) for start in starts]
    gaps = gaps[:, gaps.std(axis=0) > 1e-9]
    return abs(gaps.mean(axis=0) / gaps.std(axis=0)).max() * len(gaps) ** 0.5


@pytest.mark.parametrize(
    ("kernel", "rules", "wrong"),
    [
        ("list", (3, True, True, False), (3, True, False, False)),
        ("list", (2, False, False, True), (2, True, False, True)),
        ("table", (1, False, False, False), (1, True, False, False)),
        ("table", (1, True, True, False), (1, False, False, False)),
        ("table", (1, False, False, True), (1, False, False, False)),
    ],
)
def test_a_step_follows_the_exact_chain_and_no_other(kernel, rules, wrong):
    limit, weighted, each, exchange = rules
    size, prey = (4, 2) if limit == 1 else (3, 3)
    model = with_rules(
        dp.load("predator-prey"),
        neighbour="weighted" if weighted else "uniform",
        partners="each" if each else "one",
        moves="exchange" if exchange else "hop",
    ).updated(
        {"K": limit, "sigma": SIGMA, "lambda": LAMBDA}, {"A": f"1/{size}", "B": f"{prey}/{size}"}
    )
    found = simulate_steps(
        model,
        dim=1,
        size=size,
        steps=1,
        runs=2000,
        snapshots=[0, 1],
        kernel=kernel,
        seed=1,
        workers=1,
    )
    frames = found.data["snapshots"].values.swapaxes(2, 3)
    assert largest_z(frames, rules) < 4
    assert largest_z(frames, wrong) > 5


@pytest.mark.parametrize("kernel", ["auto", "list", "table"])
def test_the_exact_coalescence_curve(kernel):
    found = simulate_steps(
        dp.load("coagulation"), size=8000, steps=300, runs=24, seed=1, kernel=kernel
    )
    steps = [1, 3, 10, 100, 300]
    scaled = 2 * found.data["clock"].values[:, steps]  # 4Dt, with D = 1/2 to each side
    ratio = found.data["counts"].values[:, steps, 0] / 8000 / (ive(0, scaled) + ive(1, scaled))
    assert (abs(ratio.mean(axis=0) - 1) < 4 * ratio.std(axis=0) / 24**0.5).all()


@pytest.mark.parametrize("kernel", ["list", "table"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_seed_grows_to_every_neighbour_alike_and_wraps(kernel, dim):
    model = with_rules(dp.load("restricted-birth").updated({"K": 1, "D": 0}), seed="A")
    runs = simulate_steps(
        model, dim=dim, size=3, steps=60, runs=300, snapshots=[1, 60], kernel=kernel, seed=1
    )
    first, last = runs.data["snapshots"].values[:, :, 0].sum(axis=0)
    distance = abs(np.indices(first.shape) - 1).sum(axis=0)
    assert first[distance == 0] == 300 and not first[distance > 1].any()
    assert (abs(first[distance == 1] - 150 / dim) < 4 * (150 / dim) ** 0.5).all()
    assert (last == 300).all()


@pytest.mark.parametrize("kernel", ["list", "table"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_weighted_rule_picks_evenly_among_the_neighbours_with_prey(kernel, dim):
    """A lone predator is spent on its first prey, so the one that goes shows its choice."""
    start = {"A": f"1/{4**dim}", "B": "1/2"}
    model = build(["A + B@neighbour -> 0 : 1"], start, {}, dim=dim, size=4)
    model = with_rules(model, capacity=1, neighbour="weighted")
    found = simulate_steps(model, steps=1, runs=1500, snapshots=[0, 1], kernel=kernel, seed=1)
    gaps = []
    for (predator, prey), (_, left) in found.data["snapshots"].values:
        near = np.array([np.roll(predator, way, axis) for axis in range(dim) for way in (1, -1)])
        offered, taken = ((near * n).reshape(2 * dim, -1).sum(axis=1) for n in (prey, prey - left))
        assert taken.sum() == (prey - left).sum() == offered.any()
        gaps.append(taken - offered / max(1, offered.sum()))
    assert (abs(np.mean(gaps, axis=0)) < 4 * np.std(gaps, axis=0) / len(gaps) ** 0.5).all()


def test_reference_densities_of_birth():
    model = dp.load("restricted-birth")
    found = simulate_steps(model, steps=20, runs=40, seed=1)
    for step, reference in ((10, 1.331), (20, 1.619)):
        assert abs(found.mean["A"][step] - reference) < 3 * np.hypot(0.001, found.stderr["A"][step])
    free = simulate_steps(model.updated({"K": "inf", "sigma": 1}), steps=5, runs=20, seed=1)
    assert abs(free.mean["A"][5] - 1.5**5) < 4 * free.stderr["A"][5]


def test_particles_go_to_uniform_sites_with_room_not_to_uniform_slots():
    rng, room = np.random.default_rng(1), np.array([2, 2])
    together = Counter(scatter(np.array([2]), room, rng).max() for _ in range(2000))[2] / 2000
    assert abs(together - 1 / 2) < 4 * 0.5 / 2000**0.5  # slots would give 1/3


@pytest.mark.parametrize(("name", "size"), [("rock-paper-scissors", 10), ("predator-prey", 15)])
def test_a_full_start_is_full_whatever_the_rounding(name, size):
    found = simulate_steps(dp.load(name), size=size, steps=1, snapshots=[0], seed=1)
    assert (found.data["snapshots"].sum("species") == 1).all()


@pytest.mark.parametrize("kernel", ["list", "table"])
def test_full_and_empty_lattices_end(kernel):
    def last(model):
        found = simulate_steps(model, size=8, steps=10**5, snapshots=[10**5], kernel=kernel, seed=1)
        assert (
            np.isfinite(found.data["clock"]).all() and (found.data["clock"].diff("time") >= 0).all()
        )
        return int(found.data["counts"][0, -1].sum()), int(found.data["snapshots"].sum())

    assert last(dp.load("restricted-birth").updated({"K": 1}, {"A": 0.1})) == (64, 64)
    assert last(dp.load("coagulation").updated(initial={"A": 0})) == (0, 0)
    assert last(with_rules(build(["A -> 0 : 1"], {"A": 1}, {"A": 1}), capacity=1)) == (0, 0)


@pytest.mark.parametrize("name", ["predator-prey", "may-leonard"])
def test_a_seed_fixes_the_runs_whatever_the_workers_snapshots_and_epochs(name, monkeypatch):
    def counts(**options):
        found = simulate_steps(dp.load(name), size=20, steps=40, runs=3, seed=5, **options)
        return found.data["fired"].values

    assert (counts(workers=1) == counts(workers=2, snapshots=[3, 4, 17])).all()
    # "auto" changes kernel between epochs, so only a fixed kernel can ignore their length.
    plain = {kernel: counts(kernel=kernel) for kernel in ("list", "table")}
    monkeypatch.setattr(trajectory, "LIST_EPOCH", 97)
    monkeypatch.setattr(trajectory, "TABLE_EPOCH", 97)
    assert all((fired == counts(kernel=kernel)).all() for kernel, fired in plain.items())


@st.composite
def games(draw):
    terms = st.lists(st.sampled_from(["A", "B", "C", "A@neighbour", "B@neighbour"]), max_size=3)
    reactions = ["C -> C : 0", "A + B -> A + B : 0"]
    for _ in range(draw(st.integers(1, 4))):
        left, right = [draw(st.sampled_from("ABC")), *draw(terms)[:2]], draw(terms)
        reactions.append(
            f"{' + '.join(left)} -> {' + '.join(right) or 0} : {draw(st.integers(1, 9))}/3"
        )
    limit = draw(st.integers(1, 4))
    start = {s: f"{limit * draw(st.integers(0, 4))}/12" for s in "ABC"}
    hops = {s: draw(st.integers(0, 1)) for s in "ABC"}
    return with_rules(
        build(reactions, start, hops, dim=draw(st.integers(1, 3)), size=draw(st.integers(2, 6))),
        capacity=limit,
        moves=draw(st.sampled_from(["hop", "exchange"])),
        neighbour=draw(st.sampled_from(["uniform", "weighted"])),
        partners=draw(st.sampled_from(["one", "each"])),
    )


@settings(max_examples=80)
@given(games())
def test_any_game_keeps_its_books(model):
    found = simulate_steps(model, steps=40, snapshots=range(0, 41, 10), seed=1)
    counts, fired, frames = (found.data[key].values[0] for key in ("counts", "fired", "snapshots"))
    change = np.array([r.change for r in model.reactions])
    assert (np.diff(counts, axis=0) == fired[1:, : len(change)] @ change).all()
    assert (frames.reshape(5, 3, -1).sum(axis=2) == counts[::10]).all()
    assert frames.min() >= 0 and frames.sum(axis=1).max() <= model.value(model.rules.capacity)
    assert found.attempts <= counts[:-1].sum()


def test_a_step_has_as_many_attempts_as_particles():
    for name in ("predator-prey", "may-leonard"):
        found = simulate_steps(dp.load(name), size=30, steps=10, seed=1)
        assert found.attempts == found.data["counts"][0, :-1].sum()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (build(["0 -> A : 1"], {}, size=4), {}, "a particle starts each reaction"),
        (dp.load("coagulation"), {"size": 1}, "at least 2"),
        (dp.load("coagulation"), {"snapshots": [3]}, "beyond the last step"),
        (dp.load("restricted-birth"), {"kernel": "table"}, "capacity 1"),
        (dp.load("coagulation"), {"runs": 10**12}, "memory"),
        (replace(dp.load("coagulation"), soft_capacity={"A": sp.Integer(5)}), {}, "soft"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(dp.Refusal, match=message):
        simulate_steps(model, steps=2, **options)


def test_an_explosion_is_refused(monkeypatch):
    monkeypatch.setattr("doipeliti.sim.steps.ensemble.CEILING", 1e4)
    with pytest.raises(dp.Refusal, match="explodes"):
        simulate_steps(
            dp.load("restricted-birth").updated({"K": "inf"}), size=5, steps=1000, seed=1
        )
