"""Model files: TOML text, a path, or the name of a built-in."""

import re
import tomllib
from collections.abc import Collection
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any

import sympy as sp

from .errors import Refusal, unknown, within
from .expression import NAME, exact, parse
from .kernels import read_kernels
from .lattice import Lattice
from .network import Model, Partner, Reaction
from .reactions import Side, split_reaction
from .rules import read_rules

BUILTIN = Path(__file__).parent / "builtin"
KEYS = (
    "reactions", "species", "start", "parameters", "diffusion", "initial", "lattice", "kernels",
    "rules", "soft_capacity",
)  # fmt: skip


def models() -> dict[str, str]:
    """The text of each built-in model file, by name."""
    return {path.stem: read_text(path) for path in sorted(BUILTIN.glob("*.toml"))}


def load(source: str | PathLike[str]) -> Model:
    """Read a built-in model by name, or a model file by path."""
    builtin = models()
    if isinstance(source, str) and source in builtin:
        return loads(builtin[source], source)
    path = Path(source)
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        raise unknown("model", str(source), builtin)
    with within(str(source)):
        return loads(read_text(path), path.stem)


def loads(text: str, name: str = "model") -> Model:
    """Read a model from the text of a model file."""
    document = read_toml(text, KEYS)
    parameters = _parameters(table(document, "parameters"))
    symbols = {key: sp.Symbol(key) for key in parameters}
    species, reactions = _network(document, symbols)

    def given_by_species(key: str) -> dict[str, sp.Expr]:
        given = table(document, key, species, "species")
        with within(f"[{key}]"):
            return {one: exact(value, symbols) for one, value in given.items()}

    def by_species(key: str) -> tuple[sp.Expr, ...]:
        return tuple((dict.fromkeys(species, sp.S.Zero) | given_by_species(key)).values())

    return Model(
        name=name,
        species=species,
        reactions=reactions,
        parameters=parameters,
        diffusion=by_species("diffusion"),
        initial=by_species("initial"),
        lattice=Lattice(**table(document, "lattice", ("dim", "size"))),
        start=document.get("start", "poisson"),
        kernels=read_kernels(table(document, "kernels"), symbols),
        rules=read_rules(table(document, "rules"), species, symbols),
        soft_capacity=given_by_species("soft_capacity"),
    )


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise Refusal(f"cannot read the file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise Refusal("the file is not UTF-8 text; save it as UTF-8") from None


def read_toml(text: str, keys: Collection[str]) -> dict[str, Any]:
    """A TOML document with exact decimals, whose top-level keys are among `keys`."""
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise Refusal(f"not valid TOML: {error}") from None
    require_known(document, keys)
    return document


def require_known(given: Collection[str], known: Collection[str], kind: str = "key") -> None:
    for key in given:
        if key not in known:
            raise unknown(kind, key, known)


def table(
    document: dict[str, Any], key: str, known: Collection[str] | None = None, kind: str = "key"
) -> dict[str, Any]:
    """An optional table, whose keys are among `known` where that is given."""
    entries = document.get(key, {})
    if not isinstance(entries, dict):
        raise Refusal(f"{key} must be a table, headed [{key}]")
    if isinstance(entries.get("reactions"), list):
        raise Refusal(f"reactions stands inside [{key}]; move it above the first table")
    with within(f"[{key}]"):
        require_known(entries, entries if known is None else known, kind)
    return entries


def _texts(document: dict[str, Any], key: str) -> list[str]:
    entries = document.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(entry, str) for entry in entries):
        raise Refusal(f'{key} must be a list of texts: {key} = ["...", "..."]')
    return entries


def _require_name(name: str) -> None:
    if not re.fullmatch(NAME, name):
        raise Refusal(f"{name!r} is not a name: use letters, digits and underscores")


def _parameters(given: dict[str, Any]) -> dict[str, sp.Expr]:
    values = {}
    for name, value in given.items():
        _require_name(name)
        with within(f"parameter {name}"):
            if exact(value, {key: sp.Symbol(key) for key in given}).free_symbols:
                raise Refusal("a parameter is a number; write this formula in the rate instead")
            values[name] = exact(value)
    return values


def _network(
    document: dict[str, Any], symbols: dict[str, sp.Symbol]
) -> tuple[tuple[str, ...], tuple[Reaction, ...]]:
    """The species, declared or in order of first appearance, and the reactions among them."""
    declared = _texts(document, "species")
    for name in declared:
        _require_name(name)
    species, parts = dict.fromkeys(declared), []
    for text in _texts(document, "reactions"):
        with within(f"reaction {text[:80]!r}"):
            reactants, products, rate = split_reaction(text)
            names = [name for name, _ in (*reactants, *products)]
            if declared:
                require_known(names, declared, "species")
            if len({site for _, site in (*reactants, *products) if site}) > 1:
                raise Refusal("a reaction reaches at most one other site")
            species |= dict.fromkeys(names)
            parts.append((reactants, products, parse(rate, symbols), " ".join(text.split())))
    if not species:
        raise Refusal('the model has no reactions; start it with reactions = ["A -> 0 : 1"]')
    return tuple(species), tuple(_reaction(tuple(species), *part) for part in parts)


def _reaction(
    species: tuple[str, ...], left: Side, right: Side, rate: sp.Expr, text: str
) -> Reaction:
    via = next((site for _, site in (*left, *right) if site), None)

    def counts(side: Side, sites: set[str | None]) -> tuple[int, ...]:
        return tuple(sum(side[name, site] for site in sites) for name in species)

    partner = Partner(via, counts(left, {via}), counts(right, {via})) if via else None
    return Reaction(counts(left, {None, via}), counts(right, {None, via}), rate, text, partner)
