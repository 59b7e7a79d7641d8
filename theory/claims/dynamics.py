"""Moments and the effective action, by the names that claims use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .context import Context


def vocabulary(context: "Context") -> tuple[dict, dict]:
    """{name: a function of nothing that works the quantity out}, and {name: function}."""
    return {}, {}
