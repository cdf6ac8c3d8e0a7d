"""A fold's graded explanations, and the optional analyses that its config asks for."""

import traceback
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from eegdl import analyses
from eegdl.analyses.interface import TrainedFold
from eegdl.checkpoint.format import Checkpoint
from eegdl.config.schema import Config
from eegdl.explain.callbacks import FaithfulnessCallback
from eegdl.explain.grading.findings import Findings
from eegdl.explain.grading.grader import checked_units
from eegdl.results.fold import Failure, FoldResult
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.devices import Devices
from eegdl.training.fits import devices_of
from eegdl.training.fitting import data_module, fit
from eegdl.training.modules import Classifier
from eegdl.training.process_state import quiet_lightning, seeded
from eegdl.training.trainers import make_trainer
from eegdl.transforms.pipeline import InputPipeline

_TRACE = "explanation-error.txt"


def check_explanations(config: Config, pipeline: InputPipeline, network: nn.Module) -> None:
    checked_units(config.explain, pipeline.axes, pipeline.shape[1], pipeline.layout.classes)
    for analysis in analyses.wanted_by(config):
        analysis.check(config, pipeline, network)


def is_explained(config: Config) -> bool:
    return bool(config.explain.methods or analyses.wanted_by(config))


def explained(
    result: FoldResult,
    checkpoint: Checkpoint,
    data: EEGDataModule,
    config: Config,
    seed: int,
    may_fail: bool = False,
) -> FoldResult:
    """With ``may_fail``, a part that fails leaves a note and its trace, and the rest is kept."""
    fold = TrainedFold(checkpoint, data, config, seed, *data.inputs("test"))
    result = replace(result, notes=list(result.notes), files=dict(result.files), analyses={})
    is_tested, devices = len(fold.y) > 0, devices_of(config.plan()).first
    if not devices.are_here():
        # A checkpoint remembers the GPU that it was trained on.
        devices = Devices()

    def tried(what: str, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except Exception as error:
            if not may_fail:
                raise
            result.notes.append(failure_note(what, Failure.of(error).reason))
            trace = f"{what}\n{traceback.format_exc()}\n".encode()
            result.files[_TRACE] = result.files.get(_TRACE, b"") + trace
            return None
        finally:
            fold.network.cpu().eval()

    with seeded(seed, devices.gpus()), quiet_lightning():
        if is_tested and config.explain.methods:
            result.findings = tried("The explanations", lambda: _findings(fold, devices).state())
        for analysis in analyses.wanted_by(config):
            is_possible = is_tested or not analysis.needs_test_trials
            if is_possible and (found := tried(analysis.title, partial(analysis.in_fold, fold))):
                result.analyses[analysis.key] = found
    return result


def failure_note(what: str, reason: str) -> str:
    return (
        f"{what} failed in one fold or more, whose model and score are kept. `eegdl explain` can "
        f"try again from the checkpoint. {reason}"
    )


def _findings(fold: TrainedFold, devices: Devices) -> Findings:
    data, settings = fold.data, fold.config.explain
    controls = {"labels": _on_shuffled_labels(fold)} if settings.sanity and fold.can_refit else {}
    if not fold.can_refit or (fold.y < 0).any():
        subject = data.trials.subject[data.fold.test]
        return fold.grader().run(fold.X, fold.y, subject=subject, controls=controls)
    callback = FaithfulnessCallback(**asdict(settings))
    callback.controls = controls
    module = Classifier(fold.network, len(data.trials.classes))
    # One device in full precision, however the model was trained.
    try:
        make_trainer(devices.arguments(), [callback]).test(module, datamodule=data, verbose=False)
    except (RuntimeError, TypeError):
        if devices == Devices():
            raise
        # The CPU has every operation, float64 and more memory.
        make_trainer(Devices().arguments(), [callback]).test(module, datamodule=data, verbose=False)
    assert callback.findings is not None
    return callback.findings


def _on_shuffled_labels(fold: TrainedFold) -> nn.Module:
    """From fresh weights even in fine-tuning, since pretrained ones know the true labels."""
    trials, sides, plan = fold.data.trials, fold.data.fold, fold.checkpoint.plan
    y = trials.y.copy()
    y[sides.train] = np.random.default_rng(fold.seed).permutation(y[sides.train])
    training_side = replace(sides, test=sides.test[:0], within=sides.within[:0])
    data = data_module(replace(trials, y=y), training_side, plan, fold.seed)
    return fit(data, plan, fold.seed + 1)[0]
