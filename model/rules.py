"""Rules of a lattice game, which go beyond mass action: the `[rules]` table of a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

if TYPE_CHECKING:
    from .network import Model

NEIGHBOUR = "neighbour"


@dataclass(frozen=True)
class Rules:
    pass


def read_rules(
    given: dict[str, Any], species: tuple[str, ...], symbols: Mapping[str, sp.Symbol]
) -> Rules:
    return Rules()


def check_rules(model: "Model") -> None:
    """Called for every new or updated model."""


def beyond_mass_action(model: "Model") -> str | None:
    """The rule that puts a model outside the field theory and its master equation, if any."""
    return (
        "neighbour reactions"
        if any(r.partner and r.partner.via == NEIGHBOUR for r in model.reactions)
        else None
    )
