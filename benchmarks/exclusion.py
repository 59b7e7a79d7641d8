"""Print the speed of Monte Carlo steps: beside hand-written C, and as a long chain empties."""

import json
import subprocess
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import doipeliti as dp
from doipeliti.sim.steps import simulate_steps

BASELINE = Path(__file__).resolve().parents[2] / "shared" / "baselines" / "limit_exclusion.c"
ROUNDS, SIZE, STEPS = 5, 150, 5000


def product(name: str, size: int = SIZE, steps: int = STEPS) -> float:
    found = simulate_steps(dp.load(name), size=size, steps=steps, seed=1)
    return found.attempts / found.kernel_seconds


def limit_exclusion(program: Path) -> float:
    output = subprocess.check_output([program, str(SIZE), str(STEPS)])
    return json.loads(output)["attempts_per_cpu_s"]


def main() -> None:
    with TemporaryDirectory() as folder:
        program, ours, theirs = Path(folder) / "limit", [], []
        try:
            BASELINE.stat()
            subprocess.run(["gcc", "-O3", "-march=native", BASELINE, "-o", program], check=True)
        except FileNotFoundError as reason:
            print(f"skipped limit_exclusion: {reason}")
        for _ in range(ROUNDS):
            ours.append(product("rock-paper-scissors"))
            theirs += [limit_exclusion(program)] if program.exists() else []
    ratio = f", {median(ours) / median(theirs):.2f}× limit_exclusion" if theirs else ""
    print(f"W5: {median(ours) / 1e6:.0f} million attempts/s{ratio}", flush=True)
    for name, size, steps in (
        ("predator-prey", SIZE, 2000),
        ("coagulation", 1_500_000, 100),
        ("coagulation", 1_500_000, 3000),
    ):
        speed = product(name, size, steps) / 1e6
        print(f"{name}, L = {size}, {steps} steps: {speed:.0f} million attempts/s", flush=True)


if __name__ == "__main__":
    main()
