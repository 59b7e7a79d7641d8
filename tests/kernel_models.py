"""Models with kernels, and rings written out as well-mixed networks of sites × species."""

from hypothesis import strategies as st

import doipeliti as dp

TABLE = '{ shape = "table", weights = [1, 2, 0.5] }'


def reaching(reactions, initial, diffusion, size, kernel=TABLE, dim=1, start="poisson", more=""):
    """A model whose kernel is called k."""
    lines = [f"reactions = {list(reactions)}", f"start = '{start}'"]
    for name, entries in (("initial", initial), ("diffusion", diffusion)):
        lines += [f"[{name}]", *(f"{key} = {value}" for key, value in entries.items())]
    lines += ["[kernels]", f"k = {kernel}", "[lattice]", f"dim = {dim}", f"size = {size}", more]
    return dp.loads("\n".join(lines))


def predators(size):
    """Non-local predation, births and crowding, with a reaction of third order."""
    reactions = ["0 -> A : 3", "0 -> B : 6", "A -> 0 : 1", "B@k -> B@k + B : 0.3", "B -> 0 : 0.6"]
    reactions += ["B + A@k -> A + A@k : 0.05", "2 B + B@k -> B + B@k : 0.002"]
    return reaching(reactions, {"A": 5, "B": 9}, {"A": 0.8, "B": 0.3}, size)


def written_out(model):
    """Species A at site 2 is A_2. No wave vector or convolution is left in such a model."""
    size, lines = model.lattice.size, []

    def side(*groups):
        terms = (
            f"{n} {name}_{x % size}"
            for counts, x in groups
            for name, n in zip(model.species, counts, strict=True)
            if n
        )
        return " + ".join(terms) or "0"

    for x in range(size):
        for r in model.reactions:
            there = r.partner.reactants if r.partner else [0] * len(model.species)
            weights = model.kernels[r.partner.via].weights(model) if r.partner else [1]
            left, right = (
                [n - m for n, m in zip(counts, there, strict=True)]
                for counts in (r.reactants, r.products)
            )
            lines += [
                f"{side((left, x), (there, y))} -> {side((right, x), (there, y))} : "
                f"{model.value(r.rate)} * {weight:.17g}"
                for y, weight in enumerate(weights, x)
            ]
        for name, hop in zip(model.species, model.diffusion, strict=True):
            lines += [
                f"{name}_{x} -> {name}_{(x + s) % size} : {model.value(hop)}" for s in (1, -1)
            ]
    starts = zip(model.species, model.numbers(model.initial), strict=True)
    initial = "".join(f"{name}_{x} = {n}\n" for name, n in starts for x in range(size))
    return dp.loads(f"reactions = {lines}\n[initial]\n{initial}")


@st.composite
def rings(draw):
    """Open networks on three sites, with partners that a random table finds."""
    species = "AB"[: draw(st.integers(1, 2))]
    tenths, some = st.integers(1, 20).map(lambda n: n / 10), st.sampled_from(species)
    reactions = [f"0 -> {s} : 8 * {draw(tenths)}" for s in species]
    reactions += [f"{s} -> 0 : 0.5 + {draw(tenths)}" for s in species]
    for _ in range(draw(st.integers(1, 2))):
        here = draw(st.lists(some, min_size=1, max_size=2))
        there = [f"{s}@k" for s in draw(st.lists(some, min_size=1, max_size=2))]
        after = draw(st.lists(some, max_size=len(here)))
        rate = f"{draw(tenths)} / 12^{len(here + there) - 1}"
        reactions.append(f"{' + '.join(here + there)} -> {' + '.join(after + there)} : {rate}")
    kernel = f'{{ shape = "table", weights = [{draw(tenths)}, {draw(tenths)}] }}'
    hops = {s: draw(tenths) for s in species}
    return reaching(reactions, dict.fromkeys(species, 8), hops, 3, kernel)
