"""A simulated time course, with every method of `evolve` that reaches the model laid over it."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import Model, Refusal
from ..model.display import Progress, html_table
from ..model.lattice import whole_number
from ..sim import Simulation
from ..theory.dynamics import Evolution, follow
from ..theory.dynamics.result import strict
from .course_runs import Observed, default_runs, simulate_course
from .plan import FEWEST_RUNS
from .verdicts import NEXT_ORDER, Row, judge, overall

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAMPLES = 21
KNOWN_VARIANCE = 10**6  # runs, for which Student's t is the normal distribution
QUICK_THIRD = 5e5  # sites² × species³ up to which two loops take seconds
PATIENCE = 0.05  # of the work that `evolve` gives the exact method


@dataclass(frozen=True, repr=False)
class CourseComparison:
    """`rows` judge the densities at the last time. `notes` say what was chosen or left out."""

    model: Model
    seed: int | None
    simulation: Observed
    methods: dict[str, Evolution]
    notes: list[str]

    @property
    def times(self) -> np.ndarray:
        return self.methods["mean-field"].times

    @property
    def runs(self) -> list[Simulation]:
        """What was simulated, to save and to compare again."""
        return [self.simulation.run]

    def errors(self, method: str) -> np.ndarray:
        """Theory minus simulation, in particles per site: [time, species]."""
        return self._means(method) - self.simulation.mean

    def residuals(self, method: str) -> np.ndarray:
        """The same in standard errors. Neighbouring times are correlated."""
        return self.errors(method) / self.simulation.stderr

    def _means(self, method: str) -> np.ndarray:
        return np.transpose([*self.methods[method].mean.values()])

    @cached_property
    def _truncation(self) -> np.ndarray:
        """What two loops may add: the largest shift, times the largest relative fluctuation."""
        bare, course = self._means("mean-field"), self.methods["one-loop"]
        shifts, peaks = np.nanmax(abs(self._means("one-loop") - bare), axis=0), bare.max(axis=0)
        local = np.array(
            [np.nanmax(abs(course.along_axis(s, s)[:, 0])) for s in self.model.species]
        )
        peaks = np.where(peaks > 0, peaks, np.inf)
        return NEXT_ORDER * max(*shifts / peaks, *local / peaks**2) * shifts

    @cached_property
    def rows(self) -> list[Row]:
        seen, bare, loop = self.simulation, self._means("mean-field"), self._means("one-loop")
        rows = [
            judge(
                f"density.{name}",
                float(bare[-1, i]),
                strict(loop[-1])[i],
                seen.mean[-1, i],
                seen.stderr[-1, i],
                self._truncation[i],
                seen.runs if seen.runs >= FEWEST_RUNS else KNOWN_VARIANCE,
            )
            for i, name in enumerate(self.model.species)
        ]
        if "two-loop" not in self.methods:
            return rows
        second = strict(self._means("two-loop")[-1])
        return [replace(row, two_loop=value) for row, value in zip(rows, second, strict=True)]

    @property
    def verdict(self) -> str:
        return overall(self.rows)

    @property
    def warnings(self) -> list[str]:
        """What `evolve` says of one loop, and why any method ends early."""
        stops = [course.stopped for course in self.methods.values() if course.stopped]
        return [*self.notes, *self.methods["one-loop"].warnings, *stops]

    def summary(self) -> tuple[list[str], list[list[Any]]]:
        """A table of each method's residuals, over the species and the times that it reached."""
        rows = []
        for name in self.methods:
            residuals = self.residuals(name)[1:]
            reached = residuals[np.isfinite(residuals).all(axis=1)]
            sizes = (
                [np.sqrt(np.mean(reached**2)), abs(reached).max()] if len(reached) else [None] * 2
            )
            rows.append([name, *(s and round(s, 1) for s in sizes), self.times[len(reached)]])
        return ["method", "rms residual", "largest", "up to time"], rows

    def to_dict(self) -> dict[str, Any]:
        def by_species(values: np.ndarray) -> dict[str, Any]:
            return dict(zip(self.model.species, strict(values.T), strict=True))

        seen = self.simulation
        document = {
            "model": self.model.name,
            "space": str(self.model.lattice),
            "seed": self.seed,
            "runs": seen.runs,
            "rows": [asdict(row) for row in self.rows],
            "verdict": self.verdict,
            "warnings": self.warnings,
            "times": self.times.tolist(),
            "simulation": {k: by_species(getattr(seen, k)) for k in ("mean", "stderr", "variance")},
            "methods": {
                name: {
                    "mean": by_species(self._means(name)),
                    "variance": {s: strict(values) for s, values in course.variance.items()},
                    "residuals": by_species(self.residuals(name)),
                }
                for name, course in self.methods.items()
            },
            "events": seen.run.events,
            "kernel_seconds": seen.run.kernel_seconds,
        }
        document["pair_correlation"] = {
            "distances": [*range(self.model.lattice.size // 2 + 1)],
            "measured": {f"{a},{b}": strict(pair.value) for (a, b), pair in seen.pairs.items()},
            "stderr": {f"{a},{b}": strict(pair.stderr) for (a, b), pair in seen.pairs.items()},
            "methods": {
                name: {f"{a},{b}": strict(course.along_axis(a, b)[-1]) for a, b in seen.pairs}
                for name, course in self.methods.items()
                if name != "exact"
            },
        }
        return document

    def plot(self) -> "Figure":
        from .course_figure import draw

        return draw(self)

    def __repr__(self) -> str:
        return f"<Time course of {self.model.name}, {self.model.lattice}: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_table(*self.summary(), self.warnings)


def compare_course(
    model: Model,
    time: Any,
    seed: int,
    samples: int | None = None,
    runs: int | None = None,
    workers: int | None = None,
    progress: Progress = None,
    note: str | None = None,
) -> CourseComparison:
    samples, notes = SAMPLES if samples is None else samples, [note] if note else []
    bare = follow(model, time, samples, "mean-field")
    if bare.stopped:
        raise Refusal(f"{bare.stopped}; take a shorter time")
    runs = default_runs(bare) if runs is None else whole_number("runs", runs, least=FEWEST_RUNS)
    return lay_over(model, simulate_course(model, bare.times, runs, seed, workers, progress), notes)


def lay_over(model: Model, run: Simulation, notes: list[str]) -> CourseComparison:
    """The methods beside runs that exist already."""
    if run.times[0] != 0:
        raise Refusal(f"a time course starts at t = 0, and these data at t = {run.times[0]:g}")
    time, samples, sites = run.times[-1], len(run.times), model.lattice.sites
    methods = {name: follow(model, time, samples, name) for name in ("mean-field", "one-loop")}
    if methods["mean-field"].stopped:
        raise Refusal(f"{methods['mean-field'].stopped}; take a shorter time")
    on_ring = sites == model.lattice.size and sites**2 * len(model.species) ** 3 <= QUICK_THIRD
    for name in ["closure", *["two-loop"] * on_ring, *["variational", "exact"] * (sites == 1)]:
        try:
            methods[name] = follow(model, time, samples, name, PATIENCE)
        except Refusal as refusal:
            notes.append(f"{name} is left out: {refusal}")
    seen = Observed.of(run, np.transpose([*methods["mean-field"].variance.values()]))
    if seen.runs < FEWEST_RUNS:
        notes.append(f"the errors are the theory's, for {seen.runs} runs on this lattice")
    return CourseComparison(model, run.seed, seen, methods, notes)
