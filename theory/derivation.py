"""`derive`: a model's field theory, stage by stage. Each stage is worked out when first used."""

from dataclasses import dataclass
from functools import cached_property

import mpmath as mp

from ..model import Model, Refusal
from ..model.errors import unknown
from .action import Action
from .diagrams import Diagram, one_loop_diagrams
from .expansion import Background, Expansion, background
from .fixed_points import FixedPoint, Flow
from .modes import Modes, diagonalise
from .page import Stage
from .stages import STAGES
from .vertex_functions import VertexFunctions


@dataclass(frozen=True, repr=False)
class Theory(Action):
    """The stages up to the rate equations, which `Action` holds, and those about a fixed point."""

    @cached_property
    def flow(self) -> Flow:
        return Flow(self)

    @cached_property
    def fixed_point(self) -> FixedPoint:
        """The one that the initial densities lead to. Refuses if there is none."""
        return self.flow.destination()

    @cached_property
    def fixed_points(self) -> list[tuple[FixedPoint, Background]]:
        return [(point, self._background(point)) for point in self.flow.search()]

    def _background(self, point: FixedPoint) -> Background:
        with mp.workdps(60):
            return background(self, list(self.flow.polished(point) * (point.densities != 0)))

    @cached_property
    def expansion(self) -> Expansion:
        """About the fixed point; for a model without one, about any that solves the equations."""
        try:
            return Expansion(self, self._background(self.fixed_point))
        except Refusal:
            return Expansion(self, background(self, None))

    @cached_property
    def modes(self) -> Modes:
        return diagonalise(self.expansion)

    @cached_property
    def diagrams(self) -> tuple[Diagram, ...]:
        """The tadpoles, then the diagrams of Γ(q, ω), for which this model has the vertices."""
        every = one_loop_diagrams(1, 0) + one_loop_diagrams(1, 1)
        return tuple(d for d in every if all(self.vertices(kind) for kind in d.vertices))

    @cached_property
    def vertex_functions(self) -> VertexFunctions:
        return VertexFunctions(self.notation, self.diagrams)

    def stage(self, name: str) -> Stage:
        """One stage, ready to print."""
        if name not in STAGES:
            raise unknown("stage", name, STAGES)
        title, write = STAGES[name]
        return Stage(name, title, tuple(write(self)), self.notation)

    @property
    def stages(self) -> list[Stage]:
        return [self.stage(name) for name in STAGES]

    def __repr__(self) -> str:
        return f"<Theory of {self.model.name}; stages: {', '.join(STAGES)}>"


def derive(model: Model) -> Theory:
    """The Doi–Peliti field theory of a model."""
    return Theory(model)
