"""CPU time for a given error on the frequency, relative to the correlation of the totals alone."""

import numpy as np

import doipeliti as dp
from doipeliti.compare.estimators import controlled_mean, decay_rate, jackknife
from doipeliti.compare.stationary import Trial

RUNS = 256
KICKS = (0.1, 0.3)  # relative displacements of the prey, for the ring-down


def frequency() -> None:
    model = dp.load("lotka-volterra")
    trial = Trial.of(model, 600, RUNS)
    outcome, shell, step = trial.run(1, 0, None, None), trial.plan.shells[0], trial.plan.step
    measured, delay = outcome.measurement, outcome.delay
    seconds = outcome.simulation.kernel_seconds
    plain = measured.estimate(lambda rates: rates[0].imag, delay).stderr

    def report(name: str, stderr: float, cost: float = seconds, remark: str = "") -> None:
        print(f"{name}: gain {plain**2 * seconds / (stderr**2 * cost):.1f}×{remark}", flush=True)

    report("the lowest Fourier modes", measured.estimate(trial.summary, delay).stderr[1])

    # At best, since the controls' true means are not known: each run's densities and variance.
    curves = measured.curves[0]
    mean = curves.mean(axis=0)
    nudged = [
        decay_rate(mean + 1e-3 * (run - mean), step, measured.guesses[0], delay) for run in curves
    ]
    densities = outcome.simulation.data["counts"].values[:, trial.plan.discard :].mean(axis=1)
    controls = np.column_stack([densities, curves[:, 0].real])
    regressed = controlled_mean(1e3 * np.imag(nudged)[:, None], controls - controls.mean(axis=0))
    report("control variates", regressed.stderr[0])

    stationary = np.array([row.measured for row in outcome.rows])
    for kick in KICKS:
        start = model.updated(initial={"A": stationary[0], "B": stationary[1] * (1 + kick)})
        run = dp.simulate(start, time=60 * step, samples=61, runs=4 * RUNS, seed=2)
        signal = (run.data["counts"].values / model.lattice.sites - stationary[:2]) @ shell.left
        value, stderr = jackknife(
            lambda c: decay_rate(c, step, measured.guesses[0], delay).imag, signal
        )
        bias = f", off by {value - stationary[3]:+.4f} ± {stderr:.4f}"
        report(f"ring-down from {kick:.0%}", stderr, run.kernel_seconds, bias)
