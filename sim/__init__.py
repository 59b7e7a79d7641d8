"""The exact continuous-time lattice simulator."""

from .ensemble import simulate
from .result import Simulation
from .store import load_run

__all__ = ["Simulation", "load_run", "simulate"]
