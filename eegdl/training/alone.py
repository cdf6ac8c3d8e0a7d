"""Fitting one network at a time, which works for any network and any ``trainer`` setting."""

import copy
import json
import math
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping
from torch import nn

from eegdl.models.beta_vae import BetaVAE
from eegdl.models.estimator_module import EstimatorModule
from eegdl.training.augmentation import Augmentation
from eegdl.training.base_module import History, Record
from eegdl.training.fits import Fit, devices_of
from eegdl.training.logs import for_one_fit, writes_logs
from eegdl.training.modules import Autoencoder, Classifier
from eegdl.training.process_state import seeded
from eegdl.training.resuming import SavedFit, SaveEpochs
from eegdl.training.settings import TrainingPlan
from eegdl.training.trainers import make_trainer


def train_alone(fit: Fit) -> tuple[list[nn.Module], History]:
    """The ensemble's members, and the history of the first."""
    data, gpus, saved = fit.data, devices_of(fit.plan).gpus(), fit.saved()
    # Oversampling draws from the first member's seed.
    data.setup()
    networks, histories = [], []
    for member in range(len(fit.plan.members())):
        data.seed = fit.seed + member
        with seeded(fit.seed + member, gpus):
            network = fit.untrained(member)
            if saved and member < len(saved.finished):
                network.load_state_dict(saved.finished[member]["weights"])
                histories.append(saved.finished[member]["history"])
            else:
                histories.append(_train(network, fit, member, saved))
        networks.append(network.cpu().float())
        if saved and member == len(saved.finished):
            saved.add_finished(network, histories[-1])
    data.seed = fit.seed
    return networks, histories[0]


def _train(network: nn.Module, fit: Fit, member: int, saved: SavedFit | None) -> History:
    data, plan, watch = fit.data, fit.plan.members()[member], fit.watch
    X, y = data.inputs("train")
    if isinstance(network, EstimatorModule):
        network.estimator.fit(np.asarray(X), y)
        return []
    module = _module(network, fit, plan)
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
        return json.loads(history.read_text()) if history.exists() else []


def _module(network: nn.Module, fit: Fit, plan: TrainingPlan) -> Autoencoder | Classifier:
    data = fit.data
    settings, classes = plan.optim.of_module(), data.trials.classes
    if isinstance(network, BetaVAE):
        return Autoencoder(network, **settings)
    augment = Augmentation(plan.optim.augment or {}, data.axes.rows, classes)
    return Classifier(
        network, len(classes), class_weights=fit.class_weights(), augment=augment, **settings
    )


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
