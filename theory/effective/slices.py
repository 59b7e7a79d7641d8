"""The fluctuation integral on a grid of times, integrated one slice after another.

This reaches the Riccati equations by a second road. In the real coordinates z = (x, y), with
a = x + iy and ā = x − iy, the exponent is −Σ (zⱼᵀ M zⱼ − zⱼᵀ L zⱼ₋₁ − uᵀ zⱼ). Results hold to
first order in the step ε, and a name that ends in `_before` belongs to the slice j − 1.
"""

from functools import cache, reduce
from operator import add
from typing import Any

import sympy as sp

from ...model import Refusal
from .words import Column, Square, Symmetric, Words

EPSILON = sp.Symbol("epsilon")
LETTERS: dict[str, Any] = {
    name: kind(name)
    for kind, names in {
        Symmetric: "f g X",
        Square: "omega",
        Column: "J K Y Z a a_bar a_before x y x_before y_before",
    }.items()
    for name in names.split()
}
f, g, X, omega, J, K, Y, Z, a, a_bar, a_before, x, y, x_before, y_before = map(
    Words.of, LETTERS.values()
)


def hamiltonian(a_bar: Words, a: Words) -> Words:
    """The definition of f, g, ω and the sources."""
    return -1 * (a_bar.T @ omega @ a + a.T @ f @ a + a_bar.T @ g @ a_bar + J.T @ a + K.T @ a_bar)


def slice_action() -> Words:
    """Normal order puts each ā one step later than the a beside it. J acts on the new a."""
    energy = hamiltonian(a_bar, a_before) - J.T @ (a - a_before)
    return a_bar.T @ (a - a_before) + energy @ EPSILON


@cache
def real_slice_action() -> Words:
    """Terms in aⱼ₋₁ alone move up to their own slice, which leaves the sum unchanged."""
    action = slice_action()
    alone = action.substituted({LETTERS["a_bar"]: 0})
    action = action - alone + alone.substituted({LETTERS["a_before"]: a})
    real = {"a": x + y @ sp.I, "a_bar": x - y @ sp.I, "a_before": x_before + y_before @ sp.I}
    return action.substituted({LETTERS[name]: value for name, value in real.items()})


@cache
def blocks() -> tuple[Words, Words, Words]:
    """M, L and u, as words with 2 × 2 and 2 × 1 coefficients."""
    now, before = ([LETTERS[name + when] for name in "xy"] for when in ("", "_before"))
    units = [Words.of(sp.eye(2)[:, i]) for i in (0, 1)]
    slope = reduce(
        add, (e @ real_slice_action().gradient(v) for e, v in zip(units, now, strict=True))
    )

    def jacobian(vectors: list[Any]) -> Words:
        return reduce(add, (slope.jacobian(v) @ e.T for e, v in zip(units, vectors, strict=True)))

    return (
        jacobian(now) / 2,
        -1 * jacobian(before),
        -1 * slope.substituted(dict.fromkeys(now + before, 0)),
    )


@cache
def basis() -> dict[str, Any]:
    """The explicit matrices that multiply −εf and −εg in M, 1 in L, and εJ and εK in u."""
    M, L, u = blocks()

    def beside(block: Words, letter: Words, factor: Any) -> Any:
        return block.terms[next(iter(letter.terms))] / factor

    return {
        "Gamma1": beside(M, f, -EPSILON),
        "Gamma2": beside(M, g, -EPSILON),
        "Gamma3": L.terms[()],
        "mu1": beside(u, J, EPSILON),
        "mu2": beside(u, K, EPSILON),
    }


def coordinates(block: Any) -> dict[str, Any]:
    """Of an explicit matrix in that basis, which Γ₃ᵀ completes and which is orthogonal."""
    block = block if block.is_Matrix else block * sp.eye(2)
    if block.shape not in ((2, 2), (2, 1)):
        raise Refusal("beside letters, an explicit matrix must be 2 × 2 or 2 × 1")
    return {
        name: sp.expand((unit.H * block).trace() / (unit.H * unit).trace())
        for name, unit in (basis() | {"T(Gamma3)": basis()["Gamma3"].T}).items()
        if unit.shape == block.shape
    }


def eliminated(M: Words, L: Words, u: Words, W: Words, u_before: Words) -> tuple[Words, Words]:
    """The new M and u once the slice before is integrated out; W is the inverse of its M."""
    M0, W0, L0 = Symmetric("M"), Symmetric("W"), Square("L")
    z, z0, u0, u1 = map(Column, ("z", "z0", "u0", "u1"))
    now, before = Words.of(z), Words.of(z0)
    linear = now.T @ L0 @ before + before.T @ u1
    peak = Words.of(W0) @ linear.gradient(z0) / 2
    # At its peak, a Gaussian's exponent is half of the linear term.
    exponent = linear.substituted({z0: peak}) / 2 + now.T @ u0 - now.T @ M0 @ now
    slope, values = exponent.gradient(z), {M0: M, L0: L, u0: u, W0: W, u1: u_before}
    new_M, new_u = -1 * slope.jacobian(z) / 2, slope.substituted({z: 0})
    return new_M.substituted(values), new_u.substituted(values)


def first_order(words: Words) -> Words:
    return words.apply(lambda c: c.coeff(EPSILON, 0) + EPSILON * c.coeff(EPSILON, 1))


def powers(block: Words) -> list[Words]:
    """Those of N = 1 − block, from the first, which must come to an end at first order in ε."""
    found = [first_order(Words.of(1) - block)]
    while found[-1].terms:
        if len(found) > 5:
            raise Refusal("the series in this matrix does not end at first order in epsilon")
        found.append(first_order(found[-1] @ found[0]))
    return found


def inverse(block: Words) -> Words:
    """Of a multiple of the identity, plus terms whose series ends."""
    lead = block.terms.get((), sp.S.One)
    scale = 1 / (
        (lead.trace() / lead.rows if lead.is_Matrix else lead).subs(EPSILON, 0) or sp.S.One
    )
    return reduce(add, powers(block @ scale), Words.of(1)) @ scale


def log_determinant(block: Words) -> Any:
    return -sum(power.trace() / n for n, power in enumerate(powers(block), 1))


def accumulated() -> tuple[Words, Words]:
    """The M and u of a slice after all earlier ones are gone; `step` shows that the form lasts."""
    unit = basis()
    return blocks()[0] - X @ unit["Gamma2"], Y @ unit["mu1"] + Z @ unit["mu2"]


@cache
def step() -> tuple[Words, Words]:
    """The next slice's accumulated M and u."""
    M_before, u_before = accumulated()
    M, u = eliminated(*blocks(), inverse(M_before), u_before)
    return first_order(M), first_order(u)
