"""Filling in a config's defaults from the data, and checking all of it before any training."""

import copy
import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import nn

from eegdl.data.channels import SENSORIMOTOR_GRID, has_channels
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import InputError, check_choice
from eegdl.explain.analysis import checked_units, default_methods
from eegdl.explain.counterfactuals import search_for
from eegdl.explain.settings import ExplainSettings
from eegdl.models import registry
from eegdl.models.checks import check_counts
from eegdl.models.recipes import Task
from eegdl.study.config import Config
from eegdl.study.scores import has_unequal_classes
from eegdl.training.assembly import assemble
from eegdl.training.augmentation import Augmentation
from eegdl.training.fitting import make_trainer, quiet_lightning, seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.oversampling import OVERSAMPLERS, check_arguments
from eegdl.transforms.pipeline import RAW, InputPipeline, Layout

_BY_MODEL = (
    *("features.kind", "model.crop", "model.crops", "model.ensemble", "explain.methods"),
    *("optim.lr", "optim.weight_decay", "optim.schedule", "optim.batch_size", "optim.augment"),
    "trainer.max_epochs",
)
_NOT_SETTABLE = ("self", "callbacks", "plugins", "logger", "enable_checkpointing")


def resolved(config: Config, trials: Trials, folds: list[Fold]) -> Config:
    """A copy of ``config`` with no default left open, so that it repeats the run."""
    config = copy.deepcopy(config)
    model, optim = config.model, config.optim
    on_features = trials.feature_names is not None or config.features.kind not in (None, RAW)
    on_grid = has_channels(np.ravel(SENSORIMOTOR_GRID), trials.ch_names) and not trials.frequencies
    model.name = model.name or ("mlp" if on_features else "eegnet3d" if on_grid else "eegnet")
    open_keys = [key for key in _BY_MODEL if _value(config, key) is None]
    spec = registry.lookup(model.name)
    if config.features.kind is None:
        usual = (trials.frequencies and spec.ssvep_features) or spec.features
        config.features.kind = usual if trials.feature_names is None else RAW

    if spec.kind != "estimator":
        recipe = spec.recipe(
            Task(
                trials.sfreq,
                trials.duration,
                round(float(np.median([len(fold.train) for fold in folds]))),
                ssvep=bool(trials.frequencies),
                is_signal=config.features.kind == RAW and trials.feature_names is None,
            )
        )
        model.args = {**recipe.args, **model.args}
        crop_was_open = model.crop is None
        _default(model, crop=recipe.crop, crops=recipe.crops, ensemble=1)
        _default(optim, lr=recipe.lr, weight_decay=recipe.weight_decay)
        _default(
            optim, schedule=recipe.schedule, batch_size=recipe.batch_size, augment=recipe.augment
        )
        if "max_steps" not in config.trainer and config.trainer.get("max_epochs") is None:
            config.trainer["max_epochs"] = recipe.epochs
        if crop_was_open:
            _lengthen_crop(config, trials)
    pipeline, network = checked_model(config.plan(), trials)
    if config.explain.methods is None:
        config.explain.methods = [] if spec.kind == "autoencoder" else default_methods(network)
    filled = [key for key in open_keys if _value(config, key) is not None]
    config.filled_in = list(dict.fromkeys([*config.filled_in, *filled]))
    check_explanations(config.explain, pipeline, network)
    _check_trainer(config.trainer)
    _default(config.evaluate, tsne=has_unequal_classes(trials.y))
    return config


def _value(config: Config, key: str) -> Any:
    section, name = key.split(".")
    return (
        config.trainer.get(name)
        if section == "trainer"
        else getattr(getattr(config, section), name)
    )


def _lengthen_crop(config: Config, trials: Trials) -> None:
    """Double the default crop, up to the whole trial, for a network that needs longer inputs."""
    while config.model.crop:
        try:
            checked_model(config.plan(), trials)
            return
        except InputError:
            longer = 2 * config.model.crop
            config.model.crop = longer if longer < trials.duration else 0.0


def _default(section: object, **values: Any) -> None:
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def checked_model(plan: TrainingPlan, trials: Trials) -> tuple[InputPipeline, nn.Module]:
    """An unfitted pipeline and model, whose construction has checked every argument."""
    name, optim = str(plan.model.name), plan.optim
    kind = registry.lookup(name).kind
    check_choice("balance.method", plan.balance.method, ["none", "weights", *OVERSAMPLERS])
    if name == "ws-aiec" and plan.balance.method in OVERSAMPLERS:
        raise InputError(
            "ws-aiec would validate its members on synthetic trials. Use balance.method weights."
        )
    if plan.balance.method in OVERSAMPLERS:
        check_arguments(plan.balance.method, plan.balance.args)
    if kind != "network" and plan.model.ensemble not in (None, 1):
        raise InputError(f"model.ensemble is for networks that classify, and {name} is not one.")
    if kind != "estimator":
        check_counts(
            **{
                "optim.batch_size": optim.batch_size or 0,
                "model.ensemble": plan.model.ensemble or 0,
            }
        )
        if (optim.lr or 0) <= 0 or (optim.weight_decay or 0) < 0 or (optim.patience or 0) < 0:
            raise InputError("optim.lr must be above 0, and weight_decay and patience at least 0.")
    pipeline = InputPipeline(
        Layout.of(trials),
        plan.norm.scope,
        plan.norm.method,
        str(plan.features.kind),
        plan.features.args,
    )
    if any((optim.augment or {}).values()):
        if kind != "network" or not pipeline.axes.is_signal:
            raise InputError("optim.augment is for networks that classify signals. Set it to {}.")
        Augmentation(optim.augment or {}, trials.ch_names, trials.classes)
    with seeded(0), quiet_lightning():
        network = assemble(plan, pipeline).eval()
        if kind != "estimator":
            _check_output(name, network, pipeline)
    return pipeline, network


@torch.no_grad()
def _check_output(name: str, network: nn.Module, pipeline: InputPipeline) -> None:
    shape, wanted = (2, *pipeline.shape), (2, len(pipeline.layout.classes))
    try:
        given = tuple(network(torch.randn(shape)).shape)
    except (RuntimeError, ValueError, AttributeError) as error:
        raise InputError(f"Model {name!r} cannot read inputs of shape {shape}: {error}") from error
    if given != wanted:
        raise InputError(f"Model {name!r} must map {shape} to logits {wanted}, but gives {given}.")


def check_explanations(
    settings: ExplainSettings, pipeline: InputPipeline, network: nn.Module
) -> None:
    layout = pipeline.layout
    checked_units(settings, pipeline.axes, pipeline.shape[1], layout.classes)
    if settings.counterfactuals:
        search_for(network, pipeline)
        if pipeline.normaliser.scope == "trial":
            raise InputError("explain.counterfactuals needs a norm.scope other than trial.")
    if settings.erd and (layout.feature_names is not None or layout.n_times < layout.sfreq):
        raise InputError("explain.erd needs signals of at least one second.")
    if settings.select:
        if pipeline.axes.row_unit != "channel" or not settings.methods:
            raise InputError("explain.select needs an input named by electrode, and a method.")
        if not 1 <= min(settings.select) <= max(settings.select) <= len(layout.ch_names):
            raise InputError(f"explain.select must hold counts from 1 to {len(layout.ch_names)}.")


def _check_trainer(args: dict[str, Any]) -> None:
    allowed = [
        name for name in inspect.signature(pl.Trainer).parameters if name not in _NOT_SETTABLE
    ]
    for name in args:
        check_choice("config key", f"trainer.{name}", [f"trainer.{each}" for each in allowed])
    if str(args.get("precision")) in ("16-true", "bf16-true"):
        raise InputError("The FFT and batch statistics need float32: use bf16-mixed or 16-mixed.")
    epochs = args.get("max_epochs")
    if epochs is not None and (not isinstance(epochs, int) or epochs < 0):
        raise InputError(
            f"trainer.max_epochs must be a whole number of at least 0, not {epochs!r}."
        )


def check_hardware(args: dict[str, Any]) -> None:
    """Whether Lightning accepts these arguments on this machine."""
    try:
        with quiet_lightning():
            make_trainer(args, [])
    except Exception as error:
        raise InputError(f"Lightning refuses the trainer settings: {error}") from error


def with_validation(config: Config) -> Config:
    """``config`` with a validation share, if training or tuning needs one and none is set."""
    needed = config.optim.needs_validation
    if needed and config.split.validation == 0:
        raise InputError("optim.patience and the plateau schedule need split.validation above 0.")
    if needed and config.trainer.get("limit_val_batches") == 0:
        raise InputError("optim.patience and the plateau schedule need validation batches.")
    if needed and config.split.validation is None and config.split.scheme != "subject-holdout":
        return replace(config, split=replace(config.split, validation=0.2))
    return config
