from typing import Annotated

from typer import Argument

from .options import Json
from .output import report, table


def models(
    name: Annotated[str | None, Argument(help="The model to print.")] = None, as_json: Json = False
) -> None:
    """List the built-in models, or print one to start from."""
    from ..model import models as builtin
    from ..model.errors import unknown

    texts = builtin()
    if name is None:
        summaries = {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}
        report({"models": summaries}, table(("model", "what it is"), summaries.items()), as_json)
    elif name in texts:
        report({"name": name, "text": texts[name]}, texts[name].rstrip(), as_json)
    else:
        raise unknown("model", name, texts)
