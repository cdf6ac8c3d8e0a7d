"""Seeds, flags and log levels belong to the process, so a fit gives them back as it found them."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

_SET_BY_LIGHTNING = ("CUBLAS_WORKSPACE_CONFIG", "MASTER_PORT")


def random_states(gpus: Sequence[torch.device]) -> list[Tensor]:
    own = (torch.get_device_module(gpu.type).get_rng_state(gpu) for gpu in gpus)
    return [torch.get_rng_state(), *own]


def set_random_states(states: Sequence[Tensor], gpus: Sequence[torch.device]) -> None:
    torch.set_rng_state(states[0].cpu())
    for gpu, state in zip(gpus, states[1:], strict=False):
        torch.get_device_module(gpu.type).set_rng_state(state.cpu(), gpu)


@contextmanager
def seeded(seed: int, gpus: Sequence[torch.device] = ()) -> Iterator[None]:
    """Seed the CPU and ``gpus`` inside the block. ``torch.manual_seed`` would seed every GPU."""
    before = random_states(gpus)
    try:
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            if gpu.type == "cuda":
                torch.cuda.default_generators[gpu.index].manual_seed(seed)
            else:
                torch.mps.manual_seed(seed)
        yield
    finally:
        set_random_states(before, gpus)


@contextmanager
def kept_flags() -> Iterator[None]:
    """Undo what a ``Trainer`` sets for good, such as ``deterministic`` and ``benchmark``."""

    def determinism() -> tuple[bool, bool]:
        warns = torch.is_deterministic_algorithms_warn_only_enabled()
        return torch.are_deterministic_algorithms_enabled(), warns

    before, benchmark = determinism(), torch.backends.cudnn.benchmark
    variables = {name: os.environ.get(name) for name in _SET_BY_LIGHTNING}
    try:
        yield
    finally:
        # Setting it imports torch's compiler, which takes a second.
        if determinism() != before:
            torch.use_deterministic_algorithms(before[0], warn_only=before[1])
        torch.backends.cudnn.benchmark = benchmark
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence advice that would be repeated for every fold."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
