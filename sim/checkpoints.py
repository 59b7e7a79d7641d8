"""The saved progress of a batch of runs."""

import warnings
from dataclasses import dataclass, field, fields, is_dataclass
from hashlib import sha256
from pathlib import Path
from time import time
from typing import Any

import numpy as np

from ..model.storage import atomic
from .compiler import source_digest

State = dict[str, np.ndarray]

INTERVAL = 1.0  # the least seconds between saves; a job shorter than this saves nothing
PATIENCE = 30  # the next save waits this many times as long as the last one took


def fingerprint(*parts: Any) -> str:
    """Equal for equal jobs in any process, and different once the simulator's code changes."""
    digest = sha256(source_digest().encode())

    def feed(part: Any) -> None:
        if is_dataclass(part):
            part = {entry.name: getattr(part, entry.name) for entry in fields(part)}
        if isinstance(part, dict | list | tuple):
            for member in part.items() if isinstance(part, dict) else part:
                feed(member)
            digest.update(b";")
        elif isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(f"{part!r},".encode())

    feed(parts)
    return digest.hexdigest()[:24]


@dataclass
class Checkpoint:
    """With no path, it holds nothing."""

    path: Path | None
    begun: float = field(default_factory=time)
    due: float = 0.0

    def load(self) -> tuple[int, State, State]:
        """The number of finished runs, their results, and the state of the run under way."""
        self.due = time() + INTERVAL
        if self.path is None or not self.path.exists():
            return 0, {}, {}
        try:
            with np.load(self.path) as saved:
                results, state = (
                    {key[2:]: saved[key] for key in saved.files if key.startswith(mark)}
                    for mark in ("r.", "s.")
                )
                return int(saved["finished"]), results, state
        except Exception:  # whatever the damage, the runs can be done again
            warnings.warn("a damaged checkpoint was passed over", stacklevel=1)
            return 0, {}, {}

    def save(self, finished: int, results: State, state: State, urgent: bool) -> None:
        now = time()
        if self.path is None or now < (self.begun + INTERVAL if urgent else self.due):
            return
        arrays: dict[str, Any] = {f"r.{k}": a for k, a in results.items()} | {
            f"s.{k}": a for k, a in state.items()
        }
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(self.path) as draft, draft.open("wb") as file:
                np.savez(file, finished=finished, **arrays)
        except OSError as error:  # the job goes on, and the last checkpoint stands
            warnings.warn(f"cannot save a checkpoint: {error.strerror}", stacklevel=1)
        self.due = time() + max(INTERVAL, PATIENCE * (time() - now))
