"""`evolve`: time courses of the mean and the fluctuations, without sampling."""

from .methods import METHODS, evolve, follow
from .result import Evolution

__all__ = ["METHODS", "Evolution", "evolve", "follow"]
