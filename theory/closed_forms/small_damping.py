"""The terms that survive as the bare damping γ₀ goes to zero."""

from typing import Any, NamedTuple

import sympy as sp

from .integrals import ZERO, Complex, Integrand, gathered, integrate


class Limit(NamedTuple):
    """`leading` is right up to terms that vanish with γ₀. `singular` is the part that is not
    analytic in γ₀, which comes from the masses that vanish with it; for d > 2 it vanishes too."""

    leading: Any
    singular: Any


def small_damping(
    integrand: Integrand, gamma: Any, dim: Any, diffusivity: Any, cutoff: Any
) -> Limit | None:
    """None if a coefficient has a pole at γ₀ = 0."""
    regular, light, kept = [], [], []
    for (mass, n), coefficient in integrand.items():
        rest, value = (
            z.map(lambda part: part.xreplace({gamma: sp.S.Zero})) for z in (mass, coefficient)
        )
        if any(part.has(sp.zoo, sp.nan) for part in (value.re, value.im)):
            return None
        regular.append(((rest, n), value))
        if rest == ZERO and mass != ZERO:
            for order in range(
                n
            ):  # γ₀^order times the master integral goes as γ₀^(order + d/2 − n)
                taylor = coefficient.re.diff(gamma, order).xreplace(
                    {gamma: sp.S.Zero}
                ) / sp.factorial(order)
                light.append(((mass, n), Complex(taylor * gamma**order)))
                kept += light[-1:] * (not (order + dim / 2 - n).is_positive)
    singular = integrate(gathered(light), dim, diffusivity)
    if (dim / 2).is_Integer:
        singular = singular - singular.replace(sp.log, lambda _: sp.S.Zero)
    leading = integrate(gathered(regular), dim, diffusivity, cutoff) + integrate(
        gathered(kept), dim, diffusivity
    )
    return Limit(leading, sp.factor(singular))
