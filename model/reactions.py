"""The text of one reaction, such as "A + B -> 2 A : lambda".

`B@name` is a particle on a second site: a neighbour, or one that the kernel `name` picks.
"""

import re
from collections import Counter

from .errors import Refusal
from .expression import NAME, TOKEN
from .limits import MAX_NAME, at_most
from .spelling import plain_signs, spelled

TERM = re.compile(rf"(?:([0-9]{{1,9}})\s*+[*×·⋅]?\s*+)?({NAME})(?:\s*+@\s*+({NAME}))?")
ARROW = re.compile(
    r"(?P<both><[-−–—=]{1,3}>|[↔⟷⇌⇋⇄⇆⇔⟺])|[-−–—=]{1,3}>|[→⟶⇒⟹➔➝➞]|(?P<back><[-−–—]{1,3}|[←⟵])"
)
NOTHING = ("", "0", "∅", "Ø", "ø", "⌀")

Side = Counter[tuple[str, str | None]]  # (species, its site's name or None) -> count


def split_reaction(text: str) -> list[tuple[Side, Side, str]]:
    """The reactants, the products and the text of the rate, for each direction."""
    equation, _, rate = text.partition(":")
    if not rate.strip():
        raise Refusal("the rate is missing; write 'reactants -> products : rate'")
    arrows = list(ARROW.finditer(equation))
    if len(arrows) != 1:
        raise Refusal("expected one '->' between reactants and products")
    (arrow,) = arrows
    left, right = _side(equation[: arrow.start()]), _side(equation[arrow.end() :])
    if len({site for _, site in (*left, *right) if site}) > 1:
        raise Refusal("a reaction reaches at most one other site")
    if not arrow["both"]:
        return [(right, left, rate) if arrow["back"] else (left, right, rate)]
    rates = re.split(";" if ";" in rate else ",", rate)
    if len(rates) != 2 or re.fullmatch(r"0,\d+|\d+,0\d+", rate.strip()):
        raise Refusal(
            "a reversible reaction takes two rates, with decimal points: 'A <-> B : 0.5, 2'"
        )
    return [(left, right, rates[0]), (right, left, rates[1])]


def _side(text: str) -> Side:
    counts: Side = Counter()
    if text.strip() in NOTHING:
        return counts
    for term in text.split("+"):
        match = TERM.fullmatch(term.strip())
        if not match or int(match[1] or 1) == 0 or match[2] in NOTHING:
            raise Refusal(
                f"{term.strip()[:80]!r} is not a species with a whole count, such as '2 A'"
            )
        counts[match[2], match[3]] += int(match[1] or 1)
    return counts


def reaction_text(left: Side, right: Side, rate: str) -> str:
    """The plain spelling, which `split_reaction` reads back."""

    def side(counts: Side) -> str:
        terms = [
            (f"{count} " if count > 1 else "") + name + (f"@{site}" if site else "")
            for (name, site), count in counts.items()
            if count
        ]
        return " + ".join(terms) or "0"

    rate = TOKEN.sub(lambda token: spelled(token[0]), plain_signs(rate))
    return f"{side(left)} -> {side(right)} : {' '.join(rate.split())}"


def require_name(name: str) -> None:
    at_most(MAX_NAME, len(name), "characters in a name")
    if not re.fullmatch(NAME, name):
        raise Refusal(f"{name!r} is not a name: use letters, digits and underscores")
