"""The Lightning ``Trainer`` of one fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.plugins.environments import LightningEnvironment

from eegdl.training.devices import Devices

_TRAINER_DEFAULTS = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}


def make_trainer(args: Mapping[str, Any], callbacks: Sequence[pl.Callback]) -> pl.Trainer:
    """``args`` hold loggers and callbacks as objects, as ``for_one_fit`` gives them."""
    devices = Devices.of(args)
    given = {key: value for key, value in args.items() if value is not None}
    settings: dict[str, Any] = {**_TRAINER_DEFAULTS, **given, **devices.arguments()}
    settings["callbacks"] = [*settings.get("callbacks", ()), *callbacks]
    settings["strategy"] = _strategy(settings.get("strategy", "auto"), devices)
    # A fold starts its own processes, so the ranks of a SLURM job around it mean nothing.
    return pl.Trainer(plugins=[LightningEnvironment()], **settings)


def _strategy(asked: str, devices: Devices) -> str:
    if devices.count == 1:
        return "auto"
    if asked.startswith(("ddp_spawn", "ddp_fork", "ddp_notebook")):
        return asked
    # Plain DDP starts its processes by running the whole command again.
    return "ddp_spawn" if asked == "auto" else asked.replace("ddp", "ddp_spawn", 1)
