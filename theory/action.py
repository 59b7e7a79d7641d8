"""From reactions to the Doi–Peliti action, and the equations that can be read off it.

A Hamiltonian here is the normal-ordered term of one site; an action is its density.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from ..model import Model
from .notation import Notation, dt, laplacian, pairs

Kind = tuple[int, int]  # a vertex's numbers of response legs and of field legs
Legs = tuple[tuple[int, ...], tuple[int, ...]]  # the species on those legs, in rising order


@dataclass(frozen=True)
class Langevin:
    """∂ₜφᵢ = driftᵢ + ζᵢ in Itô's sense, with ⟨ζᵢ ζⱼ⟩ = noiseᵢⱼ δ(x − x′) δ(t − t′)."""

    drift: tuple[sp.Expr, ...]
    noise: sp.Matrix


@dataclass(frozen=True)
class Action:
    """Every stage that needs no fixed point."""

    model: Model

    def __post_init__(self) -> None:
        self.model.require_mass_action("the field theory")

    @cached_property
    def notation(self) -> Notation:
        return Notation(self.model)

    def _finite(self, expression: Any) -> Any:
        infinite = {s: v for s in expression.free_symbols if (v := self.model.value(s)).is_infinite}
        return expression.xreplace(infinite)

    @cached_property
    def diffusion(self) -> tuple[Any, ...]:
        return tuple(self._finite(rate) for rate in self.model.diffusion)

    @cached_property
    def hamiltonian(self) -> Any:
        return self.restricted_hamiltonian(lambda filling: 1 - filling)

    def restricted_hamiltonian(self, restriction: Callable[[Any], Any]) -> Any:
        """Σ rate (a†ʳ − a†ᵖ) aʳ over the reactions r → p: the loss term minus the gain term.

        One that adds to a species of capacity ρ is multiplied by restriction(a† a / ρ).
        """
        hatted, fields, terms = self.notation.hatted, self.notation.fields, []
        limits = [self.model.soft_capacity.get(name, sp.oo) for name in self.model.species]
        fillings = [
            h * f * self._finite(1 / rho) for h, f, rho in zip(hatted, fields, limits, strict=True)
        ]
        for reaction in self.model.reactions:
            if self.model.value(reaction.rate) != 0:
                move = _monomial(hatted, reaction.reactants) - _monomial(hatted, reaction.products)
                room = _monomial(
                    [*map(restriction, fillings)], [int(c > 0) for c in reaction.change]
                )
                rate = self._finite(reaction.rate) * _monomial(fields, reaction.reactants)
                terms.append(rate * sp.factor_terms(move) * room)
        return sp.Add(*terms)

    @cached_property
    def hopping(self) -> Any:
        """The Hamiltonian of one bond: the reactions Xᵢ → Xⱼ and Xⱼ → Xᵢ for each species."""
        by_species = self.notation.by_species
        hatted = [by_species(f"{{}}_hat_{s}", rf"\hat{{{{{{}}}}}}_{s}") for s in "ij"]
        fields = [by_species(f"{{}}_{s}", f"{{{{{{}}}}}}_{s}") for s in "ij"]
        return sp.Add(
            *(
                sp.factor(
                    sum(rate * (hatted[i][n] - hatted[1 - i][n]) * fields[i][n] for i in (0, 1))
                )
                for n, rate in enumerate(self.diffusion)
            )
        )

    def _kinetic(self, left: Sequence[Any]) -> Any:
        terms = zip(left, self.notation.fields, self.diffusion, strict=True)
        return sp.Add(*(other * (dt(field) - D * laplacian(field)) for other, field, D in terms))

    @cached_property
    def action(self) -> Any:
        return self._kinetic(self.notation.hatted) + self.hamiltonian

    @cached_property
    def shifted_hamiltonian(self) -> Any:
        shift = pairs(self.notation.hatted, (1 + field for field in self.notation.responses))
        return self.hamiltonian.xreplace(shift)

    @cached_property
    def shifted_action(self) -> Any:
        """The action at â = 1 + ã. The total derivatives cancel its boundary terms."""
        return self._kinetic(self.notation.responses) + self.shifted_hamiltonian

    def vertices(self, kind: Kind) -> dict[Legs, Any]:
        """The non-zero derivatives of −H at φ̃ = 0, as functions of the fields."""
        responses, fields = self.notation.responses, self.notation.fields
        return {
            (outgoing, incoming): vertex
            for outgoing, part in _derivatives(
                -self.shifted_hamiltonian, responses, kind[0]
            ).items()
            for incoming, vertex in _derivatives(
                sp.expand_mul(part.xreplace(dict.fromkeys(responses, sp.S.Zero))), fields, kind[1]
            ).items()
        }

    @cached_property
    def rate_equations(self) -> tuple[Any, ...]:
        """The time derivative of each density in mean field."""
        terms = self.vertices((1, 0))
        return tuple(terms.get(((i,), ()), sp.S.Zero) for i in range(len(self.model.species)))

    @cached_property
    def langevin(self) -> Langevin | None:
        """None where the action is more than quadratic in the response fields."""
        if sp.Poly(self.shifted_hamiltonian, *self.notation.responses).total_degree() > 2:
            return None
        noise = sp.zeros(len(self.model.species))
        for ((i, j), _), term in self.vertices((2, 0)).items():
            noise[i, j] = noise[j, i] = term
        terms = zip(self.rate_equations, self.diffusion, self.notation.fields, strict=True)
        return Langevin(tuple(rate + D * laplacian(field) for rate, D, field in terms), noise)


def _monomial(fields: Sequence[Any], powers: Sequence[int]) -> Any:
    return sp.Mul(*(field**power for field, power in zip(fields, powers, strict=True)))


def _derivatives(expression: Any, fields: Sequence[Any], order: int) -> dict[tuple[int, ...], Any]:
    found: dict[tuple[int, ...], Any] = {(): expression}
    for _ in range(order):
        found = {
            (*taken, i): term.diff(fields[i])
            for taken, term in found.items()
            for i in range(max(taken, default=0), len(fields))
            if term.has(fields[i])
        }
    return {taken: term for taken, term in found.items() if term != 0}
