"""What a user may change when a checkpoint meets new recordings."""

from dataclasses import replace

import numpy as np

from eegdl.data.schemes import named
from eegdl.data.split_settings import SplitSettings
from eegdl.data.trials import Trials
from eegdl.study.config import Config
from eegdl.study.config_layers import Layer, build_config
from eegdl.training.checkpoint import Checkpoint

PREPROCESSING = ("band", "filter", "notch", "resample", "window", "stride", "channels")


def configured(checkpoint: Checkpoint, layers: list[Layer]) -> Config:
    """The checkpoint's own config under the user's settings, which cannot change the model."""
    data = replace(checkpoint.data, subjects=None, sessions=None, runs=None)
    own = Config(data=data, **vars(checkpoint.plan))
    config = build_config(*layers, base=own)
    kept = ("norm", "features", "balance", "model", "optim")
    return replace(
        config,
        **{name: getattr(own, name) for name in kept},
        data=replace(config.data, **{key: getattr(data, key) for key in PREPROCESSING}),
        split=SplitSettings(),
    )


def selected(trials: Trials, config: Config) -> Trials:
    for name in ("subject", "session", "run"):
        if wanted := getattr(config.data, f"{name}s"):
            names = getattr(trials, name)
            trials = trials[np.isin(names, named(wanted, names, f"{name} in data.{name}s:"))]
    return trials
