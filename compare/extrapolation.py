"""The one-loop coefficient itself, from comparisons at several scales Ω."""

from collections.abc import Sequence

import numpy as np

from .verdicts import NEXT_ORDER, Row, judge


def reduced(row: Row, scale: float) -> tuple[float, float, float]:
    """The measured shift, its error and its truncation, times the power of Ω that makes the
    one-loop shift constant. Densities are proportional to Ω already."""
    factor = 1 if row.quantity.startswith("density.") else scale
    return (
        factor * (row.measured - (row.mean_field or 0)),
        factor * row.stderr,
        factor * row.truncation,
    )


def line_weights(scales: Sequence[float], errors: np.ndarray) -> np.ndarray:
    """The weights that give the intercept and slope of a line in 1/Ω."""
    errors = np.maximum(errors, 1e-300)
    relative = errors.min() / errors
    return np.linalg.pinv(np.array([[1, 1 / s] for s in scales]) * relative[:, None]) * relative


def extrapolate(
    rows: Sequence[Row], scales: Sequence[float], loop_parameters: Sequence[float], runs: int
) -> Row:
    """One quantity's rows, extrapolated to 1/Ω = 0 and stated as at Ω = 1.

    The line absorbs two loops, so what is left as truncation is the pull of three.
    """
    shifts, errors, truncations = np.array([*map(reduced, rows, scales)]).T
    weights, first = line_weights(scales, errors)[0], rows[0]
    truncation = abs(weights @ (NEXT_ORDER * np.array(loop_parameters) * truncations))
    mean_field, one_loop = first.mean_field, first.one_loop
    if mean_field is not None:
        is_density = first.quantity.startswith("density.")
        shift = (
            None if one_loop is None else (one_loop - mean_field) * (1 if is_density else scales[0])
        )
        mean_field /= scales[0] if is_density else 1
        one_loop = None if shift is None else mean_field + shift
    measured = (mean_field or 0) + weights @ shifts
    return judge(
        first.quantity,
        mean_field,
        one_loop,
        measured,
        float(np.hypot.reduce(weights * errors)),
        truncation,
        runs,
    )
