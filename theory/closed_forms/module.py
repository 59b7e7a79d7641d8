"""Closed forms as the source of a standalone NumPy module."""

import keyword
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from ...model import Refusal
from ..notation import integral

if TYPE_CHECKING:
    from .result import ClosedForm

RESERVED = {"numpy", "math", "scipy", "evaluate", "float"}


class _Printer(NumPyPrinter):
    def _print_gamma(self, call: Any) -> str:
        return f"_gamma({self._print(call.args[0])})"

    def _print_hyper(self, call: Any) -> str:
        arguments = map(self._print, (*call.ap, *call.bq, call.argument))
        return f"scipy.special.hyp2f1({', '.join(arguments)})"

    def _print_Re(self, call: Any) -> str:
        return f"numpy.real({self._print(call.args[0])})"

    def _print_Im(self, call: Any) -> str:
        return f"numpy.imag({self._print(call.args[0])})"


def numpy_module(forms: "ClosedForm") -> str:
    """A function for each quantity, and `evaluate` for all; the model gives their defaults."""
    known = {key: e for key, e in forms.expressions.items() if e is not None}
    if any(expression.has(integral) for expression in known.values()):
        raise Refusal(
            "there is no closed form to write as a module; `predict` evaluates the integrals"
        )
    parts = [*known.values(), *forms.definitions.values()]
    symbols = sorted(
        set().union(*(part.free_symbols for part in parts)) | {*forms.definitions}, key=str
    )
    if implicit := [
        s for s in symbols if s in forms.notation.densities and s not in forms.definitions
    ]:
        remark = f"# {', '.join(map(_safe, implicit))}: densities, to change with the parameters."
    else:
        remark = ""
    taken = set(RESERVED)
    names = {key: _identifier(str(key), taken) for key in (*known, *symbols)}
    renamed = {symbol: sp.Symbol(names[symbol]) for symbol in symbols}
    inputs = [symbol for symbol in symbols if symbol not in forms.definitions]
    signature = ", ".join(
        names[s] + (f"={float(forms.symbols[s])!r}" if s in forms.symbols else "") for s in inputs
    )
    printer = _Printer()

    def function(name: str, results: list[Any], template: str) -> str:
        steps, finals = sp.cse([e.xreplace(renamed) for e in results], sp.numbered_symbols("_t"))
        lines = [f"{names[s]} = numpy.asarray({names[s]}, float)" for s in inputs]
        lines += [
            f"{names[s]} = {printer.doprint(e.xreplace(renamed))}"
            for s, e in forms.definitions.items()
        ]
        lines += [f"{symbol} = {printer.doprint(step)}" for symbol, step in steps]
        lines.append("return " + template.format(*map(printer.doprint, finals)))
        return f"def {name}({'*, ' * bool(signature)}{signature}):\n    " + "\n    ".join(lines)

    everything = "{{" + ", ".join(f"{names[key]!r}: {{}}" for key in known) + "}}"
    head = [
        f'"""One-loop closed forms from doipeliti: {forms.scheme} scheme, d = {forms.dim}."""\n',
        "import math\n\nimport numpy",
        *["import scipy.special"] * any(part.has(sp.hyper) for part in parts),
        "\n_gamma = numpy.vectorize(math.gamma, [float])",
        *[remark] * bool(remark),
    ]
    functions = [function(names[key], [expression], "{}") for key, expression in known.items()]
    return (
        "\n\n\n".join(
            ["\n".join(head), *functions, function("evaluate", [*known.values()], everything)]
        )
        + "\n"
    )


def _safe(name: Any) -> str:
    """Only ASCII letters, digits and underscores reach the source."""
    text = "".join(c if c.isascii() and c.isalnum() else "_" for c in str(name))
    return text if text[0].isalpha() else f"p{text}"


def _identifier(name: str, taken: set[str]) -> str:
    name = _safe(name)
    while keyword.iskeyword(name) or name in taken:
        name += "_"
    taken.add(name)
    return name
