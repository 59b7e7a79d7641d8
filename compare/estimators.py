"""Estimates from independent stationary runs.

Errors come from leaving out one run at a time, so they hold whatever the autocorrelation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft


class Estimate(NamedTuple):
    value: Any
    stderr: Any


def jackknife(statistic: Callable[[np.ndarray], Any], runs: np.ndarray) -> Estimate:
    """A real-valued statistic of the mean over the first axis, with its standard error."""
    count, mean = len(runs), runs.mean(axis=0)
    without = np.array([statistic(mean + (mean - run) / (count - 1)) for run in runs])
    return Estimate(statistic(mean), np.sqrt(count - 1) * without.std(axis=0))


def controlled_mean(values: np.ndarray, controls: np.ndarray) -> Estimate:
    """The mean over runs, freed of what correlates with controls of known mean zero.

    `values[run, quantity]` are regressed on `controls[run, control]`, which may be none.
    """
    design = np.column_stack([np.ones(len(values)), controls[:, controls.std(axis=0) > 0]])
    weights = np.linalg.pinv(design)
    residuals = values - design @ (weights @ values)
    variance = (residuals**2).sum(axis=0) / (len(values) - np.linalg.matrix_rank(design))
    return Estimate(weights[0] @ values, np.sqrt(variance * (weights[0] @ weights[0])))


def autocorrelation(signal: np.ndarray, lags: int) -> np.ndarray:
    """⟨y(t + lag) y(t)*⟩ along the last axis, for a signal whose mean has been removed."""
    length = signal.shape[-1]
    power = abs(fft.fft(signal, fft.next_fast_len(length + lags))) ** 2
    return fft.ifft(power)[..., :lags] / (length - np.arange(lags))


def decay_rate(
    curve: np.ndarray, step: float, guess: complex, delay: int, plateau: bool = False
) -> complex:
    """The rate of a curve ∝ exp(−rate t), from how much it falls in one step.

    Both times are averaged with the weight t^delay exp(−guess* t). For a pure exponential any
    weight gives the exact rate. This one suppresses noise and other frequencies, and a larger
    delay suppresses what decays faster than the pole. A `plateau` is a constant that the curve
    may hold too; it drops out of the curve's differences.
    """
    curve = np.diff(curve) if plateau else curve
    times = step * np.arange(len(curve) - 1)
    weights = (guess.real * times) ** delay * np.exp(-np.conj(guess) * times)
    return -np.log(complex((weights @ curve[1:]) / (weights @ curve[:-1]))) / step
