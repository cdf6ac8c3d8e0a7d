"""Sorting networks into stacks, and training each stack."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from torch import nn

from eegdl.models import registry
from eegdl.models.amplitudes import measured_rows
from eegdl.models.stacked import stack
from eegdl.models.stacked.base import Stack
from eegdl.models.wrappers import call_hook, plain_networks
from eegdl.training.augmentation import Augmentation
from eegdl.training.base_module import History, Record
from eegdl.training.fits import Fit
from eegdl.training.grouped.draws import Stream
from eegdl.training.grouped.limits import Load, crop_length, load_of, split_evenly
from eegdl.training.grouped.module import GroupClassifier
from eegdl.training.process_state import seeded
from eegdl.training.resuming import SavedFit, SaveEpochs
from eegdl.training.settings import TrainingPlan
from eegdl.training.trainers import make_trainer


@dataclass
class Member:
    """One network of a fit's ensemble. Training fills in its weights and ``history``."""

    fit: Fit
    number: int
    plan: TrainingPlan
    network: nn.Module
    load: Load
    history: History = field(default_factory=list)

    @property
    def length(self) -> int:
        return crop_length(self.network, self.fit.data.shape)

    def stream(self) -> Stream:
        fit, data = self.fit, self.fit.data
        return Stream(
            data.inputs("train")[1],
            np.array(fit.class_weights() or [1.0] * len(data.trials.classes)),
            self.load.n_batches,
            data.shape[1] - self.length + 1,
            Augmentation(self.plan.optim.augment or {}).strengths,
            fit.seed + self.number,
        )


def members_of(fit: Fit) -> list[Member]:
    """The untrained networks of a fit, or none if it cannot be part of a group."""
    if not all(registry.lookup(str(plan.model.name)).stacks for plan in fit.plan.members()):
        return []
    data, members = fit.data, []
    for number, plan in enumerate(fit.plan.members()):
        with seeded(fit.seed + number):
            network = fit.untrained(number)
        sizes = len(data.inputs("train")[1]), len(data.fold.validation)
        if (load := load_of(plan, network, data.shape, *sizes)) is None:
            return []
        if hasattr(plain := plain_networks(network)[0], "before_fit"):
            rows = np.array(measured_rows(sizes[0]))
            call_hook(
                plain, "before_fit", *(torch.tensor(each[rows]) for each in data.inputs("train"))
            )
        members.append(Member(fit, number, plan, network, load))
    return members


def train_in_stacks(members: Sequence[Member], saved: SavedFit | None) -> None:
    for number, own in enumerate(_stacks(members)):
        networks = [plain_networks(member.network)[0] for member in own]
        joined = stack(networks)
        if saved and number < len(saved.finished):
            joined.load_state_dict(saved.finished[number]["weights"])
            histories = saved.finished[number]["history"]
        else:
            histories = _train(joined, own, saved)
            if saved:
                saved.add_finished(joined.cpu(), histories)
        joined.copy_into(networks)
        for member, history in zip(own, histories, strict=True):
            member.history = history


def _stacks(members: Sequence[Member]) -> list[Sequence[Member]]:
    alike: dict[str, list[Member]] = defaultdict(list)
    # In order of size, so that little of a stack's batch is padding.
    for member in sorted(members, key=lambda member: member.load.values_a_step):
        alike[repr((member.plan, member.fit.data.pipeline.layout, member.load.n_batches))].append(
            member
        )
    return [
        part
        for each in alike.values()
        for part in split_evenly(each, math.ceil(len(each) / each[-1].load.most_stacked))
    ]


def _train(joined: Stack, members: Sequence[Member], saved: SavedFit | None) -> list[History]:
    def on_epoch(index: int, record: Record) -> None:
        fit, number = members[index].fit, members[index].number
        # Of an ensemble that trains at once, one member speaks for the rest.
        if fit.watch.on_epoch is not None and (index == 0 or members[index - 1].fit is not fit):
            fit.watch.on_epoch({**record, "member": number} if number else record)

    plan = members[0].plan
    module = GroupClassifier(
        joined,
        [member.fit.data.inputs("train")[0] for member in members],
        [member.stream() for member in members],
        members[0].length,
        plan.trainer["max_epochs"],
        on_epoch,
        **plan.optim.of_module(),
    )
    with TemporaryDirectory(prefix="eegdl-") as scratch:
        savers = [SaveEpochs(saved, Path(scratch))] if saved else []
        args = {"default_root_dir": scratch, **plan.trainer, **module.limits()}
        resumed = savers[0].start_from() if savers else None
        make_trainer(args, savers).fit(module, ckpt_path=resumed, weights_only=True)
    return module.histories
