"""Tensor operations in a training step of EEGNet on 1 s crops, for each network.

Usage: python benchmarks/count_operations.py MEMBERS

With 0 members it takes the step of a single network, and works with any release on the path. The
step runs on the meta device, where eegdl takes the paths that it takes on a GPU. Views, which
launch nothing, and the fused optimiser, which is one launch either way, are not counted.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F
from torch.utils._python_dispatch import TorchDispatchMode

from eegdl.models import build
from eegdl.models.wrappers import Cropped
from eegdl.training import Augmentation

DEVICE = torch.device("meta")
X, Y = np.zeros((30, 21, 640), np.float32), np.arange(30) % 2
CROP, AUGMENT = 160, {"superpose": 1.0, "gain": 0.15}


class Counter(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not (func.is_view or "empty" in func.name() or "_view" in func.name())
        return func(*args, **(kwargs or {}))


def network() -> nn.Module:
    return build("eegnet", n_chans=21, n_times=CROP, n_outputs=2, sfreq=160, kernel_length=32)


def single_step() -> Callable[[], None]:
    cropped, augment = Cropped(network(), CROP, 9).to(DEVICE), Augmentation(AUGMENT)
    batch, labels = (torch.from_numpy(each).to(DEVICE) for each in (X, Y))

    def step() -> None:
        x, y = augment(cropped.random_crop(batch), labels)
        F.cross_entropy(cropped(x), y).backward()
        cropped.constrain()
        cropped.zero_grad()

    return step


def group_step(members: int) -> Callable[[], None]:
    from eegdl.models.stacked import stack
    from eegdl.training.grouped.batches import GroupBatches
    from eegdl.training.grouped.draws import Stream

    joined = stack([network() for _ in range(members)]).to(DEVICE)
    streams = [Stream(Y, np.ones(2), 1, 1, AUGMENT, seed) for seed in range(members)]
    batches = GroupBatches([X] * members, streams, CROP, DEVICE, torch.float32)
    batches.draw(0, 1)

    def step() -> None:
        batch = batches.step(0)
        batch.losses(joined(batch.input)).sum().backward()
        joined.constrain()
        joined.zero_grad()

    return step


def operations(members: int) -> float:
    step = group_step(members) if members else single_step()
    step()
    with Counter() as counter:
        step()
    return counter.count / max(members, 1)


if __name__ == "__main__":
    print(operations(int(sys.argv[1])))
