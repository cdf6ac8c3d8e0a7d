"""The LightningModule of a group."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from eegdl.arrays import Array
from eegdl.models.stacked.base import Stack
from eegdl.training.base_module import BaseModule, History, Record
from eegdl.training.grouped.batches import GroupBatches
from eegdl.training.grouped.draws import Stream

_STEPS_A_ROUND = 25


class GroupClassifier(BaseModule):
    """Trains a stack on the sum of its members' losses, which leaves each its own gradient.

    The optimisers work weight by weight, and all members take equally many steps, so one
    optimiser and schedule are each member's own. What Lightning counts as an epoch is a round
    of several, since a tiny fit has an epoch for every step.
    """

    network: Stack

    def __init__(
        self,
        stack: Stack,
        inputs: Sequence[Array],
        streams: Sequence[Stream],
        length: int,
        n_epochs: int,
        on_epoch: Callable[[int, Record], None],
        **optimiser: Any,
    ) -> None:
        super().__init__(stack, **optimiser)
        self.inputs, self.streams, self.length = inputs, streams, length
        self.n_epochs, self.n_batches = n_epochs, streams[0].n_batches
        self.epochs_a_round = min(max(_STEPS_A_ROUND // self.n_batches, 1), n_epochs)
        self.on_epoch = on_epoch
        self.histories: list[History] = [[] for _ in streams]
        self.outputs: list[tuple[Tensor, Tensor]] = []

    def limits(self) -> dict[str, int]:
        """The ``Trainer``'s arguments that end the fit after ``n_epochs``."""
        return {"max_epochs": -1, "max_steps": self._total_steps()}

    def train_dataloader(self) -> range:
        return range(self.epochs_a_round * self.n_batches)

    def on_fit_start(self) -> None:
        """Each member has seen its own training set before it was stacked."""

    def on_train_start(self) -> None:
        self.network.train()
        dtype = next(self.parameters()).dtype
        self.batches = GroupBatches(self.inputs, self.streams, self.length, self.device, dtype)

    def on_train_epoch_start(self) -> None:
        left = self.n_epochs - len(self.histories[0])
        self.batches.draw(self.current_epoch, min(self.epochs_a_round, left))

    def training_step(self, index: int) -> Tensor:
        step = self.batches.step(index)
        logits = self.network(step.input)
        losses = step.losses(logits)
        self.outputs.append((losses.detach(), logits.detach()))
        return losses.sum()

    def on_train_epoch_end(self) -> None:
        """The only time that anything is read back from the device."""
        losses, logits = (
            torch.stack(each).cpu().numpy() for each in zip(*self.outputs, strict=True)
        )
        self.outputs.clear()
        drawn = self.batches.host
        hits = ((logits.argmax(2) == drawn.label) & drawn.present).sum(2)
        sizes = drawn.present.sum(2)

        def by_epoch(sums: Array) -> Array:
            return sums.reshape(-1, self.n_batches, len(self.streams)).sum(1).T

        means = (by_epoch(each) / by_epoch(sizes) for each in (losses * sizes, hits))
        for member, (history, *values) in enumerate(zip(self.histories, *means, strict=True)):
            for loss, accuracy in zip(*(each.tolist() for each in values), strict=True):
                history.append(
                    {"epoch": len(history) + 1, "train_loss": loss, "train_accuracy": accuracy}
                )
                self.on_epoch(member, history[-1])

    def on_train_end(self) -> None:
        del self.batches

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["histories"] = self.histories

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.histories = checkpoint["histories"]

    def _total_steps(self) -> int:
        return self.n_epochs * self.n_batches
