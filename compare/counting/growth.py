"""Growth under a site capacity K: when it starts to bind, and the logistic law that follows."""

from dataclasses import dataclass

import numpy as np

from ...model import Refusal
from ...model.rules import capacity
from .fits import Measured, over_runs, slope_weights
from .result import Rates, binned, centres


@dataclass(frozen=True)
class Crossover:
    """The maximum of H = a/K + σ/σ₀, which the logistic equation would keep at 1."""

    rate: str
    time: Measured
    filling: Measured
    height: Measured


@dataclass(frozen=True)
class Logistic:
    """σ = intercept − slope × a, over the steps `first` to `last`. Z is intercept / σ₀."""

    rate: str
    intercept: Measured
    slope: Measured
    Z: Measured
    capacity: Measured
    first: int
    last: int


def crossover(found: Rates, rate: str | None = None) -> Crossover:
    """The vertex of a parabola through the top of H(t)."""
    rate, bare, limit = _birth(found, rate)
    edges = found.edges(2000)
    times, runs = centres(edges), _curves(found, rate, edges, "rescaled")

    def height(mean: np.ndarray) -> np.ndarray:
        return mean[:, 2] / limit + mean[:, 0] / mean[:, 1] / bare

    with np.errstate(all="ignore"):
        curve = np.nan_to_num(height(runs.mean(axis=0)))
    top = int(curve.argmax())
    low = np.flatnonzero(curve < curve[top] - 0.1 * (curve[top] - 1))
    if not (low < top).any() or not (low > top).any():
        raise Refusal("H(t) has no maximum inside the run: start emptier, or take more steps")
    first, last = low[low < top][-1] + 1, low[low > top][0] - 1
    near = slice(min(first, top - 1), max(last, top + 1) + 1)

    def vertex(mean: np.ndarray) -> np.ndarray:
        parabola = np.polyfit(times[near] - times[top], height(mean)[near], 2)
        shift = -parabola[1] / (2 * parabola[0])
        filling = np.interp(times[top] + shift, times, mean[:, 2]) / limit
        return np.array([times[top] + shift, filling, np.polyval(parabola, shift)])

    values, errors = over_runs(vertex, runs)
    if not times[near][0] <= values[0] <= times[near][-1]:
        raise Refusal("the maximum of H(t) is lost in noise: take more runs or a larger size")
    return Crossover(rate, *map(Measured.of, values, errors))


def logistic_fit(
    found: Rates, rate: str | None = None, steps: tuple[int, int] | None = None, raw: bool = False
) -> Logistic:
    """A straight line through σ(a), with each step weighing alike.

    Without `steps` it spans the vacancies per site from 0.1 to 0.001, where the line is straight.
    """
    rate, bare, limit = _birth(found, rate)
    if steps is None:
        vacancies = limit - found.density_runs[:, :-1].sum(axis=2).mean(axis=0)
        late = np.flatnonzero((vacancies <= 0.1) & (vacancies >= 0.001))
        if len(late) < 3:
            raise Refusal("the logistic fit needs 3 steps with 0.1 to 0.001 vacancies per site")
        steps = int(late[0]), int(late[-1]) + 1
    first, last = steps
    if not 0 <= first < last - 1 < found.steps:
        raise Refusal(f"the fit needs two or more of the steps 0 to {found.steps}")
    edges = np.unique(np.linspace(first, last, 201).round().astype(int))

    def line(mean: np.ndarray) -> np.ndarray:
        density, sigma = mean[:, 2], mean[:, 0] / mean[:, 1]
        slope = -slope_weights(density) @ sigma
        intercept = sigma.mean() + slope * density.mean()
        return np.array([intercept, slope, intercept / bare, intercept / slope])

    fitted = over_runs(line, _curves(found, rate, edges, "raw" if raw else "rescaled"))
    intercept, slope, factor, ceiling = map(Measured.of, *fitted)
    return Logistic(rate, intercept, slope, factor, ceiling, first, last)


def _curves(found: Rates, rate: str, edges: np.ndarray, kind: str) -> np.ndarray:
    """[run, bin, (births, their exposure, total density)]."""
    total = found.density_runs[:, :-1].sum(axis=2)
    return binned(np.dstack([found.terms(rate, kind)[0], total]), edges)


def _birth(found: Rates, rate: str | None) -> tuple[str, float, float]:
    """The name of the birth rate, its microscopic value, and the capacity."""
    births = {
        name: first.microscopic
        for name, (first, *_) in found.processes.items()
        if first.order == 1 and sum(first.change) > 0 and first.microscopic > 0
    }
    if capacity(found.model) == np.inf or not births:
        raise Refusal("this analysis needs a birth reaction and a finite site capacity")
    if rate is None and len(births) == 1:
        (rate,) = births
    if rate not in births:
        raise Refusal(f"name the birth rate: one of {', '.join(births)}")
    return rate, births[rate], capacity(found.model)
