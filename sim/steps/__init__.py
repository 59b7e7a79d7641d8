"""The Monte Carlo dynamics of Swailem and Täuber, whose clock counts attempts per particle."""

from .ensemble import Steps, simulate_steps

__all__ = ["Steps", "simulate_steps"]
