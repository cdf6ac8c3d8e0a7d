"""A study as one W&B run: its folds' curves as they train, then its scores, tables and models.

The run is the unit that people compare, and that a sweep ranks. Only the calling process talks
to W&B, so workers need neither a key nor a network.
"""

import json
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from eegdl.checkpoint.artifacts import ALL_FOLDS
from eegdl.checkpoint.format import FILE_NAME
from eegdl.results.study import Study
from eegdl.runner.tracking import contents
from eegdl.runner.tracking.ledger import Ledger
from eegdl.runner.tracking.sender import Sender
from eegdl.training.base_module import History

# The first folds have curves of their own, and so has any fit that is worth watching.
MOST_CURVES = 8
LONG_SECONDS = 30.0
# In a larger study all checkpoints go into one artifact.
MOST_MODEL_ARTIFACTS = 50
_REPORT_FILES = ("report.html", "metrics.json", "predictions.csv", "config.yaml")
_TAKEN: set[str | None] = set()


def _named_run(is_alone: bool) -> str | None:
    """The run in the environment, unless it is for another study."""
    name = os.environ.get("WANDB_RUN_ID")
    if name in _TAKEN or not (is_alone or os.environ.get("WANDB_SWEEP_ID")):
        return None
    _TAKEN.add(name)
    return name


class Tracker:
    """No method waits for the network, and only leaving it waits at all.

    A study that ``is_alone`` takes the run that ``WANDB_RUN_ID`` names. Of a comparison under a
    sweep's agent the first does, and the others get runs of their own.
    """

    def __init__(self, study: Study, folder: Path, is_alone: bool = True) -> None:
        self.folder, self.names = folder.absolute(), [fold.name for fold in study.folds]
        settings = study.config.wandb
        self.is_on = settings.mode in ("online", "offline")
        self.group = settings.group or self.folder.name
        self.path = self.folder / "wandb" / "eegdl.json"
        self.given = given = _named_run(is_alone) if self.is_on else None
        earlier = Ledger.read(self.path)
        if earlier is not None and given not in (None, earlier.id):
            earlier = None
        self.logged = earlier or Ledger(given or uuid.uuid4().hex[:12])
        self.was_cut_short = self.is_on and earlier is not None and not earlier.is_complete
        self.waiting: dict[str, History] = defaultdict(list)
        self.first_heard: dict[str, float] = {}
        self.with_curves = set(self.names[:MOST_CURVES])
        self.begun = set(self.logged.last_epochs)
        self.defined: set[str] = set()
        arguments = {
            **{key: getattr(settings, key) for key in ("project", "entity", "tags")},
            "id": self.logged.id,
            "name": self.folder.name,
            "group": settings.group or (self.group if is_alone else self.folder.parents[1].name),
            "job_type": "train",
            "dir": self.folder,
            "config": json.loads(json.dumps(asdict(study.config), default=str)),
        }
        self.sender = Sender(str(settings.mode), arguments, self._opened)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        _TAKEN.discard(self.given)
        self.sender.end(failed=True)
        self.sender.wait(interrupted=kind is not None and not issubclass(kind, Exception))

    def epochs(self, fold: str, records: History) -> None:
        self.sender.start()
        seconds = time.monotonic() - self.first_heard.setdefault(fold, time.monotonic())
        # Folds that train as one share their time, or every small one would count as long.
        if seconds >= LONG_SECONDS * records[-1].get("group", 1):
            self.with_curves.add(fold)
        self.waiting[fold] += records
        if fold in self.with_curves:
            self._curves(fold, self.waiting.pop(fold))

    def fold(self, metrics: Mapping[str, Any], history: History) -> None:
        name, scores = metrics["name"], contents.numbers(metrics)
        self.waiting.pop(name, None)
        if name in self.with_curves or f"/{name}" in self.begun:
            self._curves(name, history)

        def log(wandb: Any, run: Any) -> None:
            if name not in self.logged.folds:
                self.logged.folds.append(name)
                row = {f"fold/{key}": value for key, value in scores.items()}
                self._rows(run, "folds_done", [{**row, "folds_done": len(self.logged.folds)}])

        def upload(wandb: Any, run: Any) -> None:
            if name not in self.logged.models:
                files = {FILE_NAME: self.folder / "folds" / name / FILE_NAME}
                model = contents.artifact(wandb, f"{self.group}-{name}", "model", files, scores)
                run.log_artifact(model)
                self.logged.models.append(name)
                self._save()

        self.sender.log(log)
        if len(self.names) <= MOST_MODEL_ARTIFACTS:
            self.sender.log(upload, uploads=True)

    def summary(self, metrics: Mapping[str, Any], histories: Iterable[History]) -> None:
        def upload(wandb: Any, run: Any) -> None:
            run.log(contents.tables_and_figures(wandb, self.folder, metrics))

        def upload_files(wandb: Any, run: Any) -> None:
            if len(self.names) > MOST_MODEL_ARTIFACTS:
                name, models = f"{self.group}-{ALL_FOLDS}", contents.checkpoints_of(self.folder)
                run.log_artifact(contents.artifact(wandb, name, "model", models))
            files = {name: self.folder / name for name in _REPORT_FILES}
            run.log_artifact(contents.artifact(wandb, self.group, "report", files))
            self.logged.is_complete = True
            self._save()

        self._curves(None, contents.mean_curve(histories))
        self.sender.log(lambda _, run: run.log(contents.numbers(metrics)))
        self.sender.log(upload, uploads=True)
        self.sender.log(upload_files, uploads=True)
        self.sender.end()

    def _curves(self, fold: str | None, records: History) -> None:
        """As ``train_loss/FOLD``. The mean of the folds, or the only one, is ``train_loss``."""
        own = f"/{fold}" if fold is not None and len(self.names) > 1 else ""

        def log(wandb: Any, run: Any) -> None:
            rows = []
            for record in records:
                curve = f"{own}/member-{record['member'] + 1}" if "member" in record else own
                if record["epoch"] > self.logged.last_epochs.get(curve, 0):
                    self.logged.last_epochs[curve] = record["epoch"]
                    names = record.keys() - {"epoch", "member", "group"}
                    rows.append({"epoch": record["epoch"]} | {n + curve: record[n] for n in names})
            self._rows(run, "epoch", rows)

        self.sender.log(log)

    def _rows(self, run: Any, axis: str, rows: History) -> None:
        for row in rows:
            for name in row.keys() - self.defined - {axis}:
                run.define_metric(name, step_metric=axis)
                self.defined.add(name)
            run.log(row)
        if rows:
            self.logged.add_rows(len(rows))
            self._save()

    def _opened(self, wandb: Any, run: Any) -> None:
        if not run.offline:
            # A resumed run counts from zero until it is given something to log.
            run.log({}, commit=False)
            self.logged.rewind(run.step)
        self._save()

    def _save(self) -> None:
        self.logged.write(self.path)
