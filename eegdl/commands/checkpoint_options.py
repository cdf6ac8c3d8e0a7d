"""What a user may change when a checkpoint meets new recordings."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eegdl.checkpoint import feeding
from eegdl.checkpoint.format import Checkpoint, locate
from eegdl.checkpoint.own_networks import describe_edits
from eegdl.config.layers import Layer, build_config
from eegdl.config.schema import Config
from eegdl.data.settings import PREPROCESSING
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.settings import SplitSettings
from eegdl.evaluation.splitting.schemes import named

_FIXED_SECTIONS = ("norm", "features", "balance", "model", "optim")
_SIMULATED = "The checkpoint was trained on simulated data."


def opened(
    reference: str,
    path: str,
    layers: list[Layer],
    *,
    subject: str | None,
    session: str | None,
    calibrate: bool,
    stride: float | None = None,
) -> tuple[Checkpoint, Config, Trials]:
    """The checkpoint, its config under the user's settings, and the trials at ``path``."""
    checkpoint = Checkpoint.load(locate(reference))
    config = _configured(checkpoint, layers)
    checkpoint = replace(checkpoint, data=config.data)
    trials = _selected(feeding.conform(checkpoint, path, subject, session, stride), config)
    trials = trials.with_notes(
        *describe_edits(checkpoint.plan, checkpoint.network, checkpoint.probe)
    )
    if calibrate:
        checkpoint, trials = feeding.calibrated(checkpoint, trials)
    if checkpoint.simulated:
        known = replace(trials.provenance, routine=(*trials.provenance.routine, _SIMULATED))
        trials = replace(trials.with_notes(_SIMULATED), provenance=known)
    return checkpoint, config, trials


def _configured(checkpoint: Checkpoint, layers: list[Layer]) -> Config:
    data = replace(checkpoint.data, subjects=None, sessions=None, runs=None)
    sections = {name: each for name, each in vars(checkpoint.plan).items() if name != "partner"}
    own = Config(data=data, **sections)
    flags = build_config(*(layer for layer in layers if isinstance(layer, Mapping)), base=own)
    fixed = [(name, key) for name in _FIXED_SECTIONS for key in vars(getattr(own, name))]
    for name, key in [*fixed, *(("data", key) for key in PREPROCESSING)]:
        stored = getattr(getattr(own, name), key)
        if getattr(getattr(flags, name), key) != stored:
            raise InputError(
                f"{name}.{key} is part of the checkpoint ({stored}), and cannot be set."
            )
    # A config file may be a whole study's. Only how it reads and explains data is taken from it.
    config = build_config(*layers, base=own)
    return replace(
        config,
        **{name: getattr(own, name) for name in _FIXED_SECTIONS},
        # No trial is rejected for its size once the decoder is trained.
        data=replace(
            config.data,
            **{key: getattr(data, key) for key in PREPROCESSING},
            reject=None,
            reject_filtered=None,
        ),
        split=SplitSettings(),
    )


def _selected(trials: Trials, config: Config) -> Trials:
    for name in ("subject", "session", "run"):
        if wanted := getattr(config.data, f"{name}s"):
            names = getattr(trials, name)
            trials = trials[np.isin(names, named(wanted, names, f"{name} in data.{name}s:"))]
    return trials
