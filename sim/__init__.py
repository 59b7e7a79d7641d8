"""Exact stochastic simulation on a lattice."""
