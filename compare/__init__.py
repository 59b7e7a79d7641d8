"""Estimators, verdicts and figures: theory beside simulation."""
