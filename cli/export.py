import io
import sys
from typing import Annotated

from typer import Option

from .options import Dim, Initial, Json, ModelName, Out, Scale, Set, Size, build_model
from .output import report, save


def export(
    name: ModelName,
    format: Annotated[str, Option(metavar="sbml|toml", help="The format to write.")] = "sbml",
    settings: Set = None,
    initial: Initial = None,
    dim: Dim = None,
    size: Size = None,
    scale: Scale = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write a model as SBML, or as a model file, with the changes that the options make."""
    from ..model import export
    from ..model.sbml_writer import left_out_of_sbml

    model = build_model(name, settings, initial, dim=dim, size=size, scale=scale)
    text = export(model, format=format)
    warnings = left_out_of_sbml(model) if format == "sbml" else []
    document = {"model": model.name, "format": format, "text": text, "warnings": warnings}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # both formats are, whatever the locale
    report(document, text.rstrip(), as_json)
    if out:
        save(out, f"{model.name}.{'xml' if format == 'sbml' else format}", text.encode())
