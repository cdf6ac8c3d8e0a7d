"""The LightningModules."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torchmetrics import MetricCollection
from torchmetrics import classification as metrics

from eegdl.errors import check_choice
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.wrappers import Cropped, call_hook, plain_networks

Batch = Sequence[Tensor]
_OPTIMISERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_SCHEDULES = ("one-cycle", "cosine", "plateau", "constant")


class _Module(pl.LightningModule):
    """Optimiser, schedule, the network's hooks, and a ``history`` with one entry an epoch."""

    def __init__(
        self, network: nn.Module, optimizer: str, lr: float, weight_decay: float, schedule: str
    ) -> None:
        super().__init__()
        check_choice("optimizer", optimizer, _OPTIMISERS)
        check_choice("schedule", schedule, _SCHEDULES)
        self.network = network
        self.optimizer, self.schedule = optimizer, schedule
        self.lr, self.weight_decay = lr, weight_decay
        self.history: list[dict[str, float]] = []
        self._validation: dict[str, float] = {}
        self._records: dict[str, list[tuple[Tensor, int]]] = defaultdict(list)

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this twice around every hook, and nn.Module's checks of it add up to a
        # tenth of a small step.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def on_validation_model_zero_grad(self) -> None:
        """Gradients this small are not worth a walk over all modules to free."""

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int) -> Tensor:
        return self(batch if isinstance(batch, Tensor) else batch[0]).float().softmax(1)

    def configure_optimizers(self) -> Any:
        weights = [weight for weight in self.parameters() if weight.requires_grad]
        extra: dict[str, Any] = {"momentum": 0.9} if self.optimizer == "sgd" else {}
        # One kernel for all weights, where Lightning's clipping under mixed precision allows it.
        if self.device.type in ("cpu", "cuda") and not self.trainer.gradient_clip_val:
            extra["fused"] = True
        optimizer = _OPTIMISERS[self.optimizer](
            weights, lr=self.lr, weight_decay=self.weight_decay, **extra
        )
        schedules = torch.optim.lr_scheduler
        if self.schedule == "constant":
            return optimizer
        if self.schedule == "plateau":
            each = {
                "scheduler": schedules.ReduceLROnPlateau(optimizer),
                "monitor": "val_loss",
                "frequency": self.trainer.check_val_every_n_epoch or 1,
            }
            return {"optimizer": optimizer, "lr_scheduler": each}
        steps = max(self._total_steps(), 4)
        scheduler = (
            schedules.OneCycleLR(optimizer, self.lr, total_steps=steps)
            if self.schedule == "one-cycle"
            else schedules.CosineAnnealingLR(optimizer, steps)
        )
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        call_hook(self.network, "constrain")

    def on_fit_start(self) -> None:
        self._call_with_training_set("before_fit")

    def on_train_end(self) -> None:
        self.network.eval()
        self._call_with_training_set("after_fit")

    def on_train_start(self) -> None:
        self.network.train()
        # Frozen layers keep their batch statistics as well as their weights.
        for module in self.network.modules():
            weights = list(module.parameters())
            if weights and not any(weight.requires_grad for weight in weights):
                module.eval()

    def on_validation_epoch_end(self) -> None:
        averages = self._averages("val")
        self.log_dict(averages)
        self._validation = averages

    def on_train_epoch_end(self) -> None:
        averages = self._averages("train")
        if self.trainer.loggers or self.trainer.progress_bar_callback:
            self.log_dict(averages, prog_bar=True)
        self.history.append({"epoch": self.current_epoch + 1, **averages, **self._validation})

    def on_train_epoch_start(self) -> None:
        self._validation = {}

    def _record(self, stage: str, count: int, **values: Tensor) -> None:
        # Logging every step costs as much as the step of a small network.
        for name, value in values.items():
            self._records[f"{stage}_{name}"].append((value.detach(), count))

    def _averages(self, stage: str) -> dict[str, float]:
        names = [name for name in self._records if name.startswith(stage)]
        records = {name: self._records.pop(name) for name in names}
        return {
            name: sum(float(value) * count for value, count in steps) / sum(n for _, n in steps)
            for name, steps in records.items()
        }

    def _total_steps(self) -> int:
        return int(self.trainer.estimated_stepping_batches)

    def _call_with_training_set(self, hook: str) -> None:
        network = plain_networks(self.network)[0]
        if not hasattr(network, hook):
            return
        data = getattr(self.trainer, "datamodule", None)
        if data is not None and hasattr(data, "inputs"):
            X, y = (torch.from_numpy(np.asarray(each)) for each in data.inputs("train"))
        else:
            self.trainer.fit_loop.setup_data()
            batches = [batch[:2] for batch in self.trainer.train_dataloader or ()]
            X, y = (torch.cat(parts) for parts in zip(*batches, strict=True))
        call_hook(network, hook, X, y)


class Classifier(_Module):
    """Trains any network from (batch, channels, times) to ``n_classes`` logits.

    Logs loss and accuracy while fitting. A test logs accuracy, balanced accuracy, kappa, MCC,
    macro F1 and AUROC, and leaves the counts of (true, predicted) in ``confusion``.
    ``augment`` maps each training batch's inputs and labels to new ones.
    """

    class_weights: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        n_classes: int,
        *,
        optimizer: str = "adamw",
        lr: float = 1e-2,
        weight_decay: float = 0.05,
        schedule: str = "one-cycle",
        class_weights: Sequence[float] | None = None,
        augment: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None,
    ) -> None:
        super().__init__(network, optimizer, lr, weight_decay, schedule)
        weights = None if class_weights is None else torch.tensor(class_weights, dtype=torch.float)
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


class Autoencoder(_Module):
    """Trains a beta-VAE. Labels are used only after training, to fit its linear probe."""

    network: BetaVAE

    def __init__(
        self,
        network: BetaVAE,
        *,
        optimizer: str = "adamw",
        lr: float = 2e-3,
        weight_decay: float = 0.01,
        schedule: str = "one-cycle",
    ) -> None:
        super().__init__(network, optimizer, lr, weight_decay, schedule)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        rising = self.network.warmup * self._total_steps()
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
