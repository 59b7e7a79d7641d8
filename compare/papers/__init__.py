"""`reproduce`: the papers' figures and tables, made afresh.

Each paper's module has FIGURES, a dict from a name such as "3" to a function of an `Effort`
that returns a `Reproduction`, and `seconds(name, effort)`, a rough CPU time for one of them.
"""

from importlib import import_module
from types import ModuleType

from ...model.display import Progress
from ...model.errors import unknown
from .results import Effort, Reproduction

PAPERS = ("tauber", "dodd-ferguson", "swailem-tauber")


def paper_module(paper: str) -> ModuleType:
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    return import_module(f"{__name__}.{paper.replace('-', '_')}")


def figure_names(paper: str, figure: str | int | None = None) -> list[str]:
    names = list(paper_module(paper).FIGURES)
    if figure is not None and str(figure) not in names:
        raise unknown("figure", str(figure), names)
    return names if figure is None else [str(figure)]


def reproduce(
    paper: str,
    figure: str | int | None = None,
    *,
    full: bool = False,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress = None,
) -> list[Reproduction]:
    """One figure of a paper, or all of them."""
    effort, figures = Effort(full, seed, workers, progress), paper_module(paper).FIGURES
    return [figures[name](effort) for name in figure_names(paper, figure)]
