"""The LightningModules."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torchmetrics import MetricCollection
from torchmetrics import classification as metrics

from eegdl.errors import InputError
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.wrappers import Cropped
from eegdl.training.base_module import BaseModule, Batch
from eegdl.training.blueprints import augmentation_from, augmentation_state

Augment = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class Classifier(BaseModule):
    """Trains any network from (batch, channels, times) to ``n_classes`` logits.

    Logs loss and accuracy while fitting. A test logs accuracy, balanced accuracy, kappa, MCC,
    macro F1 and AUROC, and leaves the counts of (true, predicted) in ``confusion``.
    ``augment`` maps each training batch's inputs and labels to new ones. It and ``network``
    may also be the plain data that ``hparams`` holds for them.
    """

    class_weights: Tensor | None

    def __init__(
        self,
        network: nn.Module | Mapping[str, Any],
        n_classes: int,
        *,
        optimizer: str = "adamw",
        lr: float = 1e-2,
        weight_decay: float = 0.05,
        schedule: str = "one-cycle",
        class_weights: Sequence[float] | None = None,
        augment: Augment | Mapping[str, Any] | None = None,
    ) -> None:
        augment = augmentation_from(augment) if isinstance(augment, Mapping) else augment
        weights = None if class_weights is None else torch.tensor(class_weights, dtype=torch.float)
        super().__init__(
            network,
            optimizer,
            lr,
            weight_decay,
            schedule,
            n_classes=int(n_classes),
            class_weights=None if weights is None else weights.tolist(),
            augment=augmentation_state(augment),
        )
        self.register_buffer("class_weights", weights, persistent=False)
        # Each process tests every trial, so summing over processes would count it again.
        each: dict[str, Any] = {"num_classes": n_classes, "sync_on_compute": False}
        self.test_metrics = MetricCollection(
            {
                "accuracy": metrics.MulticlassAccuracy(average="micro", **each),
                "balanced_accuracy": metrics.MulticlassRecall(average="macro", **each),
                "kappa": metrics.MulticlassCohenKappa(**each),
                "mcc": metrics.MulticlassMatthewsCorrCoef(**each),
                "f1": metrics.MulticlassF1Score(average="macro", **each),
                "auroc": metrics.MulticlassAUROC(**each),
                "confusion": metrics.MulticlassConfusionMatrix(**each),
            },
            compute_groups=False,
        )
        self.confusion: Tensor | None = None
        self.augment = augment

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        x, y = batch[:2]
        if self.augment is not None:
            # Cropping first leaves fewer samples to change.
            cropped = self.network.random_crop(x) if isinstance(self.network, Cropped) else x
            x, y = self.augment(cropped, y)
        return self._step("train", x, y)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._step("val", *batch[:2])

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.test_metrics.update(self.predict_step(batch, batch_idx), batch[1])

    def on_test_epoch_end(self) -> None:
        scores = self.test_metrics.compute()
        self.test_metrics.reset()
        self.confusion = scores.pop("confusion").cpu()
        self.log_dict({f"test_{name}": score for name, score in scores.items()})

    def _step(self, stage: str, x: Tensor, y: Tensor) -> Tensor:
        own_loss = getattr(self.network, "loss", None)
        if own_loss is None:
            logits = self(x)
            loss = F.cross_entropy(logits, y, self.class_weights)
        else:
            loss = own_loss(x, y, self.class_weights)
            with torch.no_grad():
                logits = self(x)
        self._record(stage, len(y), loss=loss, accuracy=(logits.argmax(1) == y).float().mean())
        return loss


class Autoencoder(BaseModule):
    """Trains a beta-VAE. Labels are used only after training, to fit its linear probe."""

    network: BetaVAE

    def __init__(
        self,
        network: BetaVAE | Mapping[str, Any],
        *,
        optimizer: str = "adamw",
        lr: float = 2e-3,
        weight_decay: float = 0.01,
        schedule: str = "one-cycle",
    ) -> None:
        super().__init__(network, optimizer, lr, weight_decay, schedule)
        if not hasattr(self.network, "elbo_terms"):
            raise InputError("An Autoencoder takes a beta-vae. Other networks go in a Classifier.")

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        rising = self.network.warmup and self.network.warmup * self._total_steps()
        return self._step("train", batch[0], min(self.global_step / rising, 1) if rising else 1)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._step("val", batch[0], 1)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._step("test", batch[0], 1)

    def on_test_epoch_end(self) -> None:
        self.log_dict(self._averages("test"))

    def _step(self, stage: str, x: Tensor, share_of_beta: float) -> Tensor:
        errors, divergences = self.network.elbo_terms(x)
        error, kl = errors.mean(), divergences.sum(1).mean()
        loss = error + self.network.beta * kl
        self._record(stage, len(x), loss=loss, reconstruction=error, kl=kl)
        return error + share_of_beta * self.network.beta * kl
