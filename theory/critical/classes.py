"""What takes a model out of the two classes whose exponents are computed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp

from .reduction import Reduction
from .sector import Sector
from .threshold import MARGINAL, Absorbing

PERCOLATION, ANNIHILATION = "directed percolation", "annihilation"
CONSERVED, FROZEN = "conserved density", "infinitely many absorbing states"


class Class(NamedTuple):
    name: str
    reason: str


def listed(sector: Sector, species: Sequence[int] = ()) -> str:
    return " and ".join(sector.names(species or sector.active))


def pure_loss(sector: Sector, state: Absorbing) -> Class | None:
    """One species that only ever falls in number, and never by a particle on its own."""
    alone = all(r.order == sector.order(r) > 1 for r in sector.reactions)
    if len(sector.active) > 1 or sector.births or not alone:
        return None
    if state.spreading[0, 0] > 0:
        return Class(ANNIHILATION, f"{listed(sector)} reacts only with itself, and only falls")
    return Class(FROZEN, f"{listed(sector)} does not move, so its particles freeze once apart")


def from_reactions(sector: Sector) -> Class | None:
    """Conservation laws and frozen backgrounds, which hold at any rates."""
    active, least = listed(sector), min(map(sector.order, sector.reactions))
    if sector.inert and sector.births:
        return Class(
            "dynamic percolation",
            f"nothing restores {listed(sector, sector.inert)} once {active} has passed, so the "
            "background remembers all past activity",
        )
    if sector.laws.rows > sector.full:
        law = sector.laws[-1, :].dot([*map(sp.Symbol, sector.names(sector.kept))])
        return Class(CONSERVED, f"{law} is conserved, and its slow density acts on {active}")
    if least > 1 and sector.births:
        return Class(
            "pair contact process" if least == 2 else "multiplet contact process",
            f"it takes {least} particles of {active} to react, so lone ones last for ever",
        )
    if sector.modulus > 1:
        return Class(
            "parity conserving" if sector.modulus == 2 else f"conserved modulo {sector.modulus}",
            f"a number of particles that includes {active} is conserved modulo {sector.modulus}",
        )
    if sector.stranded:
        return Class(
            FROZEN,
            f"{listed(sector, sector.stranded)} does not move, and never returns to a site that "
            "has lost it",
        )
    return None


def from_spectrum(sector: Sector, state: Absorbing) -> Class | None:
    """At the threshold one mode must be critical, and all others massive at every wave number."""
    n, jacobian = state.count, state.jacobian
    background = jacobian[n:, n:]
    if sector.full:
        basis = scipy.linalg.null_space(np.ones((1, len(background))))
        background = basis.T @ background @ basis
    if sector.quiet_laws.rows > sector.full:
        return Class(
            FROZEN,
            f"without {listed(sector)}, some density of {listed(sector, sector.background)} "
            "does not relax",
        )
    own = np.sort(np.linalg.eigvals(jacobian[:n, :n]).real)[:-1]
    others = np.r_[own, np.linalg.eigvals(background).real]
    # Where every entry vanishes at the threshold, the reactions' own rates give the scale.
    theory = sector.theory
    linear = [theory.model.value(r.rate) for r in sector.reactions if r.order == 1]
    scale = max([abs(jacobian).max(), *map(float, linear)])
    if (others > -MARGINAL * scale).any():
        return Class("several critical modes", "more than one mode is massless at the threshold")
    squares = np.geomspace(1e-6, 4 * theory.model.lattice.dim, 200) if len(background) > 1 else ()
    if any(state.fastest(square, slice(n, None)) > MARGINAL * scale for square in squares):
        return Class(
            "patterned background", f"without {listed(sector)}, the uniform state is unstable"
        )
    return None


def from_couplings(sector: Sector, reduction: Reduction) -> Class:
    couplings = reduction.couplings
    saturation, active = reduction.number(couplings.saturation), listed(sector)
    if not reduction.number(couplings.diffusivity) > 0:
        return Class("no spreading", f"{active} cannot pass from one site to another")
    if saturation < 0:
        return Class(
            "first order",
            f"a denser population of {active} grows faster, so in mean field the density jumps",
        )
    if saturation == 0:
        return Class(
            "vanishing cubic coupling",
            f"no term of second order limits the growth of {active}, as at a tricritical point or "
            "in free branching; fluctuations may generate one",
        )
    if not reduction.number(couplings.noise) > 0:
        return Class("vanishing cubic coupling", f"{active} does not branch at the threshold")
    return Class(
        PERCOLATION,
        f"one mode is critical, nothing that involves {active} is conserved, and both cubic "
        "couplings are positive",
    )


def without_threshold(sector: Sector, state: Absorbing) -> Class | None:
    """For an absorbing state that is stable at all rates, or at none."""
    active = listed(sector)
    if sector.births and not sector.branching:
        return Class(
            "first order",
            f"a lone particle of {active} cannot breed, so in mean field the absorbing state is "
            "always stable and the density jumps; fluctuations may make that continuous",
        )
    if state.growth > 0 and any(
        sum(r.change[i] for i in sector.active) < 0 for r in sector.reactions
    ):
        return Class(
            "no mean-field threshold",
            f"in mean field {active} invades at all positive rates; a threshold can come only "
            "from fluctuations",
        )
    return None
