"""A mass-action network with its parameters, diffusivities, initial state and lattice.

Every tuple that runs over species follows the order of `Model.species`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp

from .errors import Refusal, at, unknown, within
from .expression import exact, require_modest, substitute
from .kernels import Kernel, check_kernels
from .lattice import Lattice
from .limits import MAX_ORDER, MAX_PARAMETERS, MAX_PRODUCTS, MAX_REACTIONS, MAX_SPECIES, at_most
from .reactions import Side, reaction_text, require_name
from .rules import NEIGHBOUR, Rules, beyond_mass_action, check_rules
from .spelling import find, spelled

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
    text: str = field(compare=False)
    partner: Partner | None = None
    entry: int = field(default=0, compare=False, repr=False)  # its place in the file's list

    @property
    def order(self) -> int:
        return sum(self.reactants)

    @property
    def change(self) -> tuple[int, ...]:
        return tuple(p - r for r, p in zip(self.reactants, self.products, strict=True))


def reaction_among(
    index: Mapping[str, int], left: Side, right: Side, rate: sp.Expr, typed: str, entry: int = 0
) -> Reaction:
    """A reaction from its sides. `index` numbers the species, and `typed` is the rate's text."""
    via = next((site for _, site in (*left, *right) if site), None)

    def counts(side: Side, only: str | None = None) -> tuple[int, ...]:
        numbers = [0] * len(index)
        for (name, site), count in side.items():
            numbers[index[name]] += count if only in (None, site) else 0
        return tuple(numbers)

    partner = Partner(via, counts(left, via), counts(right, via)) if via else None
    text = reaction_text(left, right, typed)
    return Reaction(counts(left), counts(right), rate, text, partner, entry)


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
    # What the reader had to decide or leave out, for the user to see.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # `[kernels]` and `[rules]` as they were typed, which is how `dumps` writes them.
    tables: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        at_most(MAX_SPECIES, len(self.species), "species")
        at_most(MAX_REACTIONS, len(self.reactions), "reactions")
        at_most(MAX_PARAMETERS, len(self.parameters), "parameters")
        for name in (*self.species, *self.parameters):
            require_name(name)
        if self.start not in STARTS:
            with at("start"):
                raise unknown("start", str(self.start), STARTS)
        for name, value in self.parameters.items():
            with at("parameters", name):
                require_modest(value)
                if not (value.is_number and value.is_extended_real):
                    raise Refusal(f"parameter {name} must be a real number, not {value}")
        for reaction in self.reactions:
            with at("reactions", reaction.entry):
                self._check(reaction)
        for name, hop, density in zip(self.species, self.diffusion, self.initial, strict=True):
            with at("diffusion", name):
                self.require_non_negative(f"the diffusivity of {name}", hop)
            with at("initial", name):
                self.require_non_negative(f"the initial density of {name}", density)
        for name, capacity in self.soft_capacity.items():
            with at("soft_capacity", name):
                require_modest(capacity)
                if not self.value(capacity).is_extended_positive:
                    raise Refusal(f"the soft capacity of {name} must be positive")
        with at("kernels"):
            check_kernels(self)
        with at("rules"):
            check_rules(self)

    def _check(self, reaction: Reaction) -> None:
        text = repr(reaction.text[:80])
        at_most(MAX_ORDER, reaction.order, f"reactants in {text}")
        at_most(MAX_PRODUCTS, sum(reaction.products), f"products in {text}")
        self.require_non_negative(f"the rate of {text}", reaction.rate)
        if reaction.partner and reaction.partner.via not in (NEIGHBOUR, *self.kernels):
            raise unknown("kernel", reaction.partner.via, (NEIGHBOUR, *self.kernels))

    def require_mass_action(self, user: str) -> None:
        """Refuse a lattice game, on behalf of a `user` such as "the field theory"."""
        if rule := beyond_mass_action(self):
            raise Refusal(f"{self.name} has {rule}, which {user} does not cover; `rates` does")

    def require_non_negative(self, what: str, expression: sp.Expr) -> None:
        with within(what):
            require_modest(expression)
            value = self.value(expression)
        if not value.is_real or not abs(float(value)) < 1e300:
            raise Refusal(f"{what} is not a finite real number")
        if value.is_negative:
            raise Refusal(f"{what} is negative ({float(value):g})")
        if not value.is_nonnegative:
            raise Refusal(f"{what} cancels to about 0, with no certain sign; simplify it")

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        return {name: sp.Symbol(name) for name in self.parameters}

    @cached_property
    def _values(self) -> dict[sp.Symbol, sp.Expr]:
        return {sp.Symbol(name): value for name, value in self.parameters.items()}

    def value(self, expression: Any) -> Any:
        """The exact value of an expression at this model's parameters."""
        return substitute(expression, self._values)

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
        for typed, value in (parameters or {}).items():
            if (name := find(typed, values)) is None:
                raise unknown("parameter", spelled(typed), values)
            with within(f"parameter {name}"):
                values[name] = exact(value)
        densities = dict(zip(self.species, self.initial, strict=True))
        for name, value in (initial or {}).items():
            if name not in densities:
                raise unknown("species", name, densities)
            with within(f"initial density of {name}"):
                if self.is_reservoir(name):
                    values[name] = self.value(exact(value, self.symbols)) / self.scale
                else:
                    densities[name] = exact(value, self.symbols)
        lattice = Lattice(
            self.lattice.dim if dim is None else dim, self.lattice.size if size is None else size
        )
        model = replace(self, parameters=values, initial=(*densities.values(),), lattice=lattice)
        return model if scale is None else model._scaled(scale)

    def is_reservoir(self, name: str) -> bool:
        """A species in no reaction, whose density the rates know as a parameter of its name."""
        i = self.species.index(name)
        return self.initial[i] == sp.Symbol(name) * self.scale and not any(
            r.reactants[i] or r.products[i] for r in self.reactions
        )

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
