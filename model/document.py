"""TOML as people type it, and the line that a refusal is about."""

import re
import tomllib
import unicodedata
from bisect import bisect_left
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any

from .errors import Refusal, at, unknown, within
from .files import UNREADABLE
from .limits import MAX_TOML_CHARACTERS, at_most

_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\u00ad]")
_PIECE = re.compile(
    r"""(?P<comment>(?:\#|```).*)
    | (?P<dotted>(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){60})
    | (?P<string>"{3}(?s:\\.|[^\\])*?(?:"{3,5}|\Z) | '{3}(?s:.)*?(?:'{3,5}|\Z)
        | "(?:\\.|[^"\\\n])*+"? | '[^'\n]*+'?)
    | [“”„‘’](?P<curly>[^“”‘’"\n]*+)[“”‘’"]
    | =[^\S\n]*+(?P<value>[^\s"'“”„‘’\[{\#](?:(?!,\s*+[^\s=,]++\s*+=)[^\#\n}])*+)
    | (?P<word>[\w-]++)
    | (?P<space>[^\S\n])""",
    re.VERBOSE,
)
_ERRORS = (ValueError, ArithmeticError, RecursionError)
_CAUSES = {
    "Cannot overwrite a value": "this key is given twice",
    "Unclosed array": "a comma or a closing ] is missing here or on the line before",
    "Invalid value": "a value is missing, or a text lacks its quotes",
    "Illegal character '\\n'": "a closing quote is missing",
}


def read_toml(text: str, keys: Collection[str]) -> dict[str, Any]:
    """A TOML document with exact decimals, whose top-level keys are among `keys`."""
    at_most(MAX_TOML_CHARACTERS, len(text), "characters in the file")
    text = _strict(text)
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise Refusal("not valid TOML: brackets are nested too deep") from None
    except _ERRORS as error:
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = found[1] if found else text.rstrip().count("\n") + 1
        where = f"line {line}: " if place else ""
        raise Refusal(f"{where}not valid TOML: {_CAUSES.get(cause, cause)}") from None
    with naming_lines(text):
        require_known(document, keys)
    return document


def _strict(text: str) -> str:
    """Supply the quotes that TOML wants in `λ = 1/3`. Every line keeps its number."""

    def repair(piece: re.Match[str]) -> str:
        if piece["comment"]:
            return ""
        if piece["dotted"]:  # tomllib needs quadratic memory for these
            raise Refusal("a key has too many dotted parts: the limit is 60")
        if piece["curly"] is not None:
            return f'"{piece["curly"]}"'
        if value := piece["value"]:
            with suppress(*_ERRORS):
                tomllib.loads(f"key = {value}")
                return f"= {value}"
            return f"= '{value.strip()}'"
        if piece["word"] and not piece[0].isascii():
            return f'"{piece[0]}"'
        return " " if piece["space"] else piece[0]

    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", re.sub("\r\n?", "\n", text)))
    text = _PIECE.sub(repair, text)
    if UNREADABLE in text:
        line = text.partition(UNREADABLE)[0].count("\n") + 1
        raise Refusal(
            f"line {line}: a character is not UTF-8, and its meaning depends on the code page; "
            "save the file as UTF-8"
        )
    return text


@contextmanager
def naming_lines(text: str) -> Iterator[None]:
    """Put the line in front of a refusal that `at` has tied to an entry of this document."""
    try:
        yield
    except Refusal as refusal:
        if refusal.keys and (line := _line(_strict(text).split("\n"), refusal.keys)):
            raise Refusal(f"line {line}: {refusal}") from None
        raise


def _line(lines: list[str], keys: tuple[str | int, ...]) -> int | None:
    """tomllib keeps no positions, so find the shortest head of the file that holds the entry."""

    def depth(count: int) -> int:
        head = "\n".join(lines[:count])
        for closing in ("", "]", "]]", "]}", '"""', "'''", '"""]'):
            with suppress(*_ERRORS):
                return _depth(tomllib.loads(f"{head}\n{closing}"), keys)
        return 0

    deepest = depth(len(lines))
    return bisect_left(range(len(lines)), deepest, key=depth) if deepest else None


def _depth(entry: Any, keys: tuple[str | int, ...]) -> int:
    """How many of the keys lead somewhere."""
    for count, key in enumerate(keys):
        if not isinstance(entry, dict | list):
            return count
        if key not in (entry if isinstance(entry, dict) else range(len(entry))):
            return count
        entry = entry[key]  # pyright: ignore[reportArgumentType, reportCallIssue]
    return len(keys)


def require_known(given: Collection[str], known: Collection[str], kind: str = "key") -> None:
    for key in given:
        if key not in known:
            with at(key):
                raise unknown(kind, key, known)


def table(
    document: dict[str, Any], key: str, known: Collection[str] | None = None, kind: str = "key"
) -> dict[str, Any]:
    """An optional table, whose keys are among `known` where that is given."""
    entries = document.get(key, {})
    with at(key):
        if not isinstance(entries, dict):
            raise Refusal(f"{key} must be a table, headed [{key}]")
        with within(f"[{key}]"):
            require_known(entries, entries if known is None else known, kind)
    return entries
