"""Edited networks, devices and Lightning's own checkpoints."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import QUICK, first_decoder, planted
from torch import nn

import eegdl
from eegdl.models import registry

CELL = """
class Net(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.conv, self.dense = nn.Conv1d(n_chans, {width}, 5), nn.Linear({width}, n_outputs)

    def forward(self, x):
        return self.dense(squash(self.conv(x)).mean(2))

def squash(x):
    return x.{activation}()  # {comment}
"""


def run_cell(width=4, activation="relu", comment=""):
    """As a notebook does: the code has no file."""
    names = {"nn": nn, "__name__": "__main__"}
    exec(CELL.format(width=width, activation=activation, comment=comment), names)
    eegdl.models.register("mine", names["Net"])


def test_an_edited_network_is_noticed(tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))

    def train():
        settings = {"model.name": "mine", "split.scheme": "chronological"}
        return eegdl.train(QUICK, settings, trials=planted(16), out=tmp_path)

    run_cell()
    first = train()
    run_cell(comment="the same network")
    assert train().metrics == first.metrics
    for edit in ({"activation": "tanh"}, {"width": 8}):
        run_cell(**edit)
        with pytest.raises(eegdl.InputError, match="'mine' has been edited"):
            train()
    with pytest.raises(eegdl.InputError, match="no longer fit"):
        eegdl.load(tmp_path)
    run_cell(activation="tanh")
    with pytest.warns(eegdl.InputWarning, match="other answers"):
        eegdl.load(tmp_path)


def test_a_decoder_goes_to_the_device_that_is_named(tmp_path):
    decoder, X = first_decoder(planted(16))[0], planted(4, seed=1).X
    decoder.save(tmp_path / "model.ckpt")
    on_cpu = eegdl.load(tmp_path, device=torch.device("cpu"))
    assert (on_cpu.predict_proba(X) == decoder.predict_proba(X)).all()
    assert all(weight.is_cpu for weight in eegdl.load(tmp_path).network.parameters())
    assert all(weight.is_meta for weight in eegdl.load(tmp_path, "meta").network.parameters())
    for device in ("gpu", "cuda:99"):
        with pytest.raises(eegdl.InputError, match=f"device '{device}'"):
            eegdl.load(tmp_path, device)


@pytest.mark.parametrize("extra", [{}, {"hyper_parameters": {"network": nn.ReLU()}}])
def test_a_plain_lightning_checkpoint_is_told_what_it_lacks(extra, tmp_path):
    trainer = pl.Trainer(logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.strategy.connect(eegdl.Classifier(nn.Linear(2, 2), 2))
    trainer.save_checkpoint(path := tmp_path / "last.ckpt")
    torch.save(torch.load(path, weights_only=False) | extra, path)
    with pytest.raises(eegdl.InputError, match=r"not the channels.*Classifier\.load_from_check"):
        eegdl.load(path)


def test_a_decoder_of_two_kinds_of_network_is_reused_whole(tmp_path):
    decoder = first_decoder(planted(16, seconds=3), {"model.paradigm": "both"})[0]
    decoder.save(path := tmp_path / "model.ckpt")
    new = planted(16, seconds=3, seed=1)
    logits = eegdl.Classifier.load_from_checkpoint(path).eval()(
        torch.from_numpy(decoder.transform(new))
    )
    np.testing.assert_allclose(logits.softmax(1).detach(), decoder.predict_proba(new), atol=1e-6)
    np.testing.assert_allclose(
        decoder.calibrate(24 * new.X).predict_proba(24 * new.X),
        decoder.calibrate(new.X).predict_proba(new.X),
        atol=1e-5,
    )
    tuned = first_decoder(new, {"transfer": {"checkpoint": str(path), "layers": "head"}})[0]
    for before, after in zip(decoder.network.members, tuned.network.members, strict=True):
        weights = zip(before.named_parameters(), after.parameters(), strict=True)
        moved = {name.split(".")[-2] for (name, a), b in weights if not torch.equal(a, b)}
        assert moved == {"dense"}
