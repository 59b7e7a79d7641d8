"""`derive`: a model's field theory, stage by stage. Each stage is worked out when first used."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath as mp

from ..model import Model, Refusal
from ..model.errors import unknown
from . import stages
from .action import Action
from .budget import require_affordable
from .diagrams import Diagram, one_loop_diagrams
from .effective import stages as effective_stages
from .effective.integral import FluctuationIntegral
from .effective.moments import Hierarchy
from .effective.one_loop import EffectiveAction
from .effective.quadratic import QuadraticAction, by_mode, in_space, integral_about
from .effective.space import Space
from .expansion import Background, Expansion, background
from .fixed_points import FixedPoint, Flow
from .modes import Modes, diagonalise
from .page import Stage
from .vertex_functions import VertexFunctions

STAGES = stages.STAGES | effective_stages.STAGES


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
        require_affordable(self.model, "expansion")
        return [(point, self._background(point)) for point in self.flow.search()]

    def _background(self, point: FixedPoint) -> Background:
        with mp.workdps(60):
            return background(self, list(self.flow.polished(point) * (point.densities != 0)))

    @cached_property
    def expansion(self) -> Expansion:
        """About the fixed point; for a model without one, about any that solves the equations."""
        require_affordable(self.model, "expansion")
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

    @cached_property
    def _space(self) -> Space:
        return Space(self)

    def moments(self, order: int = 2, kind: str = "factorial") -> dict[Any, Any]:
        """{moment: its time derivative} up to an order.

        The kinds "factorial", "raw" and "central" are well mixed; "spatial" is on a lattice.
        """
        return Hierarchy(self._space).equations(order, kind)

    @cached_property
    def quadratic_action(self) -> QuadraticAction:
        """f, g and ω of the mode k, about a uniform background."""
        return by_mode(self._space)

    @cached_property
    def quadratic_action_in_space(self) -> QuadraticAction:
        """f, g and ω between the sites x and y, about any background."""
        return in_space(self._space)

    def fluctuation_integral(
        self, time: float, fields: Any, responses: Any = None, J: Any = None, K: Any = None
    ) -> FluctuationIntegral:
        """The Gaussian integral of the well-mixed system about a path, with sources J and K.

        Each argument after `time` has a number for each species, or is a function of time that has.
        """
        return integral_about(self._space, time, fields, responses, J, K)

    @cached_property
    def effective_action(self) -> EffectiveAction:
        return EffectiveAction(self, self.quadratic_action)

    def stage(self, name: str, order: int | None = None) -> Stage:
        """One stage, ready to print. `order` is that of the moments."""
        if name not in STAGES:
            raise unknown("stage", name, STAGES)
        title, write = STAGES[name]
        if order is not None and name != "moments":
            raise Refusal(f"an order applies to the stage 'moments', not to {name!r}")
        items = write(self) if order is None else effective_stages.moments(self, order)
        return Stage(name, title, tuple(items), self.notation)

    @property
    def stages(self) -> list[Stage]:
        require_affordable(self.model, "expansion")
        return [self.stage(name) for name in STAGES]

    def __repr__(self) -> str:
        return f"<Theory of {self.model.name}; stages: {', '.join(STAGES)}>"


def derive(model: Model) -> Theory:
    """The Doi–Peliti field theory of a model."""
    return Theory(model)
