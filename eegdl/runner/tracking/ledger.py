"""What the attempts at a folder have given to W&B, so that resuming repeats and omits nothing."""

import copy
import json
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from eegdl.files import write_json

# More than are made while the client gathers rows for its next request.
_MOST_MARKS = 64
_SAVING = threading.Lock()


@dataclass
class Ledger:
    """``marks`` are earlier counts of ``rows``, each with the curves' ``last_epochs`` then."""

    id: str
    rows: int = 0
    last_epochs: dict[str, float] = field(default_factory=dict)
    marks: list[tuple[int, dict[str, float]]] = field(default_factory=list)
    folds: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)
    is_complete: bool = False

    @classmethod
    def read(cls, path: Path) -> Self | None:
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(path.read_text(encoding="utf-8")))
        return None

    def write(self, path: Path) -> None:
        # Copies, since another thread may be adding to them.
        state = {name: copy.copy(value) for name, value in vars(self).items()}
        with _SAVING, suppress(OSError):
            write_json(path, state)

    def add_rows(self, count: int) -> None:
        self.rows += count
        self.marks = [*self.marks[1 - _MOST_MARKS :], (self.rows, dict(self.last_epochs))]

    def rewind(self, received: int) -> None:
        """To what the server has. A killed client takes its last seconds with it."""
        if received < self.rows:
            self.marks = [mark for mark in self.marks if mark[0] <= received]
            self.last_epochs = dict(self.marks[-1][1]) if self.marks else {}
            # W&B makes no new version of an artifact that it already has.
            self.models = []
        self.rows = received
