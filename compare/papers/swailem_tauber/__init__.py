"""Swailem and Täuber (2024), on computing macroscopic reaction rates by counting events."""

from collections.abc import Callable
from functools import partial

from ..results import Effort, Reproduction
from . import annihilation, birth, cyclic, pictures, predation
from .lab import Lab, seconds

__all__ = ["FIGURES", "seconds"]


def _make(name: str, figure: Callable[[Lab], Reproduction], effort: Effort) -> Reproduction:
    return figure(Lab(name, effort))


FIGURES = {
    name: partial(_make, name, figure)
    for part in (birth, annihilation, predation, cyclic, pictures)
    for name, figure in part.FIGURES.items()
}
