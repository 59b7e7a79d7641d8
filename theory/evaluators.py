"""The one place where exact expressions become numerical functions."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import permutations, product
from typing import Any

import numpy as np
import sympy as sp

from .action import Action, Kind
from .diagrams import Diagram


def evaluator(arguments: Sequence[Any], expression: Any, library: str = "numpy") -> Callable:
    """A function for "numpy" or "mpmath". No name that a user chose reaches its source."""
    return sp.lambdify(arguments, expression, library, dummify=True, docstring_limit=0, cse=True)


def vertex_evaluator(action: Action, kind: Kind, library: str = "numpy") -> Callable:
    """densities -> the full tensor of a vertex, with one species axis per leg."""
    vertices = action.vertices(kind)
    values = [action.model.value(vertex) for vertex in vertices.values()]
    function = evaluator([action.notation.fields], values, library)
    places = [
        [
            (*outs, *ins)
            for outs, ins in product({*permutations(outgoing)}, {*permutations(incoming)})
        ]
        for outgoing, incoming in vertices
    ]
    shape = (len(action.model.species),) * sum(kind)

    def tensor(densities: Sequence[Any]) -> np.ndarray:
        result = np.zeros(shape, float if library == "numpy" else object)
        for indices, value in zip(places, function(densities), strict=True):
            for index in indices:
                result[index] = value
        return result

    return tensor


@cache
def frequency_evaluator(diagram: Diagram) -> Callable:
    """(the lines' rates, s) -> a diagram's frequency integral. It serves both libraries."""
    rates, s = sp.symbols(f"rate:{len(diagram.lines)}"), sp.Symbol("s")
    flow = [s] * len(diagram.incoming)
    return evaluator([rates, s], diagram.frequency_integral(rates, flow or [0], flow))
