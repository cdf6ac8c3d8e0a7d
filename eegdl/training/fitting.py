"""Fitting a model to one fold, as a training plan says."""

import copy
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.splitting.folds import Fold
from eegdl.models import registry
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.estimator_module import EstimatorModule
from eegdl.models.wrappers import Ensemble
from eegdl.training.assembly import assemble
from eegdl.training.augmentation import Augmentation
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.devices import Devices
from eegdl.training.logs import LogPlace, for_one_fit, writes_logs
from eegdl.training.modules import Autoencoder, Classifier
from eegdl.training.process_state import kept_flags, quiet_lightning, seeded
from eegdl.training.resuming import SavedFit, SaveEpochs, Shelf
from eegdl.training.settings import TrainingPlan

Record = dict[str, float]
History = list[Record]
_TRAINER_DEFAULTS = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}


@dataclass(frozen=True)
class Watch:
    """What a fold's own fit has, and a refit for a search or a check goes without.

    ``on_epoch`` gets each entry of the history as it is made, and must pickle. Entries of an
    ensemble's later members also hold their ``member``, counted from 0.
    """

    on_epoch: Callable[[Record], None] | None = None
    shelf: Shelf | None = None
    logs: LogPlace | None = None


def data_module(trials: Trials, fold: Fold, plan: TrainingPlan, seed: int) -> EEGDataModule:
    balance = plan.balance
    return EEGDataModule(
        trials,
        fold,
        scope=plan.norm.scope,
        method=plan.norm.method,
        features=str(plan.features.kind),
        feature_args=plan.features.args,
        oversampling=None if balance.method in ("none", "weights") else balance.method,
        oversampling_args=balance.args,
        batch_size=plan.optim.batch_size or 32,
        seed=seed,
    )


def devices_of(plan: TrainingPlan) -> Devices:
    """An estimator runs on the CPU, whatever the trainer's settings are."""
    is_estimator = registry.lookup(str(plan.model.name)).kind == "estimator"
    return Devices() if is_estimator else Devices.of(plan.trainer)


def fit(
    data: EEGDataModule,
    plan: TrainingPlan,
    seed: int,
    start: Callable[[nn.Module, int], None] | None = None,
    watch: Watch | None = None,
) -> tuple[nn.Module, History]:
    """The trained model, on the CPU in evaluation mode, and its first member's history.

    ``start`` is given each untrained member and its number, to load weights into.
    """
    watch, gpus = watch or Watch(), devices_of(plan).gpus()
    signature = repr((plan.storable(), seed))
    saved = None if watch.shelf is None else SavedFit(watch.shelf, signature)
    members, histories = [], []
    for member in range(plan.model.ensemble or 1):
        data.seed = seed + member
        with seeded(seed + member, gpus), quiet_lightning(), kept_flags():
            network = assemble(plan, data.pipeline, seed + member)
            if start is not None:
                start(network, member)
            if saved and member < len(saved.finished):
                # Oversampling draws from the first member's seed, trained now or not.
                data.setup()
                network.load_state_dict(saved.finished[member]["weights"])
                histories.append(saved.finished[member]["history"])
            else:
                histories.append(_train(network, data, plan, watch, member, saved))
        members.append(network.cpu().float().eval())
        if saved and member == len(saved.finished):
            saved.add_finished(network, histories[-1])
    data.seed = seed
    return (members[0] if len(members) == 1 else Ensemble(members).eval()), histories[0]


def _train(
    network: nn.Module,
    data: EEGDataModule,
    plan: TrainingPlan,
    watch: Watch,
    member: int,
    saved: SavedFit | None,
) -> History:
    X, y = data.inputs("train")
    if isinstance(network, EstimatorModule):
        network.estimator.fit(np.asarray(X), y)
        return []
    module = _module(network, data, plan)
    module.logs_training = writes_logs(plan.trainer)
    callbacks: list[pl.Callback] = []
    if plan.optim.patience:
        callbacks += [EarlyStopping("val_loss", patience=plan.optim.patience), _KeepBest()]
    with TemporaryDirectory(prefix="eegdl-") as scratch:
        history, resumed = Path(scratch, "history.json"), None
        callbacks.append(_HandOverHistory(history, watch.on_epoch, member))
        if saved:
            callbacks.append(saver := SaveEpochs(saved, Path(scratch)))
            resumed = saver.start_from()
        place = watch.logs and watch.logs.of_member(member)
        args = {"default_root_dir": scratch, **for_one_fit(plan.trainer, place)}
        if len(data.fold.validation) == 0:
            args["limit_val_batches"] = 0
        trainer = make_trainer(args, callbacks)
        trainer.fit(module, datamodule=data, ckpt_path=resumed, weights_only=True)
        module.history = json.loads(history.read_text()) if history.exists() else []
    if not all(weight.isfinite().all() for weight in network.parameters()):
        raise InputError("Training diverged: the weights are not finite. Lower optim.lr.")
    return module.history


def _module(
    network: nn.Module, data: EEGDataModule, plan: TrainingPlan
) -> Autoencoder | Classifier:
    settings, classes = plan.optim.of_module(), data.trials.classes
    if isinstance(network, BetaVAE):
        return Autoencoder(network, **settings)
    if plan.balance.method == "weights":
        y = data.inputs("train")[1]
        settings["class_weights"] = (len(y) / len(classes) / np.bincount(y)).tolist()
    augment = Augmentation(plan.optim.augment or {}, data.axes.rows, classes)
    return Classifier(network, len(classes), augment=augment, **settings)


def make_trainer(args: Mapping[str, Any], callbacks: Sequence[pl.Callback]) -> pl.Trainer:
    """``args`` hold loggers and callbacks as objects, as ``for_one_fit`` gives them."""
    devices = Devices.of(args)
    given = {key: value for key, value in args.items() if value is not None}
    settings: dict[str, Any] = {**_TRAINER_DEFAULTS, **given, **devices.arguments()}
    settings["callbacks"] = [*settings.get("callbacks", ()), *callbacks]
    settings["strategy"] = _strategy(settings.get("strategy", "auto"), devices)
    # A fold starts its own processes, so the ranks of a SLURM job around it mean nothing.
    return pl.Trainer(plugins=[LightningEnvironment()], **settings)


def _strategy(asked: str, devices: Devices) -> str:
    if devices.count == 1:
        return "auto"
    if asked.startswith(("ddp_spawn", "ddp_fork", "ddp_notebook")):
        return asked
    # Plain DDP starts its processes by running the whole command again.
    return "ddp_spawn" if asked == "auto" else asked.replace("ddp", "ddp_spawn", 1)


class _HandOverHistory(pl.Callback):
    """Passes on each entry, and at the end all through a file, since DDP has its own processes."""

    def __init__(self, path: Path, on_epoch: Callable[[Record], None] | None, member: int) -> None:
        self.path, self.on_epoch, self.member, self.passed = path, on_epoch, member, 0

    def on_train_epoch_start(self, trainer: pl.Trainer, pl_module: Any) -> None:
        # The module makes an epoch's entry only after the callbacks have seen that epoch end.
        if self.on_epoch is not None and trainer.is_global_zero:
            for record in pl_module.history[self.passed :]:
                self.on_epoch({**record, "member": self.member} if self.member else record)
            self.passed = len(pl_module.history)

    def on_train_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self.on_train_epoch_start(trainer, pl_module)
        if trainer.is_global_zero:
            self.path.write_text(json.dumps(pl_module.history))


class _KeepBest(pl.Callback):
    """Ends training with the weights that had the lowest validation loss."""

    def __init__(self) -> None:
        self.loss = math.inf
        self.weights: dict[str, torch.Tensor] | None = None

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        loss = float(trainer.callback_metrics["val_loss"])
        if loss < self.loss and not trainer.sanity_checking:
            self.loss, self.weights = loss, copy.deepcopy(pl_module.state_dict())

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.weights is not None:
            pl_module.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {"loss": self.loss, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.loss, self.weights = state_dict["loss"], state_dict["weights"]
