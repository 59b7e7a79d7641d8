"""One-loop shifts of cyclic games and of Lotka–Volterra, at equal coupling.

Each model is tuned to the same frequency ω₀ = D = 1, damping γ₀ and density n of each species,
so that the coupling (ω₀/D)^(d/2)/n is the same. The shifts are given times n.
"""

from math import inf, sqrt

import doipeliti as dp

DENSITY = 1000


def tuned(damping: float) -> dict[str, dp.Model]:
    mu = sqrt(1 + damping**2)
    alpha = 2 / (1 + sqrt(3) * damping)
    competition = 2 / (sqrt(3) * alpha * DENSITY)
    settings = {
        "lotka-volterra": {
            "mu": mu,
            "lambda": mu / DENSITY,
            "sigma": mu + 2 * damping,
            "rho": (mu + 2 * damping) * DENSITY / (2 * damping),
        },
        "on-site-rock-paper-scissors": {"lambda": 1 / (sqrt(3) * DENSITY), "mu": damping / 3},
        "on-site-may-leonard": {
            "alpha": alpha,
            "lambda": competition,
            "sigma": competition * DENSITY * (1 + alpha),
        },
    }
    models = {name: dp.load(name) for name in settings}
    return {
        name: model.updated(settings[name], dict.fromkeys(model.species, DENSITY))
        for name, model in models.items()
    }


def shifts(model: dp.Model, dim: int) -> list[float | None]:
    """Of the damping, the frequency and the diffusivity on the infinite lattice."""
    mode = next(m for m in dp.predict(model, dim=dim, size=inf).modes if m.frequency.mean_field)
    values = mode.damping, mode.frequency, mode.diffusivity
    return [None if v.one_loop is None else DENSITY * (v.one_loop - v.mean_field) for v in values]


if __name__ == "__main__":
    for dim in (1, 2, 3):
        for damping in (0.1, 0.01):
            for name, model in tuned(damping).items():
                cells = ("diverges" if x is None else f"{x:.3f}" for x in shifts(model, dim))
                print(f"d = {dim}", f"γ₀ = {damping}", name, *cells, sep=" | ")
