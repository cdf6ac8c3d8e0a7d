"""Filling in a config's defaults from the data."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from torch import nn

from eegdl.config.checks import checked_model
from eegdl.config.schema import Config
from eegdl.config.trainer_keys import check_trainer, settle_length
from eegdl.data.channels import SENSORIMOTOR_GRID, has_channels
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.scores import has_unequal_classes
from eegdl.evaluation.splitting.folds import Fold
from eegdl.explain.grading.grader import default_methods
from eegdl.models import registry
from eegdl.models.recipes import Task
from eegdl.transforms.pipeline import RAW, InputPipeline

_BY_MODEL = (
    *("features.kind", "model.crop", "model.crops", "model.ensemble", "explain.methods"),
    *("optim.lr", "optim.weight_decay", "optim.schedule", "optim.batch_size", "optim.augment"),
    "trainer.max_epochs",
)


def resolved(
    config: Config,
    design: Design,
    folds: list[Fold],
    check: Callable[[Config, InputPipeline, nn.Module], None],
) -> Config:
    """A copy of ``config`` with no default left open, so that it repeats the run.

    ``check`` is shown the unfitted pipeline and model, and may refuse them.
    """
    config, trials = copy.deepcopy(config), design.rows
    model, optim = config.model, config.optim
    on_features = trials.feature_names is not None or config.features.kind not in (None, RAW)
    on_grid = has_channels(np.ravel(SENSORIMOTOR_GRID), trials.ch_names) and not trials.frequencies
    model.name = model.name or ("mlp" if on_features else "eegnet3d" if on_grid else "eegnet")
    open_keys = [key for key in _BY_MODEL if _value(config, key) is None]
    spec = registry.lookup(model.name)
    if config.balance.method == "auto":
        is_uneven = design.level == "person" and np.ptp(np.bincount(design.units.rows.y)) > 0
        config.balance.method = "weights" if is_uneven and spec.takes_class_weights() else "none"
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
        # A stored config or checkpoint has all its arguments, whatever the recipe is by now.
        if not (config.filled_in or config.transfer.checkpoint):
            model.args = {**recipe.args, **model.args}
        crop_was_open = model.crop is None
        _default(model, crop=recipe.crop, crops=recipe.crops, ensemble=1)
        _default(optim, lr=recipe.lr, weight_decay=recipe.weight_decay)
        _default(
            optim, schedule=recipe.schedule, batch_size=recipe.batch_size, augment=recipe.augment
        )
        settle_length(config.trainer, recipe.epochs)
        if crop_was_open:
            _lengthen_crop(config, trials)
    pipeline, network = checked_model(config.plan(), trials)
    if config.explain.methods is None:
        config.explain.methods = [] if spec.kind == "autoencoder" else default_methods(network)
    filled = [key for key in open_keys if _value(config, key) is not None]
    config.filled_in = list(dict.fromkeys([*config.filled_in, *filled]))
    check(config, pipeline, network)
    check_trainer(config, network, any(len(fold.validation) for fold in folds))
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
