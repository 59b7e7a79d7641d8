"""`compare_to_simulation`: the stationary state or a time course, beside the simulated one."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import Model, Refusal
from ..model.display import html_table
from ..sim.runner import choose_seed
from ..theory.setting import positive
from .course import CourseComparison, compare_course
from .course_runs import default_time, dying_out
from .extrapolation import extrapolate
from .stationary import Outcome, Trial
from .verdicts import Row, overall

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Comparison:
    """With several `scales`, `rows` holds the shifts extrapolated to weak coupling."""

    model: Model
    seed: int
    scales: tuple[float, ...]
    _outcomes: tuple[Outcome, ...]

    @cached_property
    def rows(self) -> list[Row]:
        outcomes = self._outcomes
        if len(outcomes) == 1:
            return outcomes[0].rows
        couplings = [outcome.trial.loop_parameter for outcome in outcomes]
        runs = min(outcome.trial.plan.runs for outcome in outcomes)
        columns = zip(*(outcome.rows for outcome in outcomes), strict=True)
        return [extrapolate(rows, self.scales, couplings, runs) for rows in columns]

    @property
    def rows_by_scale(self) -> dict[float, list[Row]]:
        return {scale: o.rows for scale, o in zip(self.scales, self._outcomes, strict=True)}

    @property
    def verdict(self) -> str:
        """ "disagrees" if any row does, else "agrees" if any row does, else "inconclusive"."""
        return overall(self.rows)

    @property
    def warnings(self) -> list[str]:
        return [*dict.fromkeys(w for o in self._outcomes for w in o.trial.prediction.warnings)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "space": str(self.model.lattice),
            "seed": self.seed,
            "rows": [asdict(row) for row in self.rows],
            "verdict": self.verdict,
            "warnings": self.warnings,
            "scales": [
                {
                    "scale": scale,
                    "loop_parameter": outcome.trial.loop_parameter,
                    "runs": outcome.trial.plan.runs,
                    "time": outcome.trial.plan.samples * outcome.trial.plan.step,
                    "rows": [asdict(row) for row in outcome.rows],
                }
                for scale, outcome in zip(self.scales, self._outcomes, strict=True)
            ],
            "events": sum(outcome.events for outcome in self._outcomes),
            "kernel_seconds": sum(outcome.kernel_seconds for outcome in self._outcomes),
        }

    def plot(self) -> "Figure":
        from . import figures

        title = f"{self.model.name}, {self.model.lattice}"
        if len(self._outcomes) == 1:
            return figures.stationary(self._outcomes[0], title)
        return figures.extrapolation(self.rows, self.rows_by_scale, title)

    def __repr__(self) -> str:
        return f"<Comparison of {self.model.name}, {self.model.lattice}: {self.verdict}>"

    def _repr_html_(self) -> str:
        header = (
            "quantity",
            "mean_field",
            "one_loop",
            *["two_loop"] * any(row.two_loop is not None for row in self.rows),
            "measured",
            "stderr",
            "truncation",
            "verdict",
        )
        return html_table(
            header, ([getattr(row, key) for key in header] for row in self.rows), self.warnings
        )


def compare_to_simulation(
    model: Model,
    *,
    dim: int | None = None,
    size: int | None = None,
    time: Any = None,
    samples: int | None = None,
    scales: Sequence[Any] | None = None,
    run_time: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Comparison | CourseComparison:
    """Simulate the stationary state, and judge mean field and one loop by it.

    Each of `runs` runs is measured for `run_time` once it has settled; both have defaults that
    follow from the model. Two or more `scales` test the one-loop coefficient itself.

    With `time`, the course from the initial state is compared instead, at `samples` times. That
    is also the default where a species dies out.
    """
    model = model.updated(dim=dim, size=size)
    seed = choose_seed(seed)
    stationary, note = scales is not None or run_time is not None, None
    if time is None and not stationary and (fate := dying_out(model)):
        time = default_time(model)
        note = f"{fate}; the time course to t = {time:g} is compared instead (set it with --time)"
    if time is not None:
        if stationary:
            raise Refusal("scales and a run time belong to a stationary comparison, not to --time")
        return compare_course(model, time, seed, samples, runs, workers, progress, note)
    if samples is not None:
        raise Refusal("samples belong to a time course; give --time as well")
    factors = sorted({positive("scale", scale) for scale in scales or [1]})
    if scales is not None and len(factors) < 2:
        raise Refusal("an extrapolation needs at least two different scales")
    trials = [Trial.of(model.updated(scale=factor), run_time, runs) for factor in factors]
    shares = np.cumsum([0, *(trial.plan.events for trial in trials)])
    outcomes = []
    for index, trial in enumerate(trials):

        def report(done: float, index: int = index) -> None:
            if progress:
                progress(float(np.interp(index + done, range(len(shares)), shares) / shares[-1]))

        own_seed = int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0] >> 1)
        outcomes.append(trial.run(own_seed, workers, report))
    return Comparison(model, seed, tuple(map(float, factors)), tuple(outcomes))
