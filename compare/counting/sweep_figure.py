"""The figure of a sweep: a panel for each quantity, against the first varied name."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..style import MEAN_FIELD, MEASURED, ONE_LOOP, panels
from .figures import plain

if TYPE_CHECKING:
    from ..sweeping import Sweep

MOST_PANELS = 18
STYLES = {"mean_field": MEAN_FIELD, "one_loop": ONE_LOOP, "measured": MEASURED, "value": MEASURED}


def draw(scan: "Sweep") -> Figure:
    """Further varied names give one colour to each combination of their values."""
    quantities = list(dict.fromkeys(quantity for quantity, _ in scan.columns))[:MOST_PANELS]
    columns = min(3, max(1, len(quantities)))
    title = f"{scan.model.name}: {scan.command}"
    figure, axes = panels(title, columns, max(1, -(-len(quantities) // columns)))
    first, *others = scan.varied
    x = scan.column(first)
    labels = np.array([", ".join(f"{n} = {p.at[n]:g}" for n in others) for p in scan.points])
    spread = x[np.isfinite(x)]
    logarithmic = len(spread) > 2 and spread.min() > 0 and spread.max() > 30 * spread.min()
    for panel, quantity in zip(axes, quantities, strict=False):
        for number, label in enumerate(dict.fromkeys(labels)):
            chosen = np.flatnonzero(labels == label)
            chosen = chosen[np.argsort(x[chosen])]
            for field in [field for field in STYLES if (quantity, field) in scan.columns]:
                style: dict[str, Any] = dict(STYLES[field])
                if others:
                    style |= {"color": f"C{number}", "label": plain(f"{style['label']}, {label}")}
                y = scan.column(quantity, field)[chosen]
                if "fmt" in style:
                    panel.errorbar(x[chosen], y, scan.column(quantity, "stderr")[chosen], **style)
                else:
                    panel.plot(x[chosen], y, **{"marker": ".", "markersize": 3, **style})
        panel.set(xlabel=plain(first), ylabel=plain(quantity))
        panel.set_xscale("log" if logarithmic else "linear")
    for panel in axes[len(quantities) :]:
        panel.set_visible(False)
    keys = {k: h for p in axes for h, k in zip(*p.get_legend_handles_labels(), strict=True)}
    if 0 < len(keys) <= 18:
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    return figure
