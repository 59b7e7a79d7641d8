from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .options import (
    Dim,
    Initial,
    Json,
    ModelName,
    Out,
    Scale,
    Seed,
    Set,
    Size,
    Workers,
    build_model,
)
from .output import prepare, progress, report, save_figure, table, with_error

if TYPE_CHECKING:
    from ..compare.comparison import Comparison
    from ..compare.verdicts import Row

VERDICTS = {
    "agrees": "one loop agrees with the simulation, and mean field does not",
    "disagrees": "one loop disagrees with the simulation",
    "inconclusive": "inconclusive; these data cannot tell one loop from mean field",
}


def compare(
    name: ModelName,
    scales: Annotated[
        str | None, Option(metavar="1,2,4", help="Extrapolate to weak coupling.")
    ] = None,
    run_time: Annotated[float | None, Option(help="Measured time in each stationary run.")] = None,
    runs: Annotated[int | None, Option(help="Independent runs.")] = None,
    settings: Set = None,
    initial: Initial = None,
    dim: Dim = None,
    size: Size = None,
    scale: Scale = None,
    seed: Seed = None,
    workers: Workers = None,
    out: Out = None,
    as_json: Json = False,
) -> int:
    """Theory beside simulation, with a verdict and a figure."""
    from ..compare.comparison import compare_to_simulation

    model = build_model(name, settings, initial, dim=dim, size=size, scale=scale)
    folder = out or (None if as_json else Path("results"))
    prepare(folder)
    with progress("simulating") as advance:
        result = compare_to_simulation(
            model,
            scales=None if scales is None else scales.split(","),
            run_time=run_time,
            runs=runs,
            seed=seed,
            workers=workers,
            progress=advance,
        )
    stem = f"{model.name}-compare"
    report(result.to_dict(), _text(result), as_json, folder, stem)
    if folder:
        save_figure(folder, stem, result.plot())
    return int(result.verdict == "disagrees")


def _text(result: "Comparison") -> str:
    parts = [f"{result.model.name}, {result.model.lattice}, seed {result.seed}"]
    if len(result.scales) > 1:
        parts += [f"Ω = {scale:g}\n{_table(rows)}" for scale, rows in result.rows_by_scale.items()]
        parts.append("The shifts extrapolated to weak coupling, stated as at Ω = 1")
    parts.append(_table(result.rows))
    if remarks := [
        f"{row.quantity}: {row.reason}" for row in result.rows if row.verdict != "agrees"
    ]:
        parts.append("\n".join(remarks))
    return "\n\n".join([*parts, f"Verdict: {VERDICTS[result.verdict]}."])


def _table(rows: list["Row"]) -> str:
    from ..model.display import cell

    header = ("quantity", "mean field", "one loop", "measured", "truncation", "verdict")
    cells = [
        (
            r.quantity,
            cell(r.mean_field, 6),
            cell(r.one_loop, 6),
            with_error(r.measured, r.stderr),
            cell(r.truncation, 2),
            r.verdict,
        )
        for r in rows
    ]
    return table(header, cells)
