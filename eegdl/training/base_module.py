"""What the LightningModules share: optimiser, schedule, history and checkpoints."""

import copy
import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from eegdl.errors import InputError, check_choice
from eegdl.models.wrappers import call_hook, plain_networks
from eegdl.training.blueprints import blueprint_of, lightning_checkpoint, network_from

Batch = Sequence[Tensor]
Record = dict[str, float]
History = list[Record]
_OPTIMISERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_SCHEDULES = ("one-cycle", "cosine", "plateau", "constant")


class BaseModule(pl.LightningModule):
    """Optimiser, schedule, the network's hooks, and a ``history`` with one entry an epoch."""

    # Off where no logger or callback could read them, since logging slows a small fit.
    logs_training = True

    def __init__(
        self,
        network: nn.Module | Mapping[str, Any],
        optimizer: str,
        lr: float,
        weight_decay: float,
        schedule: str,
        **others: Any,
    ) -> None:
        super().__init__()
        check_choice("optimizer", optimizer, _OPTIMISERS)
        check_choice("schedule", schedule, _SCHEDULES)
        self.network = network_from(network) if isinstance(network, Mapping) else network
        self.optimizer, self.schedule = optimizer, schedule
        self.lr, self.weight_decay = lr, weight_decay
        self.history: History = []
        self._validation: dict[str, float] = {}
        self._records: dict[str, list[tuple[Tensor, int]]] = defaultdict(list)
        self._resumed: dict[str, Tensor] | None = None
        # Plain data only, where save_hyperparameters would pickle the network into checkpoints.
        rates = {"lr": float(lr), "weight_decay": float(weight_decay)}
        self.hparams.update(optimizer=optimizer, schedule=schedule, **rates, **others)
        if blueprint := blueprint_of(self.network):
            self.hparams["network"] = blueprint
        self._hparams_initial = copy.deepcopy(self.hparams)

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: Any = None,
        hparams_file: str | Path | None = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        **kwargs: Any,
    ) -> Self:
        """The module of a ``Trainer``'s checkpoint or a ``model.ckpt``, in evaluation mode.

        No pickled code is run. A network that ``eegdl.models.build`` did not make is passed as
        ``network``. Other keywords replace the stored settings.
        """
        content = lightning_checkpoint(checkpoint_path, weights_only is not False)
        if not (hparams_file or "network" in {**content.get("hyper_parameters", {}), **kwargs}):
            raise InputError(
                f"{checkpoint_path} does not say how to build its network, which only one from "
                "eegdl.models.build does. Pass an untrained one as network=, and the other "
                f"arguments that {cls.__name__} needs."
            )
        torch.save(content, stream := io.BytesIO())
        stream.seek(0)
        arguments = (stream, map_location, hparams_file, strict, weights_only is not False)
        return super().load_from_checkpoint(*arguments, **kwargs).eval()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._trainer is not None and self.trainer.state.fn == "fit":
            self.history = list(checkpoint.get("history", ()))
            self._resumed = checkpoint["state_dict"]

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
        if self._resumed is not None:
            # The hook may have set weights that were trained further since.
            self.load_state_dict(self._resumed, strict=self.strict_loading)
            self._resumed = None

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
            if isinstance(module, nn.RNNBase) and not module.dropout:
                # It computes the same, and cuDNN passes no gradient through it otherwise.
                module.train()

    def on_validation_epoch_end(self) -> None:
        averages = self._averages("val")
        self.log_dict(averages)
        self._validation = averages

    def on_train_epoch_end(self) -> None:
        averages = self._averages("train")
        if self.logs_training:
            self.log_dict(averages, prog_bar=True)
        self.history.append({"epoch": self.current_epoch + 1, **averages, **self._validation})

    def on_train_epoch_start(self) -> None:
        self._validation = {}

    def _record(self, stage: str, count: int, **values: Tensor) -> None:
        # Logging every step costs as much as the step of a small network.
        for name, value in values.items():
            self._records[f"{stage}_{name}"].append((value.detach(), count))
        if stage == "train" and self.logs_training and self._trainer and self.trainer.loggers:
            self.log("train_loss_step", values["loss"])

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
