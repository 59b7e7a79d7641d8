"""Recognising mass action in a rate law, however its algebra is spelt."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb, prod
from typing import Any

import sympy as sp

from .errors import Refusal
from .limits import MAX_ORDER, at_most

MAX_TERMS = 1000


@dataclass(frozen=True)
class Term:
    """`coefficient` times a power, or a falling factorial, of each species."""

    coefficient: Any
    orders: tuple[int, ...]
    powers: bool  # whether X² stands somewhere for X (X − 1)


def terms(law: Any, species: Sequence[sp.Symbol]) -> Iterator[tuple[Term, ...]]:
    """A law as one term, if it is one, and then as a sum of two, if it is that."""
    if not species:
        yield (Term(law, (), False),)
        return
    at_most(MAX_TERMS, _length(law), "terms in the rate law once it is multiplied out")
    if not law.is_polynomial(*species):
        at_most(50, _length(law), "terms in a rate law that is not a polynomial")
        law = sp.cancel(law)
    if not law.is_polynomial(*species):
        raise Refusal("not mass action: it is not a polynomial in the species")
    polynomial = sp.Poly(law, *species)
    splits = list(_leading(polynomial))
    yield from ((term,) for term, rest in splits if rest.is_zero)
    pairs = [(a, b) for a, rest in splits for b, left in _leading(rest) if left.is_zero]
    raised = any(part.base in species and part.exp != 1 for part in law.atoms(sp.Pow))

    def oddness(pair: tuple[Term, Term]) -> tuple[int, bool]:
        """a X² − b X is also a X (X − 1) − (b − a) X. Take what the author wrote."""
        length = sum(_length(term.coefficient) for term in pair)
        return length, any(term.powers for term in pair) != raised

    if pairs:
        yield min(pairs, key=oddness)


def _leading(polynomial: Any) -> Iterator[tuple[Term, Any]]:
    """The term of highest order in each convention, with what is left without it."""
    # SymPy 1.14 cannot order the terms itself when its polynomials are FLINT's.
    orders, coefficient = max(polynomial.terms(), key=lambda term: (sum(term[0]), term[0]))
    at_most(MAX_ORDER, sum(orders), "reactants")
    tidy = sp.factor_terms(coefficient)
    for shapes in product(*([sp.ff, sp.Pow] if n > 1 else [sp.Pow] for n in orders)):
        factors = [*zip(shapes, polynomial.gens, orders, strict=True)]
        term = sp.Poly(coefficient * prod(shape(x, n) for shape, x, n in factors), *polynomial.gens)
        powers = any(shape is sp.Pow and n > 1 for shape, _, n in factors)
        yield Term(tidy, orders, powers), polynomial - term


def _length(expression: Any) -> int:
    """About how many terms SymPy would meet in multiplying an expression out."""
    parts = [_length(part) for part in expression.args]
    if expression.is_Pow and expression.exp.is_Rational:
        n = int(abs(expression.exp)) + (not expression.exp.is_Integer)
        return comb(min(parts[0], MAX_TERMS + 1) + n - 1, n)
    if not expression.is_Mul:
        return sum(parts) or 1
    lengths, degrees = [], Counter()  # X (X − 1) (X − 2) grows by one term with each factor
    for factor, length in zip(expression.args, parts, strict=True):
        if factor.is_Add and (rest := factor.as_coeff_Add()[1]).is_Symbol:
            degrees[rest] += 1
        else:
            lengths.append(length)
    return prod(lengths) * prod(degree + 1 for degree in degrees.values())
