"""Default training settings of each kind of model, scaled to the data's size and nothing else."""

from dataclasses import dataclass, field, replace
from typing import Any

_CROP_SECONDS = 2.0


@dataclass(frozen=True)
class Task:
    """All that a recipe may know of the data."""

    sfreq: float
    duration: float
    n_train: int
    ssvep: bool
    is_signal: bool


@dataclass(frozen=True)
class Recipe:
    """Defaults for the config keys of the same names. A ``crop`` of 0 is the whole trial."""

    args: dict[str, Any] = field(default_factory=dict)
    crop: float = 0.0
    crops: int = 5
    epochs: int = 100
    batch_size: int = 32
    lr: float = 1e-3
    weight_decay: float = 0.05
    schedule: str = "one-cycle"


def _epochs(task: Task, on_thirty: int, fewest: int = 30) -> int:
    """Steps grow with the square root of the number of trials."""
    return max(fewest, round(on_thirty * min(30 / task.n_train, 1) ** 0.5))


def convolutional(task: Task) -> Recipe:
    """Random crops, without which a network memorises a few dozen trials."""
    crop = min(_CROP_SECONDS, 0.75 * task.duration) if task.is_signal else 0.0
    return Recipe(crop=round(crop, 3), epochs=_epochs(task, 200), lr=3e-3)


def eegnet(task: Task) -> Recipe:
    if task.ssvep:
        args = {"F1": 16, "kernel_length": round(task.sfreq)}
    else:
        args = {"kernel_length": max(round(task.sfreq / 5), 1)}
    return replace(convolutional(task), args=args, lr=1e-2)


def eegnet3d(task: Task) -> Recipe:
    return replace(convolutional(task), lr=1e-2)


def dense(task: Task) -> Recipe:
    return Recipe(epochs=_epochs(task, 100, fewest=20), lr=3e-3)


def autoencoder(task: Task) -> Recipe:
    return Recipe(epochs=_epochs(task, 300), lr=2e-3, weight_decay=0.01)
