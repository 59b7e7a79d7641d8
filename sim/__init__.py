"""The exact continuous-time lattice simulator."""

from .ensemble import simulate
from .result import Simulation

__all__ = ["Simulation", "simulate"]
