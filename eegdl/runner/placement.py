"""How many workers this machine can hold for some folds, and which GPU each of them gets."""

import math
import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import joblib
import psutil
import torch

from eegdl.config.checks import checked_model
from eegdl.data.trials import Trials
from eegdl.training.devices import Devices
from eegdl.training.grouped.limits import GPU_BYTES, load_of
from eegdl.training.process_state import seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.rows import LARGEST_COPY

_GB = 2**30
# A CUDA context, its libraries' workspaces, and the batches of explanations.
_OVERHEAD = 1.5 * _GB
# What a process that has loaded CUDA's libraries takes of the main memory.
_HOST_MEMORY = 2 * _GB
_USABLE_SHARE = 0.8
# Processes take turns on a GPU, so ever more of them gain nothing.
_MOST_SHARING = 8


@dataclass(frozen=True)
class Placement:
    """``gpus`` are what the workers get in turn as their ``CUDA_VISIBLE_DEVICES``."""

    workers: int
    gpus: tuple[str, ...] = ()
    n_devices: int = 0

    @property
    def shares_a_device(self) -> bool:
        return self.workers > self.n_devices > 0

    def unshared(self) -> "Placement":
        return Placement(self.n_devices, tuple(dict.fromkeys(self.gpus)), self.n_devices)


def place(
    devices: Devices, fits: Sequence[tuple[TrainingPlan, Trials]], n_tasks: int, jobs: int | None
) -> Placement:
    """For ``n_tasks`` of the kinds in ``fits``. ``jobs`` overrules what cores and memory allow."""
    if devices.count > 1 or n_tasks == 1 or jobs == 1:
        # With several devices a fold already has its own processes.
        return Placement(1)
    cores = joblib.cpu_count()
    if devices.accelerator == "cpu":
        return Placement(min(jobs or cores, n_tasks))
    is_cuda = devices.accelerator == "cuda"
    numbers = (devices.chosen or range(torch.cuda.device_count())) if is_cuda else [0]
    room = dict.fromkeys(numbers, 1)
    available = psutil.virtual_memory().available
    if not jobs and n_tasks > len(room):
        need = max(memory_of_fit(*each) for each in fits)
        for number in room:
            # Apple's GPU has no memory but the main one.
            free = _free_memory(number) if is_cuda else available
            room[number] = min(max(int(_USABLE_SHARE * free / need), 1), _MOST_SHARING)
    turns = [number for turn in range(_MOST_SHARING) for number in room if turn < room[number]]
    fitting = max(min(len(turns), cores, available // _HOST_MEMORY), len(room))
    # GPUs that the config names keep their numbers, so their workers must see them all.
    gpus = tuple(map(_visible_name, turns)) if is_cuda and not devices.chosen else ()
    return Placement(min(jobs or fitting, n_tasks), gpus, len(room))


def memory_of_fit(plan: TrainingPlan, trials: Trials) -> float:
    """Bytes on a device, from what a training pass on the CPU keeps for its gradients."""
    pipeline, network = checked_model(plan, trials)
    weights = sum(weight.nbytes for weight in network.parameters())
    own = {weight.untyped_storage().data_ptr() for weight in network.parameters()}
    kept: list[int] = []

    def count(tensor: torch.Tensor) -> torch.Tensor:
        kept.append(0 if tensor.untyped_storage().data_ptr() in own else tensor.nbytes)
        return tensor

    hooks = torch.autograd.graph.saved_tensors_hooks(count, lambda tensor: tensor)
    try:
        with seeded(0), torch.enable_grad(), hooks:
            getattr(network.train(), "elbo_terms", network)(torch.randn(2, *pipeline.shape))
    except Exception:
        # Its fold will say what is wrong. Until then it gets a device to itself.
        return math.inf
    batch = sum(kept) / 2 * min(plan.optim.batch_size or 32, len(trials))
    data = min(trials.X.nbytes, 3 * LARGEST_COPY)
    # Weights come with a gradient, two moments and a best copy; activations with their gradients.
    alone = data + 5 * weights + 3 * batch
    # A worker may get a whole group of such fits, with the trials of each.
    is_grouped = load_of(plan, network, pipeline.shape, len(trials), 0) is not None
    return _OVERHEAD + max(alone, (GPU_BYTES + max(data, LARGEST_COPY)) * is_grouped)


def _free_memory(number: int) -> float:
    """0 where it is unknown, or where the GPU admits only one process."""
    with suppress(Exception):
        # Asking torch would leave this process with a context on every GPU.
        name = f"GPU-{torch.cuda.get_device_properties(number).uuid}"
        query = ["--query-gpu=memory.free,compute_mode", "--format=csv,noheader,nounits"]
        answer = subprocess.check_output(["nvidia-smi", "-i", name, *query], text=True, timeout=10)
        megabytes, mode = answer.split(",")
        return int(megabytes) * 2**20 if mode.strip() == "Default" else 0
    with suppress(Exception):
        return torch.cuda.mem_get_info(number)[0]
    return 0


def _visible_name(number: int) -> str:
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[number].strip() if listed else str(number)
