"""Where caches live, and how a file is written so that no reader ever sees half of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4


def cache_folder() -> Path:
    """Everything in it can be rebuilt, so it may be deleted, damaged or read-only."""
    if chosen := os.environ.get("DOIPELITI_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "doipeliti"


@contextmanager
def atomic(path: Path, replace: bool = True) -> Iterator[Path]:
    """A temporary path to write to, which then becomes `path` in one step.

    Without `replace`, a file that is already there raises FileExistsError and stays as it is.
    """
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if not replace:
            try:
                return os.link(draft, path)
            except FileExistsError:
                raise
            except OSError:  # a file system without links
                path.touch(exist_ok=False)
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
