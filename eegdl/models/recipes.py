"""Default training settings of each kind of model, scaled to the data's size and nothing else."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

# Short crops are many and varied. Long SSVEP trials get longer ones, to tell close targets apart.
_CROP_SECONDS = 1.0
_LONGEST_SSVEP_CROP = 2.0
_STEADY_SECONDS = 4.0
_MOST_CROPS = 33
# In Hz, after EEGNet's first pooling.
_EVOKED_RATE = 100


@dataclass(frozen=True)
class Task:
    """All that a recipe may know of the data."""

    sfreq: float
    duration: float
    n_train: int
    ssvep: bool
    is_signal: bool
    evoked: bool = False
    has_offsets: bool = False
    shares_frequency: bool = False


@dataclass(frozen=True)
class Recipe:
    """Defaults for the config keys of the same names. A ``crop`` of 0 is the whole trial.

    ``scaling`` is ``norm.method``, and ``by_band`` is ``norm.by_band``.
    """

    args: dict[str, Any] = field(default_factory=dict)
    crop: float = 0.0
    crops: int = 5
    epochs: int = 100
    batch_size: int = 32
    lr: float = 1e-3
    weight_decay: float = 0.05
    schedule: str = "one-cycle"
    scaling: str = "zscore"
    by_band: bool = False
    augment: dict[str, float] = field(default_factory=dict)


def _epochs(task: Task, on_thirty: int, fewest: int = 30) -> int:
    """Steps grow with the square root of the number of trials."""
    return max(fewest, round(on_thirty * min(30 / task.n_train, 1) ** 0.5))


def _crops(task: Task, seconds: float) -> int:
    return min(max(math.ceil(2 * task.duration / seconds) + 1, 5), _MOST_CROPS)


def convolutional(task: Task, crop_seconds: float = _CROP_SECONDS) -> Recipe:
    """Random crops and augmentation, without which a network memorises a few dozen trials."""
    plain = Recipe(epochs=_epochs(task, 200, fewest=20), lr=3e-3)
    if not task.is_signal:
        return plain
    if task.evoked:
        # Crops would throw away the timing, and one blink would outweigh a whole response.
        return replace(plain, scaling="centred" if task.has_offsets else "robust")
    wanted = min(task.duration / 3, _LONGEST_SSVEP_CROP) if task.ssvep else 0
    crop = min(max(wanted, crop_seconds), 0.75 * task.duration)
    augment = {"superpose": 1.0, "gain": 0.15}
    return replace(plain, crop=round(crop, 3), crops=_crops(task, crop), augment=augment)


def eegnet(task: Task) -> Recipe:
    args: dict[str, Any]
    if task.evoked:
        # Little pooling, so that the dense layer can tell latencies and phases apart.
        args = {
            "F1": 16 if task.ssvep else 8,
            "kernel_length": max(round(task.sfreq / 4), 1),
            "pool1_kernel_size": max(round(task.sfreq / _EVOKED_RATE), 2),
            "pool2_kernel_size": 2,
            "drop_prob": 0.5,
            "norm_rate": None,
        }
    elif task.ssvep:
        args = {"F1": 16, "kernel_length": round(task.sfreq)}
    else:
        args = {"kernel_length": max(round(task.sfreq / 5), 1)}
    return replace(convolutional(task), args=args, lr=1e-2)


def braindecode_eegnet(task: Task) -> Recipe:
    # At its own momentum of 0.01 the batch statistics lag behind a fit of 200 steps.
    ours = eegnet(task)
    args = {name: value for name, value in ours.args.items() if name != "norm_rate"}
    return replace(ours, args={**args, "batch_norm_momentum": 0.1})


def eegnet3d(task: Task) -> Recipe:
    # It pools over 48 samples, so its crops are longer. With ten times EEGNet's spatial filters
    # it needs fewer steps.
    return replace(
        convolutional(task, crop_seconds=2.0),
        args={"drop_prob": 0.25},
        epochs=_epochs(task, 80, fewest=20),
        lr=1e-2,
    )


def powernet(task: Task) -> Recipe:
    """It cannot read timing, so evoked responses change nothing."""
    usual = convolutional(replace(task, evoked=False), 1.0 if task.ssvep else 1.5)
    usual = replace(usual, epochs=_epochs(task, 100, fewest=20), lr=1e-2, by_band=True)
    if task.ssvep:
        # A flicker needs narrow filters.
        return replace(usual, args={"kernel_length": max(round(task.sfreq * usual.crop / 2), 1)})
    # So wide a range of gains teaches it to compare filters, whose level varies from day to day.
    return replace(usual, augment={"superpose": 1.0, "gain": 0.5})


def flickernet(task: Task) -> Recipe:
    """Whole trials give the narrowest filters, until the flicker's own wander is wider."""
    augment = {"superpose": 1.0, "gain": 0.4}
    usual = Recipe(epochs=_epochs(task, 100, fewest=20), lr=1e-2, augment=augment, by_band=True)
    if task.evoked or task.shares_frequency or task.duration <= 1.5 * _STEADY_SECONDS:
        return usual
    return replace(usual, crop=_STEADY_SECONDS, crops=_crops(task, _STEADY_SECONDS))


def dense(task: Task) -> Recipe:
    return Recipe(epochs=_epochs(task, 100, fewest=20), lr=3e-3)


def autoencoder(task: Task) -> Recipe:
    return Recipe(epochs=_epochs(task, 300), lr=2e-3, weight_decay=0.01)
