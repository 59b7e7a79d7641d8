"""Moments, the quadratic action, the fluctuation integral and the one-loop effective action."""

from .integral import FluctuationIntegral, fluctuation_integral

__all__ = ["FluctuationIntegral", "fluctuation_integral"]
