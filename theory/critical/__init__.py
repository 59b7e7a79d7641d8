"""Extinction thresholds: the effective action of the critical mode, its class and exponents."""

from contextlib import suppress

from ...model import Model, Refusal
from ...model.errors import unknown
from ...model.spelling import find, spelled
from ..budget import require_affordable
from . import classes
from .classes import ANNIHILATION, FROZEN, Class, listed
from .mean_field import MeanField
from .reduction import Reduction
from .sector import Sector, sectors
from .threshold import Absorbing, Landscape
from .transition import Transition

__all__ = ["Transition", "classify"]


def classify(model: Model, parameter: str | None = None) -> Transition:
    """The transition in `parameter`; by default in a rate at which the dying species breed."""
    require_affordable(model, "action")
    source = model
    if parameter is not None:
        parameter, model = _named(model, parameter)
    found = sectors(MeanField.of(model))
    if not found:
        cause = (
            "every species can come back from nothing"
            if any(model.value(r.rate) != 0 and not r.order for r in model.reactions)
            else "no reaction changes a number"
        )
        raise Refusal(f"{model.name} has no absorbing state, and so no threshold: {cause}")

    landscapes, obstacles = [], []
    for landscape in map(Landscape, found):
        try:
            landscape.at({})
            landscapes.append(landscape)
        except Refusal as refusal:
            obstacles.append(refusal)
    for landscape in landscapes:
        for name in [parameter] if parameter else _candidates(landscape):
            if state := landscape.threshold(name):
                return _at_threshold(source, landscape, name, state)
    if parameter:
        _suggest(landscapes, parameter)
    return _without_threshold(source, found, landscapes, obstacles)


def _named(model: Model, typed: str) -> tuple[str, Model]:
    """At 0 or inf a parameter hides its reactions, so the search starts from another value."""
    if (name := find(typed, model.parameters)) is None:
        raise unknown("parameter", spelled(typed), model.parameters)
    if model.parameters[name].is_zero or model.parameters[name].is_infinite:
        for value in ("1/3", "1", "1e-6", "1e6"):
            with suppress(Refusal):
                return name, model.updated({name: value})
    return name, model


def _candidates(landscape: Landscape) -> list[str]:
    """The rates of the active species' births come first, then those of its other reactions."""
    sector = landscape.sector
    births = [r for r in sector.births if sector.order(r) == 1]

    def rank(name: str) -> list[bool]:
        symbol = sector.theory.model.symbols[name]
        return [not any(r.rate.has(symbol) for r in group) for group in (births, sector.reactions)]

    return sorted(landscape.parameters, key=rank)


def _suggest(landscapes: list[Landscape], parameter: str) -> None:
    others = [name for one in landscapes for name in _candidates(one) if one.threshold(name)]
    if others:
        names = ", ".join(dict.fromkeys(others))
        raise Refusal(f"mean field has no threshold in {parameter}; it has one in {names}")


def _at_threshold(model: Model, landscape: Landscape, name: str, state: Absorbing) -> Transition:
    sector = landscape.sector
    kind = classes.from_reactions(sector) or classes.from_spectrum(sector, state)
    reduction = Reduction(landscape, name, state)
    return Transition(
        model, landscape, kind or classes.from_couplings(sector, reduction), reduction
    )


def _without_threshold(
    model: Model, found: list[Sector], landscapes: list[Landscape], obstacles: list[Refusal]
) -> Transition:
    for landscape in landscapes:
        sector = landscape.sector
        if classes.is_annihilation(sector):
            return Transition(model, landscape, _annihilation(landscape))
        if kind := classes.from_reactions(sector):
            return Transition(model, landscape, kind)
    if obstacles:
        raise Refusal(f"{obstacles[0]}, so there is no absorbing state to expand about")
    for landscape in landscapes:
        if kind := classes.without_threshold(landscape.sector, landscape.at({})):
            return Transition(model, landscape, kind)
    fate = "survives" if landscapes[0].at({}).growth > 0 else "dies out"
    raise Refusal(
        f"{listed(found[0])} {fate} in mean field, and no parameter of {model.name} changes that; "
        "a threshold needs births and deaths, with a named rate"
    )


def _annihilation(landscape: Landscape) -> Class:
    name = listed(landscape.sector)
    if landscape.at({}).spreading[0, 0] > 0:
        return Class(ANNIHILATION, f"{name} only reacts with itself, and falls at all rates")
    return Class(FROZEN, f"{name} does not move, so it freezes once its particles are apart")
