"""The one place where exact expressions become numerical functions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import permutations, product
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import MpmathPrinter

from .action import Action, Kind, Legs
from .diagrams import Diagram


def evaluator(arguments: Sequence[Any], expression: Any, library: str = "numpy") -> Callable:
    """A function for "numpy" or "mpmath". No name that a user chose reaches its source."""
    parts = {"Re": lambda z: z.real, "Im": lambda z: z.imag}
    # With a printer of our own, lambdify imports the names that it needs and not all of NumPy.
    settings = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}
    printer = {"numpy": NumPyPrinter, "mpmath": MpmathPrinter}[library](settings)
    return sp.lambdify(
        arguments, expression, [parts], printer, dummify=True, docstring_limit=0, cse=True
    )


def vertex_evaluator(action: Action, kind: Kind, library: str = "numpy") -> Callable:
    """densities -> the full tensor of a vertex, with one species axis per leg."""
    vertices = action.vertices(kind)
    values = [action.model.value(vertex) for vertex in vertices.values()]
    function = evaluator([action.notation.fields], values, library)
    shape = (len(action.model.species),) * sum(kind)
    places = full_tensor({legs: index for index, legs in enumerate(vertices)}, shape, -1).astype(
        int
    )
    dtype = float if library == "numpy" else object
    return lambda densities: np.array([*function(densities), 0], dtype)[places]


def full_tensor(entries: Mapping[Legs, Any], shape: tuple[int, ...], zero: Any) -> np.ndarray:
    """A vertex is symmetric in its response legs and in its field legs."""
    tensor = np.full(shape, zero, object)
    for (outgoing, incoming), entry in entries.items():
        for outs, ins in product({*permutations(outgoing)}, {*permutations(incoming)}):
            tensor[outs + ins] = entry
    return tensor


@cache
def frequency_evaluator(diagram: Diagram) -> Callable:
    """(the lines' rates, s) -> a diagram's frequency integral. It serves both libraries."""
    rates, s = sp.symbols(f"rate:{len(diagram.lines)}"), sp.Symbol("s")
    flow = [s] * len(diagram.incoming)
    return evaluator([rates, s], diagram.frequency_integral(rates, flow or [0], flow))


def evaluate(expression: Any, values: dict[Any, Any]) -> Any:
    """To 30 digits or better. Each value is nudged, so that masses which happen to be equal at
    these parameters give their limit rather than 0/0."""
    symbols = sorted(expression.free_symbols, key=str)
    with mp.workdps(300):
        numbers = [
            mp.mpmathify(sp.sympify(values[s]).evalf(300)) * (1 + mp.sqrt(i + 2) / 10**36)
            for i, s in enumerate(symbols)
        ]
        return mp.mpf(mp.re(evaluator(symbols, expression, "mpmath")(*numbers)))
