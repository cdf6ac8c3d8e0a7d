"""``load_from_checkpoint``, as Lightning's users call it."""

from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import CHANNELS, SFREQ, planted
from torch import nn

import eegdl
from eegdl.models.registry import lookup

SAMPLES = Path(__file__).parents[1] / "compatibility"
NETWORKS = [name for name in eegdl.models.names() if lookup(name).kind != "estimator"]


def saved(module, path, epochs=1):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = pl.Trainer(max_epochs=epochs, enable_model_summary=False, **quiet)
    trainer.fit(module, datamodule=eegdl.EEGDataModule(planted(16), "session"))
    trainer.save_checkpoint(path)
    return path


@pytest.mark.parametrize("name", NETWORKS)
def test_a_trainers_checkpoint_rebuilds_the_network_and_its_settings(name, tmp_path):
    args = {"eegnet": {"F1": 3}, "eegnet3d": {"allow_missing": True}}.get(name, {})
    about = {"n_chans": 6, "n_times": 128, "n_outputs": 2, "ch_names": CHANNELS}
    about |= {"classes": ["off", "on"], "frequencies": {"on": 10}}
    network = eegdl.models.build(name, sfreq=np.float64(SFREQ), **about, **args)
    if name == "beta-vae":
        module = eegdl.Autoencoder(network, lr=0.003)
    else:
        augment = eegdl.training.Augmentation({"gain": 0.1})
        module = eegdl.Classifier(network, 2, lr=0.003, class_weights=[1, 2], augment=augment)
    loaded = type(module).load_from_checkpoint(saved(module, tmp_path / "last.ckpt"))
    x = torch.randn(3, 6, 128)
    torch.testing.assert_close(loaded(x), module.eval()(x))
    assert loaded.hparams == module.hparams and loaded.lr == loaded.hparams.lr == 0.003
    assert loaded.hparams.network["args"] == args


@pytest.mark.parametrize(
    "path",
    [path for name in (*NETWORKS, "both") for path in sorted(SAMPLES.glob(f"*/{name}.ckpt"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_decoders_checkpoint_gives_its_network(path):
    name = path.stem
    kind = eegdl.Autoencoder if name == "beta-vae" else eegdl.Classifier
    decoder, module = eegdl.load(path), kind.load_from_checkpoint(path, lr=0.5)
    x = torch.randn(3, *decoder._checkpoint.pipeline.shape)
    torch.testing.assert_close(module(x), decoder.network(x))
    assert module.lr == 0.5


def test_what_cannot_be_rebuilt_says_why(tmp_path):
    def own():
        return nn.Sequential(nn.Flatten(), nn.Linear(6 * 128, 2))

    path = saved(eegdl.Classifier(own(), 2, lr=0.003), tmp_path / "own.ckpt")
    assert eegdl.Classifier.load_from_checkpoint(path, network=own()).lr == 0.003
    torch.save({"state_dict": {}, "hyper_parameters": {"network": own()}}, tmp_path / "code.ckpt")
    for kind, file, words in [
        (eegdl.Classifier, path, "network="),
        (eegdl.Classifier, tmp_path / "code.ckpt", "without running code"),
        (eegdl.Classifier, SAMPLES / "format-1" / "riemann.ckpt", "eegdl.load"),
        (eegdl.Autoencoder, SAMPLES / "format-1" / "eegnet.ckpt", "beta-vae"),
    ]:
        with pytest.raises(eegdl.InputError, match=words):
            kind.load_from_checkpoint(file)
