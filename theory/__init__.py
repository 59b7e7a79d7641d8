"""SymPy derivations, loop integrals and their evaluators."""
