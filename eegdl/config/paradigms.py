"""A config as it stands for one paradigm."""

from dataclasses import replace

from eegdl.config.layers import build_config
from eegdl.config.schema import Config
from eegdl.training.paradigm import Paradigm
from eegdl.training.settings import TrainingPlan


def under(config: Config, paradigm: Paradigm) -> Config:
    """For ``both``, the settings of the network for rhythms, with the other's in ``if_evoked``."""
    changes = config.if_evoked
    # Crops that were set by hand leave no room for a second kind of network.
    if paradigm == "both" and "model.crop" not in changes:
        paradigm = "induced" if config.model.crop else "evoked"
    plain = replace(config, model=replace(config.model, paradigm=paradigm), if_evoked={})
    if paradigm == "induced":
        return plain
    if paradigm == "evoked":
        # With nothing marked as filled in, another model's name clears only the arguments.
        return build_config(changes, base=replace(plain, filled_in=[]))
    shared = {key: value for key, value in changes.items() if key.startswith("norm.")}
    return replace(build_config(shared, base=plain), if_evoked=changes)


def whole_plan(config: Config) -> TrainingPlan:
    """With the second network, where both kinds of response are read."""
    if config.model.paradigm != "both":
        return config.plan()
    return replace(config.plan(), partner=under(config, "evoked").plan())
