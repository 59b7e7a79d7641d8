"""The one exception that users are meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class Refusal(ValueError):
    """Bad input, or a question outside the method's reach. The message is one line."""

    keys: tuple[str | int, ...] = ()  # the way to the entry at fault in a file, where known


def unknown(kind: str, name: str, known: Iterable[str]) -> Refusal:
    """The refusal for a name that is not among the known ones, with the likeliest fix."""
    options = list(known)
    by_lower = {option.lower(): option for option in options}
    if close := get_close_matches(name[:200].lower(), by_lower, n=1):
        hint = f"did you mean {by_lower[close[0]]!r}?"
    else:
        hint = f"known: {', '.join(options[:30]) or 'none'}" + (", …" if options[30:] else "")
    return Refusal(f"unknown {kind} {name[:200]!r}; {hint}")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where a refusal arose."""
    try:
        yield
    except Refusal as refusal:
        refusal.args = (f"{place}: {refusal}",)
        raise


@contextmanager
def at(*keys: str | int) -> Iterator[None]:
    """Tie a refusal to an entry of a file, so that its reader can name the line."""
    try:
        yield
    except Refusal as refusal:
        refusal.keys = keys + refusal.keys
        raise
