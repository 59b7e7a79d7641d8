"""Reactions, parameters, lattice geometry, and the reader of model files."""

from .errors import Refusal
from .lattice import Lattice
from .network import Model, Reaction
from .reader import load, loads, models

__all__ = ["Lattice", "Model", "Reaction", "Refusal", "load", "loads", "models"]
