"""What the paper describes and does not draw: fronts and spirals."""

from dataclasses import replace

from ....model import Model
from ....model.rules import with_rules
from ....sim.steps import simulate_steps
from ...counting.figures import animation, snapshots
from ..results import Reproduction
from .lab import Lab

FRAMES = 100


def _film(lab: Lab, model: Model, title: str, caption: str) -> Reproduction:
    kept = range(0, lab.sizes.steps + 1, lab.sizes.steps // FRAMES)
    run = simulate_steps(model, snapshots=kept, **lab.options())
    result = lab.result(caption, snapshots(run, [FRAMES // 8, FRAMES // 3, -1], title))
    return replace(result, files={f"{lab.name}.gif": animation(run)})


def fronts(lab: Lab) -> Reproduction:
    model = lab.model("predator-prey", {"A": 0.0002, "B": 1.99}, K=2, **{"lambda": 1.2})
    title = "A few predators A invade prey B, which regrow behind them: λ₀ = 1.2, K = 2"
    return _film(lab, model, title, "Pursuit and evasion fronts.")


def spirals(lab: Lab) -> Reproduction:
    model = with_rules(lab.model("may-leonard", D=12), moves="exchange")
    title = "May–Leonard: λ₀ = σ₀ = 1, D₀ = 12, with exchange"
    caption = "Spirals. Exchange lets particles move inside full domains, which smooths the arms."
    return _film(lab, model, title, caption)


FIGURES = {"fronts": fronts, "spirals": spirals}
