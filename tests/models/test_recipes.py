"""What the recipes fill in, against values worked out by hand."""

import pytest
from helpers import planted

from eegdl.config.layers import build_config
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.runner.planning import Planner

GRID = [name for row in SENSORIMOTOR_GRID for name in row]


def filled(*layers, n=60, seconds=4, base=None):
    """Two sessions at 64 Hz, so that half of ``n`` trials train."""
    return Planner(planted(n, seconds, channels=GRID)).plan(build_config(*layers, base=base)).config


@pytest.mark.parametrize(
    ("name", "n", "seconds", "epochs", "crop", "crops"),
    [
        ("eegnet", 60, 4, 200, 1, 9),
        ("eegnet", 240, 4, 100, 1, 9),
        ("eegnet", 60, 1, 200, 0.75, 5),
        ("eegnet3d", 60, 4, 80, 2, 5),
        ("eegnet3d", 240, 2, 40, 1.5, 5),
    ],
)
def test_epochs_and_crops_scale_with_the_data(name, n, seconds, epochs, crop, crops):
    config = filled({"model.name": name}, n=n, seconds=seconds)
    assert config.trainer["max_epochs"] == epochs
    assert (config.model.crop, config.model.crops) == (crop, crops)


def test_braindecodes_eegnet_trains_as_ours_does():
    ours, theirs = (filled({"model.name": name}) for name in ("eegnet", "braindecode:EEGNet"))
    assert (theirs.optim, theirs.trainer) == (ours.optim, ours.trainer)
    assert theirs.model.args == {"kernel_length": 13, "batch_norm_momentum": 0.1}


def test_the_papers_config_keeps_the_papers_dropout():
    assert filled({"model.name": "eegnet3d"}).model.args == {"drop_prob": 0.25}
    assert filled("park-2023", {"data.band": None}).model.args == {"drop_prob": 0.5}


def test_a_stored_config_gains_no_arguments_from_a_later_recipe():
    stored = filled({"model.name": "eegnet3d"})
    stored.model.args = {}
    assert filled(base=stored).model.args == {}
    assert filled({"model.name": "eegnet"}, base=stored).model.args == {"kernel_length": 13}
