"""What the terminal shows while folds run."""

import time
from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from eegdl.results.fold import FoldResult, Outcome
from eegdl.training.base_module import Record

# A fit gets a line of its own once it has run for this long.
LONG_SECONDS = 3.0
# A log file cannot redraw a bar, so it gets a line this often.
LINE_SECONDS = 30.0
_MOST_LINES = 8
_SHOWN = {"train_loss": "loss", "val_loss": "validation loss", "val_accuracy": "accuracy"}


def describe_device(facts: Mapping[str, Any]) -> str:
    count = f"{facts['count']} x " * (facts["count"] > 1)
    name = f" ({facts['name']})" if "name" in facts else ""
    versions = ", ".join(f"{package} {number}" for package, number in facts["versions"].items())
    return f"{count}{facts['device']}{name}, precision {facts['precision']}; {versions}"


class Display:
    """A bar of folds, and under it the epoch and loss of each long fit.

    Without ``bars`` it leaves the terminal to Lightning's own.
    """

    def __init__(self, total: int, done: int, bars: bool = True) -> None:
        self.console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
        self.progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[state]}", markup=False),
            TimeElapsedColumn(),
            console=self.console,
            refresh_per_second=2,
            disable=not bars,
        )
        self.total, self.done = total, done
        self.folds = self.progress.add_task("folds", total=total, completed=done, state=self._count)
        self.fits: dict[int, tuple[TaskID, float]] = {}
        self.devices: set[str] = set()
        self.next_line = time.monotonic() + LONG_SECONDS

    def start(self) -> None:
        self.progress.start()

    def close(self) -> None:
        if self.progress.live.is_started:
            self.progress.stop()

    @property
    def _count(self) -> str:
        return f"{self.done}/{self.total}"

    def device(self, facts: Mapping[str, Any]) -> None:
        if facts and (text := describe_device(facts)) not in self.devices:
            self.devices.add(text)
            self.console.print(f"Device: {text}")

    def epoch(self, key: int, name: str, record: Record, epochs: int | None) -> None:
        now = time.monotonic()
        if key not in self.fits:
            self.fits[key] = (
                self.progress.add_task(name, total=epochs, visible=False, state=""),
                now,
            )
        line, since = self.fits[key]
        if now - since < LONG_SECONDS:
            return
        member = f"member {record['member'] + 1:g}, " if "member" in record else ""
        values = [f"{word} {record[each]:.3f}" for each, word in _SHOWN.items() if each in record]
        state = ", ".join(
            [f"{member}epoch {record['epoch']:g}{f'/{epochs}' * bool(epochs)}", *values]
        )
        has_room = key in list(self.fits)[:_MOST_LINES]
        self.progress.update(line, completed=record["epoch"], state=state, visible=has_room)
        if not (self.console.is_terminal or self.console.is_jupyter) and now >= self.next_line:
            self.console.print(f"folds {self._count}; {name}: {state}")
            self.next_line = now + LINE_SECONDS

    def finished(self, key: int, outcome: Outcome) -> None:
        if isinstance(outcome, FoldResult):
            self.device(outcome.device)
        if key in self.fits:
            self.progress.remove_task(self.fits.pop(key)[0])
        self.done += 1
        self.progress.update(self.folds, completed=self.done, state=self._count)
