"""A mass-action network with its parameters, diffusivities, initial state and lattice.

Every tuple that runs over species follows the order of `Model.species`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from .errors import Refusal, unknown, within
from .expression import exact, substitute
from .kernels import Kernel, check_kernels
from .lattice import Lattice
from .rules import NEIGHBOUR, Rules, beyond_mass_action, check_rules

STARTS = ("poisson", "exact")


@dataclass(frozen=True)
class Partner:
    """The part of a reaction that is on a second site. `via` is "neighbour" or a kernel's name."""

    via: str
    reactants: tuple[int, ...]
    products: tuple[int, ...]


@dataclass(frozen=True)
class Reaction:
    """Fires on a site at `rate` times the falling factorials of its reactants' numbers.

    `reactants` and `products` include those of the `partner`, as in a well-mixed system.
    """

    reactants: tuple[int, ...]
    products: tuple[int, ...]
    rate: sp.Expr
    text: str
    partner: Partner | None = None

    @property
    def order(self) -> int:
        return sum(self.reactants)

    @property
    def change(self) -> tuple[int, ...]:
        return tuple(p - r for r, p in zip(self.reactants, self.products, strict=True))


@dataclass(frozen=True)
class Model:
    """Rates, diffusivities and initial densities are exact expressions in the parameters.

    The parameter `mu` appears in them as `sympy.Symbol("mu")`. A soft capacity ρ of a species
    multiplies the reactions that add to it by the normal-ordered 1 − n/ρ.
    """

    name: str
    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    parameters: Mapping[str, sp.Expr]
    diffusion: tuple[sp.Expr, ...]
    initial: tuple[sp.Expr, ...]
    lattice: Lattice = field(default_factory=Lattice)
    start: str = "poisson"
    scale: sp.Expr = sp.S.One
    kernels: Mapping[str, Kernel] = field(default_factory=dict)
    rules: Rules = field(default_factory=Rules)
    soft_capacity: Mapping[str, sp.Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.start not in STARTS:
            raise unknown("start", str(self.start), STARTS)
        for name, value in self.parameters.items():
            if not (value.is_number and value.is_extended_real):
                raise Refusal(f"parameter {name} must be a real number, not {value}")
        for reaction in self.reactions:
            self.require_non_negative(f"the rate of {reaction.text!r}", reaction.rate)
        for name, hop, density in zip(self.species, self.diffusion, self.initial, strict=True):
            self.require_non_negative(f"the diffusivity of {name}", hop)
            self.require_non_negative(f"the initial density of {name}", density)
        for name, capacity in self.soft_capacity.items():
            if not self.value(capacity).is_extended_positive:
                raise Refusal(f"the soft capacity of {name} must be positive")
        for reaction in self.reactions:
            if reaction.partner and reaction.partner.via not in (NEIGHBOUR, *self.kernels):
                raise unknown("kernel", reaction.partner.via, (NEIGHBOUR, *self.kernels))
        check_kernels(self)
        check_rules(self)

    def require_mass_action(self, user: str) -> None:
        """Refuse a lattice game, on behalf of a `user` such as "the field theory"."""
        if rule := beyond_mass_action(self):
            raise Refusal(f"{self.name} has {rule}, which {user} does not cover; `rates` does")

    def require_non_negative(self, what: str, expression: sp.Expr) -> None:
        with within(what):
            value = self.value(expression)
        if not value.is_real or not abs(value) < 1e300:
            raise Refusal(f"{what} is not a finite real number")
        if value < 0:
            raise Refusal(f"{what} is negative ({float(value):g})")

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        return {name: sp.Symbol(name) for name in self.parameters}

    def value(self, expression: Any) -> Any:
        """The exact value of an expression at this model's parameters."""
        return substitute(expression, {sp.Symbol(n): v for n, v in self.parameters.items()})

    def numbers(self, expressions: Any) -> list[float]:
        return [float(self.value(expression)) for expression in expressions]

    def updated(
        self,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        dim: int | None = None,
        size: int | None = None,
        scale: Any = None,
    ) -> "Model":
        """A copy with other values, given as numbers or as text such as "1/3" or "inf".

        `scale` Ω multiplies each rate of order n by Ω^(1−n) and, last, the densities by Ω.
        """
        values = dict(self.parameters)
        for name, value in (parameters or {}).items():
            if name not in values:
                raise unknown("parameter", name, values)
            with within(f"parameter {name}"):
                values[name] = exact(value)
        densities = dict(zip(self.species, self.initial, strict=True))
        for name, value in (initial or {}).items():
            if name not in densities:
                raise unknown("species", name, densities)
            with within(f"initial density of {name}"):
                densities[name] = exact(value, self.symbols)
        lattice = Lattice(
            self.lattice.dim if dim is None else dim, self.lattice.size if size is None else size
        )
        model = replace(self, parameters=values, initial=(*densities.values(),), lattice=lattice)
        return model if scale is None else model._scaled(scale)

    def _scaled(self, scale: Any) -> "Model":
        with within("scale"):
            factor: Any = exact(scale)
        if not (factor.is_positive and factor.is_finite):
            raise Refusal(f"scale must be a positive number, not {scale}")
        return replace(
            self,
            reactions=(
                *(replace(r, rate=r.rate * factor ** (1 - r.order)) for r in self.reactions),
            ),
            initial=tuple(density * factor for density in self.initial),
            soft_capacity={name: limit * factor for name, limit in self.soft_capacity.items()},
            scale=self.scale * factor,
        )

    def initial_counts(self) -> list[int]:
        """The number of particles of each species in an exact start."""
        sites = self.lattice.sites
        return [int(self.value(density) * sites + sp.S.Half) for density in self.initial]

    def conservation_laws(self) -> list[tuple[int, ...]]:
        """A basis of the integer weights c for which no reaction changes Σ cᵢ nᵢ."""
        changes = [r.change for r in self.reactions if self.value(r.rate) != 0]
        basis = sp.Matrix(changes or [[0] * len(self.species)]).nullspace()
        return [tuple(int(c) for c in law * sp.lcm([c.q for c in law])) for law in basis]
