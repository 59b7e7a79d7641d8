"""The periodic hypercubic lattice, with spacing 1."""

from dataclasses import dataclass
from numbers import Integral

from .errors import Refusal, at
from .limits import MAX_DIM, MAX_SIZE, at_most


@dataclass(frozen=True)
class Lattice:
    """`size` sites along each of `dim` axes. Size 1 is the well-mixed system."""

    dim: int = 1
    size: int = 1

    def __post_init__(self) -> None:
        for name, limit, what in (
            ("dim", MAX_DIM, "dimensions"),
            ("size", MAX_SIZE, "sites along an axis"),
        ):
            with at(name):
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))
                at_most(limit, getattr(self, name), what)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) * self.dim

    @property
    def sites(self) -> int:
        return self.size**self.dim

    def __str__(self) -> str:
        return "one site" if self.size == 1 else f"d = {self.dim}, L = {self.size}"


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise Refusal(f"{name} must be a whole number, at least {least}, not {value}")
    return int(value)
