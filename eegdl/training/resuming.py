"""Saving a long fit now and then, so that it can go on from that epoch as if never stopped."""

import io
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from eegdl.training.process_state import random_states, set_random_states

SAVE_SECONDS = 10.0
# Saving takes at most this share of the time, however large the network is.
_SHARE_OF_TIME = 0.02
_KEY = "eegdl_fit"


class Shelf(Protocol):
    """Where one fold keeps its latest saved epoch. It must pickle."""

    def read(self) -> bytes | None: ...

    def write(self, content: bytes) -> None: ...


@dataclass
class SavedFit:
    """A Lightning checkpoint of the member in training, which also holds the ``finished`` ones.

    What another ``signature`` saved, such as other settings of a search, is ignored.
    """

    shelf: Shelf
    signature: str
    finished: list[dict[str, Any]] = field(default_factory=list)
    checkpoint: bytes | None = None
    due: float = field(default_factory=lambda: time.time() + SAVE_SECONDS)

    def __post_init__(self) -> None:
        if (content := self.shelf.read()) is None:
            return
        try:
            own = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)[_KEY]
        except Exception:
            # Whatever is wrong with it, training from the start gives the same result.
            return
        if own["signature"] == self.signature:
            self.finished, self.checkpoint = own["finished"], content

    def add_finished(self, network: nn.Module, history: list[Any]) -> None:
        self.finished.append({"weights": network.state_dict(), "history": history})
        self.checkpoint = None


class SaveEpochs(pl.Callback):
    """Saves as an epoch starts: only then have schedules and callbacks all seen the last one."""

    def __init__(self, saved: SavedFit, scratch: Path) -> None:
        self.saved, self.path = saved, scratch / "epoch.ckpt"
        self.is_saving = False
        self.random: list[Tensor] | None = None

    def start_from(self) -> Path | None:
        if self.saved.checkpoint is None:
            return None
        self.path.write_bytes(self.saved.checkpoint)
        return self.path

    def on_load_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.random = checkpoint[_KEY]["random"]

    def on_train_epoch_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.random is not None:
            set_random_states(self.random, _gpu_of(pl_module))
            self.random = None
        elif trainer.current_epoch and trainer.strategy.broadcast(time.time() >= self.saved.due):
            started, self.is_saving = time.time(), True
            trainer.save_checkpoint(self.path, weights_only=False)
            self.is_saving = False
            if trainer.is_global_zero:
                self.saved.shelf.write(self.path.read_bytes())
            pause = max(SAVE_SECONDS, (time.time() - started) / _SHARE_OF_TIME)
            self.saved.due = time.time() + (pause if SAVE_SECONDS else 0)

    def on_save_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if not self.is_saving:
            return
        checkpoint[_KEY] = {
            "signature": self.saved.signature,
            "finished": self.saved.finished,
            "random": random_states(_gpu_of(pl_module)),
        }
        # With this epoch counted as begun, Lightning would resume it with no batches left.
        loop = checkpoint["loops"]["fit_loop"]
        for count in loop["epoch_progress"].values():
            count["ready"] = count["started"]
        # Under max_steps it would also take the last epoch's batches for this one's.
        batches = loop["epoch_loop.batch_progress"]
        batches.update(current=dict.fromkeys(batches["current"], 0), is_last_batch=False)


def _gpu_of(module: pl.LightningModule) -> list[torch.device]:
    return [module.device] if module.device.type in ("cuda", "mps") else []
