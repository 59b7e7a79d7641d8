"""An SBML document through libSBML, and its MathML as exact SymPy."""

import re
from collections.abc import Callable, Mapping
from typing import Any
from xml.parsers import expat

import sympy as sp

from .errors import Refusal
from .expression import combine, exact, logarithm, power
from .limits import MAX_DEPTH, MAX_TOKENS, at_most

MAX_NESTING = 200  # of XML elements; libSBML recurses, and a deep file would crash it


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise Refusal("SBML needs python-libsbml: pip install 'doipeliti[sbml]'") from None
    return libsbml


def read_document(text: str) -> Any:
    """A document that libSBML reads without error, and that needs no package."""
    libsbml = library()
    # The text is decoded already, so whatever encoding it declares no longer holds.
    head = re.match(r"[\s\ufeff]*(<\?xml\s[^>]*>)?", text)
    assert head
    blank = "\n" * head[0].count("\n")
    text = f'<?xml version="1.0" encoding="UTF-8"?>{blank}{text[head.end() :]}'
    _require_plain_xml(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() > 2:
        for key, value in _required_flags(text):
            if value in ("true", "1"):
                raise Refusal(f"the SBML package {key!r} is not supported")
        if document.isPackageEnabled("fbc"):
            raise Refusal("the SBML package 'fbc' is not supported: it has no kinetic laws")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = error.getMessage().strip().splitlines()[-1].strip()
            raise Refusal(f"line {error.getLine()}: not valid SBML: {detail[:300]}")
    if document.getModel() is None:
        raise Refusal("the SBML document holds no model")
    return document


def _required_flags(text: str) -> list[tuple[str, str]]:
    root = re.search(r"<(?:\w+:)?sbml\s[^>]*>", text)
    return re.findall(r"""\s(\w+):required\s*=\s*["'](\w+)""", root[0] if root else "")


def _require_plain_xml(text: str) -> None:
    parser, depth = expat.ParserCreate(), 0

    def enter(name: str, _: Any) -> None:
        nonlocal depth
        if depth == 0 and name.rpartition(":")[2] != "sbml":
            raise Refusal(f"this XML is not SBML: it starts with <{name[:80]}>")
        depth += 1
        at_most(MAX_NESTING, depth, "XML elements inside one another")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_doctype(*_: Any) -> None:
        raise Refusal("SBML has no DOCTYPE, and its entities are not expanded")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise Refusal(f"line {error.lineno}: not valid XML: {cause}") from None


def formula(node: Any) -> str:
    text = library().formulaToL3String(node)
    return text if len(text) <= 120 else text[:120] + "…"


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "PLUS": lambda *terms: combine(sp.Add, [*terms]),
    "TIMES": lambda *factors: combine(sp.Mul, [*factors]),
    "MINUS": lambda a, b=None: -a if b is None else a - b,
    "DIVIDE": lambda a, b: a / b,
    "POWER": power,
    "FUNCTION_POWER": power,
    "FUNCTION_ROOT": lambda degree, x: power(x, 1 / degree),
    "FUNCTION_EXP": lambda x: power(sp.E, x),
    "FUNCTION_LN": logarithm,
    "FUNCTION_LOG": lambda base, x: logarithm(x) / logarithm(base),
    "CONSTANT_E": lambda: sp.E,
    "CONSTANT_PI": lambda: sp.pi,
    "NAME_AVOGADRO": lambda: exact("6.02214179e23"),  # the value that SBML Level 3 fixes
}


def mathematics(root: Any, meaning: Callable[[str], Any], sbml: Any) -> Any:
    """The value of a MathML tree. `meaning` gives that of each identifier."""
    libsbml, nodes = library(), 0
    operations = {getattr(libsbml, f"AST_{kind}"): f for kind, f in _OPERATIONS.items()}

    def visit(node: Any, bound: Mapping[str, Any], depth: int) -> Any:
        nonlocal nodes
        nodes += 1
        at_most(MAX_TOKENS, nodes, "symbols in the formula")
        at_most(3 * MAX_DEPTH, depth, "levels of nesting in the formula")
        kind, name = node.getType(), node.getName()
        if kind == libsbml.AST_NAME:
            return bound[name] if name in bound else meaning(name)
        if kind == libsbml.AST_RATIONAL:
            return sp.Rational(node.getNumerator(), node.getDenominator())
        if kind == libsbml.AST_REAL_E:
            return exact(f"{node.getMantissa()!r}") * exact(f"1e{node.getExponent()}")
        if node.isNumber():
            return exact(node.getInteger() if node.isInteger() else node.getReal())
        if kind not in operations and kind != libsbml.AST_FUNCTION:
            what = "time" if kind == libsbml.AST_NAME_TIME else name or formula(node)
            raise Refusal(f"it uses {what!r}, and only mass action at constant rates is supported")
        parts = [visit(node.getChild(i), bound, depth + 1) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            function = sbml.getFunctionDefinition(name)
            if not function or not function.getBody() or function.getNumArguments() != len(parts):
                raise Refusal(f"no function {name!r} of {len(parts)} arguments is defined")
            arguments = {function.getArgument(i).getName(): v for i, v in enumerate(parts)}
            return visit(function.getBody(), arguments, depth + 1)
        if not node.hasCorrectNumberArguments():
            raise Refusal(f"an operator has {len(parts)} arguments, which is not valid MathML")
        return operations[kind](*parts)

    if root is None:
        raise Refusal("the formula is missing")
    return visit(root, {}, 0)
