"""Filling in a config's defaults from the data."""

import copy
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from torch import nn

from eegdl.config.checks import checked_model
from eegdl.config.paradigms import under
from eegdl.config.schema import Config
from eegdl.config.trainer_keys import check_trainer, settle_length
from eegdl.data.channels import SENSORIMOTOR_GRID, has_channels
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.scores import has_unequal_classes
from eegdl.evaluation.splitting.folds import Fold
from eegdl.evaluation.stimuli import shares_frequency
from eegdl.explain.grading.grader import default_methods
from eegdl.models import registry
from eegdl.models.recipes import Task
from eegdl.transforms.pipeline import RAW, InputPipeline

_BY_MODEL = (
    *("features.kind", "model.crop", "model.crops", "model.ensemble", "norm.method"),
    *("optim.lr", "optim.weight_decay", "optim.schedule", "optim.batch_size", "optim.augment"),
    *("trainer.max_epochs", "norm.by_band"),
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
    trials, paradigm = design.rows, config.model.paradigm
    found = _filled(config, design, folds, evoked=paradigm == "evoked")
    # A stored config has its settings for evoked responses already, or was made without any.
    if (
        paradigm in ("auto", "both")
        and not config.filled_in
        and _is_network_on_signals(found, trials)
    ):
        found.if_evoked = (
            _differences(_filled(config, design, folds, True), found) | config.if_evoked
        )
    is_one_enough = registry.lookup(str(found.model.name)).reads_both and not found.model.crop
    if paradigm == "both" and not is_one_enough and under(found, "both").model.paradigm != "both":
        raise InputError(
            "model.paradigm both needs a network that reads timing, such as eegnet, with its "
            "default model.crop."
        )
    for each in (found, *([under(found, "evoked")] if found.if_evoked else [])):
        pipeline, network = checked_model(each.plan(), trials)
        if each.explain.methods is None:
            is_autoencoder = registry.lookup(str(each.model.name)).kind == "autoencoder"
            found.explain.methods = [] if is_autoencoder else default_methods(network)
            found.filled_in = list(dict.fromkeys([*found.filled_in, "explain.methods"]))
            each.explain.methods = found.explain.methods
        check(each, pipeline, network)
        if each is found:
            check_trainer(found, network, any(len(fold.validation) for fold in folds))
    _default(found.evaluate, tsne=has_unequal_classes(trials.y))
    return found


def _filled(config: Config, design: Design, folds: list[Fold], evoked: bool) -> Config:
    config, trials = copy.deepcopy(config), design.rows
    model, optim = config.model, config.optim
    model.name = model.name or _default_model(config, trials, evoked)
    open_keys = [key for key in _BY_MODEL if _value(config, key) is None]
    spec = registry.lookup(model.name)
    if config.balance.method == "auto":
        open_keys.append("balance.method")
        is_uneven = design.level == "person" and len(set(np.bincount(design.units.rows.y))) > 1
        is_uneven = is_uneven or any(has_unequal_classes(trials.y[fold.train]) for fold in folds)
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
                evoked=evoked and _is_network_on_signals(config, trials),
                shares_frequency=shares_frequency(trials),
                has_offsets=not (config.data.baseline or (config.data.band or [None])[0]),
            )
        )
        # A stored config or checkpoint has all its arguments, whatever the recipe is by now.
        if not (config.filled_in or config.transfer.checkpoint):
            model.args = {**recipe.args, **model.args}
        if recipe.by_band and config.norm.aligns_groups and _crosses_people(design, folds):
            _default(config.norm, by_band=True)
        crop_was_open = model.crop is None
        _default(config.norm, method=recipe.scaling)
        _default(model, crop=recipe.crop, crops=recipe.crops, ensemble=1)
        _default(optim, lr=recipe.lr, weight_decay=recipe.weight_decay)
        _default(
            optim, schedule=recipe.schedule, batch_size=recipe.batch_size, augment=recipe.augment
        )
        settle_length(config.trainer, recipe.epochs)
        if crop_was_open:
            _lengthen_crop(config, trials)
    _default(config.norm, method="zscore")
    filled = [key for key in open_keys if _value(config, key) is not None]
    config.filled_in = list(dict.fromkeys([*config.filled_in, *filled]))
    return config


def _crosses_people(design: Design, folds: list[Fold]) -> bool:
    """Whether a model meets several people, whose own spectra say nothing of their class."""
    subject = design.rows.subject
    return design.level != "person" and any(
        len({*subject[fold.train], *subject[fold.test]}) > 1 for fold in folds
    )


def _default_model(config: Config, trials: Trials, evoked: bool) -> str:
    if trials.feature_names is not None or config.features.kind not in (None, RAW):
        return "mlp"
    searched = [key.split(".")[-1] for key in config.tune.space if key.startswith("model.args")]
    arguments = {*config.model.args, *searched}
    is_flicker = trials.frequencies and max(trials.frequencies.values()) < trials.sfreq / 2
    if is_flicker and arguments <= {
        *signature(registry.lookup("flickernet").constructor()).parameters
    }:
        return "flickernet"
    if arguments:
        # Arguments without a name were written for the first release's default.
        on_grid = has_channels(np.ravel(SENSORIMOTOR_GRID), trials.ch_names)
        return "eegnet3d" if on_grid and not trials.frequencies else "eegnet"
    # Whole trials are asked for where timing matters, which PowerNet cannot read.
    return "eegnet" if evoked or config.model.crop == 0 else "powernet"


def _is_network_on_signals(config: Config, trials: Trials) -> bool:
    is_signal = config.features.kind == RAW and trials.feature_names is None
    return is_signal and registry.lookup(str(config.model.name)).kind == "network"


def _differences(evoked: Config, induced: Config) -> dict[str, Any]:
    keys = ["model.name", *_BY_MODEL]
    found = {
        key: _value(evoked, key) for key in keys if _value(evoked, key) != _value(induced, key)
    }
    for name, value in evoked.model.args.items():
        if "model.name" in found or induced.model.args.get(name, ...) != value:
            found[f"model.args.{name}"] = value
    return found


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
