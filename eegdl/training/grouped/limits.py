"""Which fits can be grouped, and how many of them at once."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from torch import nn

from eegdl.models.stacked import stack_for
from eegdl.models.wrappers import Cropped, plain_networks
from eegdl.training.devices import Devices
from eegdl.training.grouped.draws import AUGMENTATIONS
from eegdl.training.settings import TrainingPlan

T = TypeVar("T")
# Any other key is about one model's epochs, steps or hooks, and a group would change its meaning.
_TRAINER_KEYS = frozenset({"max_epochs", "accelerator", "devices", "deterministic", "benchmark"})
# Spelling out what holds anyway must change neither the speed nor the random stream.
_IDLE: dict[str, tuple[object, ...]] = {
    "precision": (32, "32", "32-true"),
    "strategy": ("auto",),
    "accumulate_grad_batches": (1,),
    "num_nodes": (1,),
    **dict.fromkeys(("logger", "callbacks"), (False, [])),
    **dict.fromkeys(
        (
            *("enable_progress_bar", "enable_model_summary", "enable_checkpointing"),
            *("fast_dev_run", "detect_anomaly", "barebones", "sync_batchnorm", "overfit_batches"),
            *("gradient_clip_val", "num_sanity_val_steps", "reload_dataloaders_every_n_epochs"),
        ),
        (False,),
    ),
}
# On a CPU, a stack gains nothing once its tensors leave the cache. On a GPU it must fit.
_MOST_VALUES_ON_CPU = 5 * 2**19
_MOST_VALUES_ON_GPU = 2**24
# A pass holds about twelve tensors of that size.
GPU_BYTES = 12 * 4 * _MOST_VALUES_ON_GPU
_VALUES_A_SECOND_ON_CPU = 6e7
_ASSUMED_GAIN_OF_GPU = 10


@dataclass(frozen=True)
class Load:
    """What one network brings to a stack. Networks with equally many batches can share one."""

    n_batches: int
    n_steps: int
    values_a_step: int
    on_cpu: bool

    @property
    def most_stacked(self) -> int:
        most = _MOST_VALUES_ON_CPU if self.on_cpu else _MOST_VALUES_ON_GPU
        return max(most // self.values_a_step, 1)

    @property
    def seconds(self) -> float:
        """A rough guess, to size groups by."""
        speed = _VALUES_A_SECOND_ON_CPU * (1 if self.on_cpu else _ASSUMED_GAIN_OF_GPU)
        return self.n_steps * self.values_a_step / speed


def load_of(
    plan: TrainingPlan, network: nn.Module, shape: tuple[int, int], n_train: int, n_validation: int
) -> Load | None:
    """None for a fit that must run alone, through ``Classifier``."""
    plain, optim = plain_networks(network)[0], plan.optim
    kind, n_epochs = stack_for(plain), plan.trainer.get("max_epochs") or 0
    keys = {key for key, value in plan.trainer.items() if value not in (None, *_IDLE.get(key, ()))}
    changes = {name for name, strength in (optim.augment or {}).items() if strength}
    if kind is None or n_epochs < 1 or n_validation or optim.needs_validation:
        return None
    devices = Devices.of(plan.trainer)
    if keys - _TRAINER_KEYS or changes - AUGMENTATIONS or devices.count > 1:
        return None
    n_batches = math.ceil(n_train / (optim.batch_size or 32))
    size = kind.size(plain, shape[0], crop_length(network, shape)) * math.ceil(n_train / n_batches)
    return Load(n_batches, n_epochs * n_batches, size, devices.accelerator == "cpu")


def crop_length(network: nn.Module, shape: tuple[int, int]) -> int:
    return network.length if isinstance(network, Cropped) else shape[1]


def split_evenly(items: Sequence[T], n_parts: int) -> list[Sequence[T]]:
    ends = [math.ceil(len(items) * part / n_parts) for part in range(n_parts + 1)]
    return [items[start:end] for start, end in itertools.pairwise(ends) if start < end]
