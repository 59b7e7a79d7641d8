"""What a user sees of a job: its progress, and its results as tables in a notebook."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import mpmath as mp

Progress = Callable[[float], object] | None  # hears the share of a job that is done


def cell(value: Any, digits: int = 8) -> str:
    if value is None:
        return "–"
    if hasattr(value, "_mpf_"):
        return mp.nstr(value, digits)
    return value if isinstance(value, str) else f"{float(value):.{digits}g}"


def html_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], notes: Iterable[str] = ()
) -> str:
    def line(tag: str, values: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell(v))}</{tag}>" for v in values) + "</tr>"

    body = line("th", header) + "".join(line("td", row) for row in rows)
    return f"<table>{body}</table>" + "".join(f"<p>{escape(note)}</p>" for note in notes)
