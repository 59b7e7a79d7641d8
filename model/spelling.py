"""The many ways to type one name, or one piece of arithmetic."""

import re
import unicodedata
from collections.abc import Collection

_ALPHABET = "αβγδεζηθικλμνξοπρστυφχψω"
_WORDS = {c: unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda") for c in _ALPHABET}
_WORDS |= {letter.upper(): word.capitalize() for letter, word in _WORDS.items()}
_LONE_GREEK = re.compile(r"(?<![Ά-ώ])[Α-ω](?![Ά-ώ])")

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"∞": " inf ", "½": "(1/2)", "⅓": "(1/3)", "⅔": "(2/3)", "¼": "(1/4)", "¾": "(3/4)"}
)


def spelled(name: str) -> str:
    """The one spelling of a parameter's name: `λ₁` is `lambda1`, and `µ` is `mu`."""
    if name.isascii():
        return name
    return _LONE_GREEK.sub(lambda m: _WORDS.get(m[0], m[0]), unicodedata.normalize("NFKC", name))


def find(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` is a spelling of."""
    if name in known:
        return name
    if (plain := spelled(name)) in known:
        return plain
    return next((option for option in known if spelled(option) == plain), None)


def plain_signs(text: str) -> str:
    """Typeset arithmetic in ASCII: `2·k⁻¹` is `2*k^(-1)`."""
    if text.isascii():
        return text
    raised = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^({m[0].translate(_RAISED)})", text)
    return raised.translate(_SIGNS)
