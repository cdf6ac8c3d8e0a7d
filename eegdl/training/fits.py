"""A model that is to be fitted, and what watches it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from torch import nn

from eegdl.models import registry
from eegdl.training.assembly import assemble
from eegdl.training.base_module import Record
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.devices import Devices
from eegdl.training.logs import LogPlace
from eegdl.training.resuming import SavedFit, Shelf
from eegdl.training.settings import TrainingPlan

Start = Callable[[nn.Module, int], None]


@dataclass(frozen=True)
class Watch:
    """What a fold's own fit has, and a refit for a search or a check goes without.

    ``on_epoch`` gets each entry of the history as it is made, and must pickle. Entries of an
    ensemble's later members also hold their ``member``, counted from 0.
    """

    on_epoch: Callable[[Record], None] | None = None
    shelf: Shelf | None = None
    logs: LogPlace | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """``start`` is given each untrained member of the ensemble and its number, to load weights."""

    data: EEGDataModule
    plan: TrainingPlan
    seed: int
    start: Start | None = None
    watch: Watch = field(default_factory=Watch)

    def untrained(self, member: int) -> nn.Module:
        """Draws from torch's generator, which the caller seeds."""
        network = assemble(self.plan.members()[member], self.data.pipeline, self.seed + member)
        if self.start is not None:
            self.start(network, member)
        return network

    def class_weights(self) -> list[float] | None:
        if self.plan.balance.method != "weights":
            return None
        y = self.data.inputs("train")[1]
        return list(map(float, len(y) / len(self.data.trials.classes) / np.bincount(y)))

    def saved(self, n_stacked: int = 0) -> SavedFit | None:
        """On another machine a fit may be stacked otherwise, and must then start over."""
        shelf, signature = self.watch.shelf, repr((self.plan.storable(), self.seed, n_stacked))
        return None if shelf is None else SavedFit(shelf, signature)


def devices_of(plan: TrainingPlan) -> Devices:
    """An estimator runs on the CPU, whatever the trainer's settings are."""
    is_estimator = registry.lookup(str(plan.model.name)).kind == "estimator"
    return Devices() if is_estimator else Devices.of(plan.trainer)
