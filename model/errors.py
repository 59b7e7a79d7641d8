"""The one exception that users are meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class Refusal(ValueError):
    """Bad input, or a question outside the method's reach. The message is one line."""


def unknown(kind: str, name: str, known: Iterable[str]) -> Refusal:
    """The refusal for a name that is not among the known ones, with the likeliest fix."""
    by_lower = {option.lower(): option for option in known}
    if close := get_close_matches(name.lower(), by_lower, n=1):
        hint = f"did you mean {by_lower[close[0]]!r}?"
    else:
        hint = f"known: {', '.join(by_lower.values()) or 'none'}"
    return Refusal(f"unknown {kind} {name!r}; {hint}")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where a refusal arose."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(f"{place}: {refusal}") from None
