"""A user's loggers, callbacks and profiler, made anew for each fold so that none share state."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning import profilers
from pytorch_lightning.callbacks import Checkpoint, LearningRateMonitor, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger

from eegdl.errors import InputError, check_choice
from eegdl.training.settings import Given

_LOGGERS = {"csv": CSVLogger, "tensorboard": TensorBoardLogger}
_PROFILERS = {
    "simple": profilers.SimpleProfiler,
    "advanced": profilers.AdvancedProfiler,
    "pytorch": profilers.PyTorchProfiler,
}
FOLDER = "logs"
# A fit that nobody watches, such as one of a search, goes without these.
_OUTPUT_KEYS = (
    *("logger", "profiler", "default_root_dir"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary"),
)
_NEED_A_LOGGER = (LearningRateMonitor, pl.callbacks.DeviceStatsMonitor)


@dataclass(frozen=True)
class LogPlace:
    """A fold's own ``folder``, and the ``label`` that sets it apart in a place that folds share."""

    folder: Path
    label: str

    def of_member(self, member: int) -> "LogPlace":
        name = f"member-{member + 1}"
        return LogPlace(self.folder / name, f"{self.label}/{name}") if member else self


def writes_logs(args: Mapping[str, Any]) -> bool:
    return any(args.get(key) for key in (*_OUTPUT_KEYS, "callbacks"))


def check_logging(args: Mapping[str, Any]) -> None:
    for each in _listed(args.get("callbacks")):
        _check_object("callbacks", each, pl.Callback)
    for each in _listed(args.get("logger")):
        if isinstance(each, Given) or str(each).startswith("<"):
            _check_object("logger", each, Logger)
        elif each is not True:
            check_choice("trainer.logger", each, _LOGGERS)
    if args.get("profiler"):
        check_choice("trainer.profiler", args["profiler"], _PROFILERS)


def _check_object(key: str, given: Any, kind: type) -> None:
    if not isinstance(getattr(given, "object", None), kind):
        raise InputError(
            f"trainer.{key} takes Lightning {kind.__name__} objects, not {given}. They can only "
            f"be passed from Python, and a stored config holds just their names: pass them "
            f"again, or set trainer.{key} to null."
        )


def wandb_loggers(args: Mapping[str, Any]) -> list[WandbLogger]:
    """Workers write to such a logger's run through the process that opened it."""
    given = (getattr(each, "object", None) for each in _listed(args.get("logger")))
    return [logger for logger in given if isinstance(logger, WandbLogger)]


def for_one_fit(args: Mapping[str, Any], place: LogPlace | None) -> dict[str, Any]:
    """``args`` with objects in place of names. Without a ``place`` nothing is written."""
    found = dict(args)
    callbacks = [copy.deepcopy(each.object) for each in _listed(args.get("callbacks"))]
    if place is None:
        found = {key: value for key, value in found.items() if key not in _OUTPUT_KEYS}
        outputs = (Checkpoint, pl.callbacks.ProgressBar, pl.callbacks.ModelSummary, *_NEED_A_LOGGER)
        return {**found, "callbacks": [c for c in callbacks if not isinstance(c, outputs)]}
    root = args.get("default_root_dir")
    folder = Path(root).expanduser() / place.label if root else place.folder
    found |= {"callbacks": callbacks, "default_root_dir": folder}
    found["logger"] = [_logger(each, folder, place.label) for each in _listed(args.get("logger"))]
    found["logger"] = found["logger"] or False
    if args.get("profiler"):
        found["profiler"] = _PROFILERS[args["profiler"]](dirpath=folder, filename="profile")
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.dirpath:
            callback.dirpath = f"{callback.dirpath}/{place.label}"
        if isinstance(callback, Checkpoint):
            found.setdefault("enable_checkpointing", True)
        if isinstance(callback, pl.callbacks.ProgressBar):
            found.setdefault("enable_progress_bar", True)
        if isinstance(callback, pl.callbacks.ModelSummary):
            found.setdefault("enable_model_summary", True)
    return found


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [value] if value else []


def _logger(asked: Any, folder: Path, label: str) -> Logger:
    if not isinstance(asked, Given):
        return _LOGGERS["csv" if asked is True else asked](folder, name="")
    if not isinstance(asked.object, CSVLogger | TensorBoardLogger):
        return _Prefixed(asked.object, label)
    own = copy.copy(asked.object)
    version = f"version_{own._version}" if isinstance(own._version, int) else own._version
    # Each attempt at a fold gets a version, since a CSVLogger empties one that exists.
    own._name = os.path.join(own.name, version or "", label)  # noqa: PTH118
    own._version = own._experiment = None
    return own


class _Prefixed(Logger):
    """Folds share a logger that has no folders, such as W&B's, under their own metric names."""

    def __init__(self, shared: Logger, label: str) -> None:
        self.shared, self.label = shared, label

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    @property
    def experiment(self) -> Any:
        return self.shared.experiment  # type: ignore[attr-defined]

    def log_metrics(self, metrics: dict[str, float], step: int | None = None) -> None:
        self.shared.log_metrics({f"{self.label}/{k}": v for k, v in metrics.items()}, step)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        self.shared.log_hyperparams({self.label: dict(params)}, *args, **kwargs)

    def save(self) -> None:
        self.shared.save()

    def finalize(self, status: str) -> None:
        self.shared.finalize(status)
