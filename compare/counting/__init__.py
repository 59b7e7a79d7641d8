"""Macroscopic rates from counted events, and what can be read from them."""

from .decay import Exponents, decay_exponents
from .fits import Measured, PowerLaw, power_law
from .growth import Crossover, Logistic, crossover, logistic_fit
from .measure import rates
from .oscillation import Oscillation, oscillation
from .result import Rates
from .threshold import Threshold, extinction_threshold

__all__ = [
    "Crossover",
    "Exponents",
    "Logistic",
    "Measured",
    "Oscillation",
    "PowerLaw",
    "Rates",
    "Threshold",
    "crossover",
    "decay_exponents",
    "extinction_threshold",
    "logistic_fit",
    "oscillation",
    "power_law",
    "rates",
]
