"""The text of one reaction, such as "A + B -> 2 A : lambda".

`B@name` is a particle on a second site: a neighbour, or one that the kernel `name` picks.
"""

import re
from collections import Counter

from .errors import Refusal
from .expression import NAME

TERM = re.compile(rf"(?:([0-9]{{1,6}})\s*\*?\s*)?({NAME})(?:\s*@\s*({NAME}))?")

Side = Counter[tuple[str, str | None]]  # (species, its site's name or None) -> count


def split_reaction(text: str) -> tuple[Side, Side, str]:
    """The reactants, the products and the text of the rate."""
    equation, _, rate = text.partition(":")
    if not rate.strip():
        raise Refusal("the rate is missing; write 'reactants -> products : rate'")
    sides = equation.split("->")
    if len(sides) != 2:
        raise Refusal("expected one '->' between reactants and products")
    return _side(sides[0]), _side(sides[1]), rate.strip()


def _side(text: str) -> Side:
    counts: Side = Counter()
    if text.strip() in ("", "0"):
        return counts
    for term in text.split("+"):
        match = TERM.fullmatch(term.strip())
        if not match or int(match[1] or 1) == 0:
            raise Refusal(f"{term.strip()!r} is not a species with a whole count, such as '2 A'")
        counts[match[2], match[3]] += int(match[1] or 1)
    return counts
