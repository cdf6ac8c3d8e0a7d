"""The work of one fold, as a worker does it. It returns plain data, and writes only logs."""

import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import nn

from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.config.schema import Config
from eegdl.evaluation.splitting.folds import Fold
from eegdl.models import registry
from eegdl.models.registry import ModelSpec
from eegdl.results.fold import FoldResult
from eegdl.results.study import Prepared
from eegdl.runner.checkpoints import checkpoint_of
from eegdl.runner.controls import run_controls
from eegdl.runner.explanations import explained
from eegdl.runner.eyes import without_eyes
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fitting import History, Watch, data_module, devices_of, fit
from eegdl.training.inference import probabilities
from eegdl.training.logs import FOLDER, writes_logs
from eegdl.training.settings import TrainingPlan
from eegdl.training.transfer import start_from

# Seeds and thread counts belong to the process, so a cluster's threads take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class FoldTask:
    """``labels`` replace the trials' own. Without ``whole`` only predictions are made.

    ``watch`` holds the fold's stream of epochs, its saved state and its place for logs. Where
    ``is_remote``, the caller's disk is out of reach, so logs come back with the result.
    """

    fold: Fold
    config: Config
    whole: bool = True
    labels: Array | None = None
    pretrained: bytes | None = None
    journal: str | None = None
    all_threads: bool = False
    explains: bool = True
    is_remote: bool = False
    watch: Watch = field(default_factory=Watch)
    models: Mapping[str, ModelSpec] = field(default_factory=registry.registered_by_user)

    @property
    def seed(self) -> int:
        return zlib.crc32(f"{self.config.seed} {self.fold.name}".encode()) >> 1


def run_fold(prepared: Prepared, task: FoldTask) -> FoldResult:
    registry.adopt(task.models)
    if task.labels is not None:
        prepared = prepared.with_labels(task.labels)
    with _ONE_AT_A_TIME, _threads(task.all_threads):
        try:
            return _run_remotely(prepared, task) if task.is_remote else _run(prepared, task)
        finally:
            if torch.cuda.is_initialized():
                # Other workers may share this GPU.
                torch.cuda.empty_cache()


def _run_remotely(prepared: Prepared, task: FoldTask) -> FoldResult:
    if task.watch.logs is None or not writes_logs(task.config.trainer):
        return _run(prepared, task)
    with TemporaryDirectory(prefix="eegdl-") as scratch:
        logs = replace(task.watch.logs, folder=Path(scratch, FOLDER))
        result = _run(prepared, replace(task, watch=replace(task.watch, logs=logs)))
        for path in filter(Path.is_file, logs.folder.rglob("*")):
            result.files[path.relative_to(scratch).as_posix()] = path.read_bytes()
        return result


def _run(prepared: Prepared, task: FoldTask) -> FoldResult:
    config, fold, started = task.config, task.fold, time.perf_counter()
    plan, search, eyes, notes = config.plan(), None, None, []
    if config.data.eyes:
        prepared, fold, eyes = without_eyes(prepared, fold, task.seed)
        notes += ["ICA found no eye component, so nothing was removed."] * eyes.does_nothing
    pretrained = None if task.pretrained is None else Checkpoint.from_bytes(task.pretrained)
    train = partial(_train, pretrained=pretrained, head_only=config.transfer.layers == "head")
    if config.tune.space:
        from eegdl.runner.tuning import tune

        # The search is handed the training side alone, so it cannot read a test trial.
        inner = prepared[np.union1d(fold.train, fold.validation)]
        plan, search = tune(inner, config, train, task.seed, task.journal)
    data = data_module(prepared.trials, fold, plan, task.seed)
    network, history = train(data, plan, task.seed, watch=task.watch)
    seconds = time.perf_counter() - started
    result = replace(predictions(network, data), seconds=seconds, history=history, tuning=search)
    result.notes += notes
    result.device = device_facts(plan)
    if task.whole:
        checkpoint = checkpoint_of(prepared, data, plan, network, pretrained)
        checkpoint.eyes = eyes
        result.checkpoint = replace(checkpoint, plan=plan.storable()).to_bytes()
        if task.explains:
            result = explained(result, checkpoint, data, config, task.seed, may_fail=True)
        if config.evaluate.controls and len(fold.test):
            result.controls, notes = run_controls(prepared, fold, config, task.seed)
            result.notes += notes
    return result


def _train(
    data: EEGDataModule,
    plan: TrainingPlan,
    seed: int,
    pretrained: Checkpoint | None,
    head_only: bool,
    watch: Watch | None = None,
) -> tuple[nn.Module, History]:
    if pretrained is None:
        return fit(data, plan, seed, watch=watch)
    data.pipeline.take_features_of(pretrained.pipeline)
    same_classes = pretrained.pipeline.layout.classes == data.trials.classes
    start = partial(start_from, pretrained.network, same_classes, head_only)
    return fit(data, plan, seed, start, watch)


def device_facts(plan: TrainingPlan) -> dict[str, Any]:
    if registry.lookup(str(plan.model.name)).kind == "estimator":
        return devices_of(plan).facts() | {"precision": "the estimator's own"}
    return devices_of(plan).facts(plan.trainer.get("precision"))


def predictions(network: nn.Module, data: EEGDataModule) -> FoldResult:
    X, y = data.inputs("validation")
    validation = (probabilities(network, X).argmax(1) == y).mean() if len(y) else None
    X, y = data.inputs("test")
    return FoldResult(
        probabilities(network, X) if len(y) else np.zeros((0, len(data.trials.classes))),
        validation_accuracy=None if validation is None else float(validation),
        uses_unlabelled_test_data=data.uses_unlabelled_test_data,
        n_parameters=sum(weight.numel() for weight in network.parameters()),
        notes=data.notes,
    )


@contextmanager
def _threads(use_all: bool) -> Iterator[None]:
    """One thread a fold, since sums round differently on several and ``jobs`` must not matter."""
    if use_all:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
