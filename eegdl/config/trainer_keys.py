"""The ``trainer`` section: each key takes effect, or is refused by name."""

import inspect
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pytorch_lightning as pl
from torch import nn

from eegdl.config.schema import Config
from eegdl.errors import InputError, check_choice
from eegdl.models import registry
from eegdl.training.devices import Devices, check_can_spawn
from eegdl.training.logs import LogPlace, check_logging, for_one_fit, wandb_loggers
from eegdl.training.process_state import kept_flags, quiet_lightning
from eegdl.training.settings import TrainingPlan
from eegdl.training.trainers import make_trainer

# The value that means what eegdl does anyway, and why there is no other.
_FIXED = {
    "plugins": (None, "eegdl sets each fold's environment. Use eegdl.Classifier in your Trainer"),
    "num_nodes": (1, "a fit stays on one machine. --cluster spreads the folds over several"),
    "limit_test_batches": (1.0, "every test trial is scored"),
    "limit_predict_batches": (1.0, "every test trial is predicted"),
    "inference_mode": (True, "predictions are not made by the Trainer"),
    "use_distributed_sampler": (True, "the batches are always shared out among devices"),
    "model_registry": (None, "models go to the run folder, and to W&B with wandb.mode"),
}
# With these values they ask nothing of a validation set.
_VALIDATION = {
    "limit_val_batches": (0, 1.0),
    "val_check_interval": (1.0,),
    "check_val_every_n_epoch": (1,),
    "num_sanity_val_steps": (0,),
}


def settle_length(args: dict[str, Any], epochs: int) -> None:
    """Drop Lightning's words for "no limit", and train for ``epochs`` if no limit is left."""
    if args.get("max_steps") in (None, -1):
        args.pop("max_steps", None)
    if "max_steps" in args and args.get("max_epochs") == -1:
        del args["max_epochs"]
    if "max_steps" not in args and args.get("max_epochs") is None:
        least = args.get("min_epochs")
        args["max_epochs"] = max(epochs, least) if isinstance(least, int) else epochs


def check_trainer(config: Config, network: nn.Module, validates: bool) -> None:
    plan = config.plan()
    args = {key: value for key, value in plan.trainer.items() if value is not None}
    known = [f"trainer.{name}" for name in inspect.signature(pl.Trainer).parameters]
    for key in plan.trainer:
        check_choice("config key", f"trainer.{key}", known)
    for key, (value, reason) in _FIXED.items():
        if key in args and not _is_among(args[key], (value,)):
            raise InputError(f"trainer.{key} cannot be set: {reason}.")
    if str(args.get("precision")) in ("16-true", "bf16-true"):
        raise InputError(
            f"trainer.precision cannot be {args['precision']}. The FFT and batch statistics need "
            "float32: use bf16-mixed or 16-mixed."
        )
    strategy = args.get("strategy", "auto")
    is_ddp = str(strategy).startswith("ddp") and strategy in pl.strategies.StrategyRegistry
    if not (is_ddp or strategy == "auto"):
        raise InputError(f"trainer.strategy must be auto or a kind of ddp, not {strategy!r}.")
    Devices.of(args)
    check_logging(args)
    if config.cluster and wandb_loggers(args):
        raise InputError("trainer.logger: a cluster cannot reach a WandbLogger. Set wandb.mode.")
    _check_limits(args)
    if registry.lookup(str(plan.model.name)).kind != "estimator":
        _check_training(args, plan, network, validates)


def _is_among(value: Any, values: tuple[Any, ...]) -> bool:
    # To Lightning, 1 is one batch and 1.0 is all of them.
    return any(value == each and (not each or type(value) is type(each)) for each in values)


def _check_limits(args: dict[str, Any]) -> None:
    for unit in ("epochs", "steps"):
        least, most = args.get(f"min_{unit}", 0), args.get(f"max_{unit}", -1)
        for key, value in ((f"min_{unit}", least), (f"max_{unit}", most)):
            if type(value) is not int or value < -1:
                raise InputError(
                    f"trainer.{key} must be a whole number of at least 0, or -1 for no limit, "
                    f"not {value!r}."
                )
        if least > most > -1:
            raise InputError(f"trainer.min_{unit} is {least}, above trainer.max_{unit} of {most}.")


def _check_training(
    args: dict[str, Any], plan: TrainingPlan, network: nn.Module, validates: bool
) -> None:
    optim = plan.optim
    if args.get("max_epochs") == -1:
        if not (optim.patience or args.get("max_time") or args.get("callbacks")):
            raise InputError(
                "With trainer.max_epochs -1 training would never end. Set trainer.max_steps, "
                "trainer.max_time or optim.patience."
            )
        if optim.schedule in ("one-cycle", "cosine") or getattr(network, "warmup", None):
            raise InputError(
                "With trainer.max_epochs -1, a schedule or a warm-up does not know how long "
                "training is. Set trainer.max_steps, or optim.schedule to constant or plateau."
            )
    for key, idle in _VALIDATION.items():
        if not validates and key in args and not _is_among(args[key], idle):
            raise InputError(f"trainer.{key} needs validation trials: set split.validation.")
    if args.get("barebones") and optim.needs_validation:
        raise InputError("trainer.barebones hides the validation loss that optim relies on.")
    is_fused = any(type(m).__module__.startswith("eegdl.models.fast") for m in network.modules())
    if args.get("sync_batchnorm") and is_fused:
        raise InputError(
            f"trainer.sync_batchnorm cannot reach the fused batch norm of {plan.model.name}."
        )


def check_hardware(args: dict[str, Any]) -> None:
    """Whether Lightning accepts these arguments on this machine."""
    devices = Devices.of(args)
    if devices.accelerator == "mps" and str(args.get("precision")).startswith("64"):
        raise InputError("Apple's GPU has no float64: change trainer.precision or accelerator.")
    if devices.count > 1 and not str(args.get("strategy")).startswith(("ddp_fork", "ddp_note")):
        check_can_spawn()
    try:
        with quiet_lightning(), kept_flags(), TemporaryDirectory(prefix="eegdl-") as scratch:
            make_trainer(for_one_fit(args, LogPlace(Path(scratch), "check")), [])
        for logger in wandb_loggers(args):
            # Before there are workers, which can only join a run that is open as they start.
            _ = logger.experiment
    except ModuleNotFoundError as error:
        raise InputError(f"trainer.logger needs a package that is missing. {error}") from error
    except Exception as error:
        raise InputError(f"Lightning refuses the trainer settings {args}: {error}") from error
