"""Lotka–Volterra in d = 2 on each simulator, in events per CPU second."""

import json
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import doipeliti as dp

BASELINE = Path(__file__).resolve().parents[2] / "shared/baselines/limit_rdme.c"


def product(size: int, coupling: float, density: float, time: float) -> float:
    model = dp.load("lotka-volterra").updated(
        {"mu": 0.5, "sigma": 0.5, "lambda": coupling, "rho": "inf"}, {"A": density, "B": density}
    )
    result = dp.simulate(model, time=time, samples=2, dim=2, size=size, seed=1)
    return result.events / result.kernel_seconds


def limit_rdme(size: int, coupling: float, density: float, time: float) -> float:
    with TemporaryDirectory() as folder:
        program = f"{folder}/limit"
        BASELINE.stat()
        subprocess.run(["gcc", "-O3", "-march=native", BASELINE, "-o", program, "-lm"], check=True)
        output = subprocess.check_output([program, *map(str, (size, coupling, density, time))])
    return json.loads(output)["events_per_cpu_s"]


def ecell4(size: int, coupling: float, density: float, time: float) -> float:
    from ecell4_base import core, meso

    thickness = 1000  # E-Cell4 is three-dimensional, so it gets one thick layer
    a, b = core.Species("A", 0, 1), core.Species("B", 0, 1)
    network = core.NetworkModel()
    for rule in ([a], [], 0.5), ([b], [b, b], 0.5), ([a, b], [a, a], coupling * thickness):
        network.add_reaction_rule(core.ReactionRule(*rule))
    for species in a, b:
        network.add_species_attribute(species)
    world = meso.World(core.Real3(size, size, thickness), core.Integer3(size, size, 1))
    world.bind_to(network)
    for species in a, b:
        world.add_molecules(species, int(density * size**2))
    simulator = meso.Simulator(world, network)
    start = process_time()
    simulator.run(time / 100)  # it is slow, and only its rate is wanted
    return simulator.num_steps() / (process_time() - start)


def rebop(size: int, coupling: float, density: float, time: float) -> float:
    from rebop import Gillespie

    system = Gillespie()
    system.add_reaction(0.5, ["A"], [])
    system.add_reaction(0.5, ["B"], ["B", "B"])
    system.add_reaction(coupling, ["A", "B"], ["A", "A"])
    start = process_time()
    data = system.run({"A": int(density), "B": int(density)}, tmax=time, nb_steps=1000, rng=1)
    seconds = process_time() - start
    # It does not count events, so they are taken from the mean propensity.
    return float((0.5 * (data.A + data.B) + coupling * data.A * data.B).mean()) * time / seconds
