"""The work of one fold, as a worker does it. It returns plain data, and writes only logs."""

import threading
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import nn

from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.config.paradigms import under, whole_plan
from eegdl.config.schema import Config
from eegdl.evaluation.splitting.folds import Fold
from eegdl.models import registry
from eegdl.models.registry import ModelSpec
from eegdl.results.fold import FoldResult, Search
from eegdl.results.study import Prepared
from eegdl.runner.checkpoints import checkpoint_of
from eegdl.runner.controls import run_controls
from eegdl.runner.explanations import explained
from eegdl.runner.eyes import without_eyes
from eegdl.training.base_module import History
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fits import Fit, Watch, devices_of
from eegdl.training.fitting import data_module, fit_all
from eegdl.training.inference import probabilities
from eegdl.training.logs import FOLDER, writes_logs
from eegdl.training.paradigm import Finding, find_paradigm
from eegdl.training.settings import TrainingPlan
from eegdl.training.transfer import start_from
from eegdl.transforms.cleaning.eyes import EyeRemoval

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
    return run_folds(prepared, [task])[0]


def run_folds(prepared: Prepared, tasks: Sequence[FoldTask]) -> list[FoldResult]:
    """The folds share nothing but the passes of their networks."""
    registry.adopt(tasks[0].models)
    with _ONE_AT_A_TIME, _threads(tasks[0].all_threads), ExitStack() as stack:
        stack.callback(_free_gpu)
        tasks = [_with_local_logs(task, stack) for task in tasks]
        started = time.perf_counter()
        folds = [_Untrained.of(prepared, task) for task in tasks]
        trained = fit_all([fold.fit for fold in folds])
        seconds = (time.perf_counter() - started) / len(tasks)
        return [fold.result(*each, seconds) for fold, each in zip(folds, trained, strict=True)]


def _free_gpu() -> None:
    # Other workers may share it.
    if torch.cuda.is_initialized():
        torch.cuda.empty_cache()


def _with_local_logs(task: FoldTask, stack: ExitStack) -> FoldTask:
    if not task.is_remote or task.watch.logs is None or not writes_logs(task.config.trainer):
        return task
    scratch = stack.enter_context(TemporaryDirectory(prefix="eegdl-"))
    logs = replace(task.watch.logs, folder=Path(scratch, FOLDER))
    return replace(task, watch=replace(task.watch, logs=logs))


def _remote_logs(task: FoldTask) -> dict[str, bytes]:
    if not task.is_remote or task.watch.logs is None or not writes_logs(task.config.trainer):
        return {}
    folder = task.watch.logs.folder
    paths = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder.parent).as_posix(): path.read_bytes() for path in paths}


@dataclass
class _Untrained:
    """A fold with all settled that comes before its fit."""

    task: FoldTask
    prepared: Prepared
    fit: Fit
    pretrained: Checkpoint | None
    eyes: EyeRemoval | None
    search: Search | None
    found: Finding | None

    @classmethod
    def of(cls, prepared: Prepared, task: FoldTask) -> Self:
        config, fold, search, eyes = task.config, task.fold, None, None
        if task.labels is not None:
            prepared = prepared.with_labels(task.labels)
        if config.data.eyes:
            prepared, fold, eyes = without_eyes(prepared, fold, task.seed)
        found = _paradigm(prepared, fold, task)
        if found is not None and (config.if_evoked or config.model.paradigm != "auto"):
            if found.is_level and config.if_evoked.get("norm.method") == "centred":
                config = replace(config, if_evoked=config.if_evoked | {"norm.method": "robust"})
            config = under(config, found.paradigm)
        task = replace(task, config=config)
        pretrained = None if task.pretrained is None else Checkpoint.from_bytes(task.pretrained)
        fit_of = partial(_fit_of, pretrained, config.transfer.layers == "head")
        plan = whole_plan(config)
        if config.tune.space:
            from eegdl.runner.tuning import tune

            # The search is handed the training side alone, so it cannot read a test trial.
            inner = prepared[np.union1d(fold.train, fold.validation)]
            plan, search = tune(
                inner, config, lambda *each: fit_all([fit_of(*each)])[0], task.seed, task.journal
            )
        fit = fit_of(data_module(prepared.trials, fold, plan, task.seed), plan, task.seed)
        return cls(task, prepared, replace(fit, watch=task.watch), pretrained, eyes, search, found)

    def result(self, network: nn.Module, history: History, seconds: float) -> FoldResult:
        task, config, data, plan = self.task, self.task.config, self.fit.data, self.fit.plan
        result = predictions(network, data)
        result.seconds, result.history, result.tuning = seconds, history, self.search
        if self.eyes is not None and self.eyes.does_nothing:
            result.notes.append("ICA found no eye component, so nothing was removed.")
        result.device = device_facts(plan)
        if self.found is not None:
            result.paradigm, result.paradigm_is_clear = self.found.paradigm, self.found.is_clear
        if task.whole:
            checkpoint = checkpoint_of(self.prepared, data, plan, network, self.pretrained)
            checkpoint.eyes = self.eyes
            result.checkpoint = replace(checkpoint, plan=plan.storable()).to_bytes()
            if task.explains:
                result = explained(result, checkpoint, data, config, task.seed, may_fail=True)
            if config.evaluate.controls and len(data.fold.test):
                result.controls, notes = run_controls(
                    self.prepared, data.fold, config, task.seed, result.paradigm
                )
                result.notes += notes
        result.files |= _remote_logs(task)
        return result


def _paradigm(prepared: Prepared, fold: Fold, task: FoldTask) -> Finding | None:
    """None for ready-made features, and where neither the fit nor a report would use it."""
    asked = task.config.model.paradigm
    if asked != "auto":
        return Finding(asked)
    if prepared.trials.feature_names is not None or not (task.whole or task.config.if_evoked):
        return None
    return find_paradigm(prepared.design, prepared.trials, fold.train)


def _fit_of(
    pretrained: Checkpoint | None,
    head_only: bool,
    data: EEGDataModule,
    plan: TrainingPlan,
    seed: int,
) -> Fit:
    if pretrained is None:
        return Fit(data, plan, seed)
    data.pipeline.take_features_of(pretrained.pipeline)
    before, now = pretrained.pipeline.layout, data.pipeline.layout
    same_classes = before.classes == now.classes
    if plan.model.name == "flickernet":
        # Its layers are laid out by the stimuli.
        same_classes = same_classes and before.frequencies == now.frequencies
    return Fit(data, plan, seed, partial(start_from, pretrained.network, same_classes, head_only))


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
