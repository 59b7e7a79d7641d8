"""Kernels V(x − y) of non-local reactions: the `[kernels]` table of a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

if TYPE_CHECKING:
    from .network import Model


@dataclass(frozen=True)
class Kernel:
    pass


def read_kernels(given: dict[str, Any], symbols: Mapping[str, sp.Symbol]) -> dict[str, Kernel]:
    return {}


def check_kernels(model: "Model") -> None:
    """Called for every new or updated model."""
