"""What a reproduction is given, and what it returns."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ...model.display import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Effort:
    """`full` asks for the paper's own sizes."""

    full: bool = False
    seed: int = 1
    workers: int | None = None
    progress: Progress = None


@dataclass(frozen=True)
class Number:
    """One of our numbers, beside the paper's where it prints one."""

    quantity: str
    ours: float | None
    stderr: float | None = None
    printed: float | None = None
    status: str = ""


@dataclass(frozen=True)
class Reproduction:
    """One figure or table. `files` are further things to save, by name, such as an animation."""

    name: str
    caption: str
    figure: "Figure | None" = None
    numbers: list[Number] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        numbers = [asdict(number) for number in self.numbers]
        return {"name": self.name, "caption": self.caption, "numbers": numbers, "notes": self.notes}
