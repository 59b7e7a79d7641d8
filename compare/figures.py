"""Figures of a stationary comparison."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .estimators import jackknife
from .extrapolation import line_weights, reduced
from .stationary import Outcome
from .style import MEAN_FIELD, MEASURED, ONE_LOOP, panels
from .verdicts import Row


def stationary(outcome: Outcome, title: str) -> Figure:
    drawings = [_correlation, _dispersion][: len(outcome.trial.plan.shells) * outcome.has_rates]
    figure, (first, *rest) = panels(title, 1 + len(drawings))
    _shifts(first, outcome.rows)
    for draw, axes in zip(drawings, rest, strict=True):
        draw(axes, outcome)
    return figure


def _shifts(axes: Any, rows: list[Row]) -> None:
    known = [(r, r.mean_field, r.one_loop) for r in rows if r.one_loop is not None and r.mean_field]
    measured, stderr, one_loop, truncation = (
        100
        * np.array(
            [
                np.array([r.measured - bare, r.stderr, loop - bare, r.truncation]) / bare
                for r, bare, loop in known
            ]
        ).T
    )
    places = np.arange(len(known))
    axes.use_sticky_edges = False
    axes.axvline(0, **MEAN_FIELD)
    axes.barh(
        places,
        2 * abs(truncation),
        0.5,
        one_loop - abs(truncation),
        color=ONE_LOOP["color"],
        alpha=0.2,
        label="truncation",
    )
    axes.vlines(one_loop, places - 0.25, places + 0.25, **ONE_LOOP)
    axes.errorbar(measured, places, xerr=abs(stderr), **MEASURED)
    axes.set_yticks(places, [f"{row.quantity}\n({row.verdict})" for row, *_ in known])
    axes.set(xlabel="shift from mean field (%)", ylim=(len(known) - 0.5, -1.4))
    axes.legend(ncols=2, fontsize=8, loc="upper center", framealpha=1)


def _correlation(axes: Any, outcome: Outcome) -> None:
    plan, rate = outcome.trial.plan, outcome.trial.plan.shells[0].rate
    lags = ceil(min(4 / rate.real, 40 / abs(rate)) / plan.step)
    curves, correction = outcome.measurement.curves[0][:, :lags], outcome.corrections[0][:lags]
    times = plan.step * np.arange(curves.shape[1])
    fine = np.linspace(0, times[-1], 400)
    # Exponentiating the correction turns its secular part into the shifted pole. What outlasts
    # the pole, as with conserved totals, would blow up, and is added as it is.
    exponent = np.interp(fine, times, correction * np.exp(rate * times))
    factor = 1 + exponent if len(outcome.trial.setting.state.laws) else np.exp(exponent)
    bare = np.exp(-rate * fine)
    axes.plot(fine, bare.real, **MEAN_FIELD)
    axes.plot(fine, (bare * factor).real, **ONE_LOOP)
    axes.errorbar(times, *jackknife(lambda curve: (curve / curve[0]).real, curves), **MEASURED)
    axes.set(xlabel="time lag", ylabel="correlation of the mode at $q = 0$")
    axes.legend(fontsize=8, frameon=False)


def _dispersion(axes: Any, outcome: Outcome) -> None:
    shells = outcome.trial.plan.shells
    squares, bare = (
        [shell.square for shell in shells],
        np.array([shell.rate.real for shell in shells]),
    )
    damping, stderr = outcome.measurement.estimate(np.real, outcome.delay)
    axes.axhline(0, **MEAN_FIELD)
    axes.plot(squares, np.real(outcome.seen_shifts(outcome.delay)), **ONE_LOOP)
    axes.errorbar(squares, damping - bare, stderr, **MEASURED)
    axes.set(xlabel=r"$2\,(1 - \cos q)$", ylabel="fitted damping − mean field")


def extrapolation(rows: list[Row], by_scale: dict[float, list[Row]], title: str) -> Figure:
    columns = min(3, len(rows))
    figure, axes = panels(title, columns, ceil(len(rows) / columns))
    scales = list(by_scale)
    inverse = np.array([0, *(1 / scale for scale in scales)])
    for panel, row, column in zip(axes, rows, zip(*by_scale.values(), strict=True), strict=False):
        shifts, errors, _ = np.array([*map(reduced, column, scales)]).T
        intercept, slope = line_weights(scales, errors) @ shifts
        panel.axhline(0, **MEAN_FIELD)
        if row.one_loop is not None and row.mean_field is not None:
            panel.axhline(row.one_loop - row.mean_field, **ONE_LOOP)
        panel.plot(inverse, intercept + slope * inverse, ":", color=MEASURED["color"])
        panel.errorbar(inverse[1:], shifts, errors, **MEASURED)
        panel.errorbar(
            0,
            intercept,
            row.stderr,
            **MEASURED | {"fmt": "s", "mfc": "white", "markersize": 6, "label": "extrapolated"},
        )
        factor = "" if row.quantity.startswith("density.") else "Ω × "
        panel.set(
            title=f"{row.quantity}: {row.verdict}",
            xlabel="1/Ω",
            ylabel=f"{factor}shift from mean field",
        )
    for panel in axes[len(rows) :]:
        panel.remove()
    axes[0].legend(fontsize=8, frameon=False)
    return figure
