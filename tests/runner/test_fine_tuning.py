"""Comparing, tuning and fine-tuning."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from checkpoint.recordings import NAMES, epochs_of, recording
from helpers import first_decoder, planted, results_of
from torch import nn

import eegdl
from eegdl.models import registry

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    settings = {
        "split.scheme": "none",
        "trainer.max_epochs": 20,
        "data.band": [4, 20],
        "model.args.F1": 4,
    }
    path = tmp_path_factory.mktemp("pretrained") / "model.ckpt"
    first_decoder(planted(200, amplitude=3), settings)[0].save(path)
    return path


@pytest.mark.parametrize("layers", ["all", "head"])
def test_fine_tuning_starts_from_the_checkpoint(layers, pretrained):
    new = planted(40, amplitude=3, seed=7)
    settings = {"transfer": {"checkpoint": pretrained, "layers": layers}, "optim.lr": 1e-3}
    decoder, results = first_decoder(new, settings)
    assert (
        results.metrics["accuracy"] >= 0.9 > results_of(new, {"optim.lr": 1e-3}).metrics["accuracy"]
    )
    before, after = (each.network.state_dict() for each in (eegdl.load(pretrained), decoder))
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    head = {"network.tail.dense.weight", "network.tail.dense.bias"}
    assert changed == head if layers == "head" else changed > head


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ("subject", "euclidean", True)),
        ({"scope": "session", "method": "euclidean"}, ("session", "euclidean", True)),
        ({"method": "zscore"}, ("train", "zscore", False)),
    ],
)
def test_fine_tuning_scales_as_the_checkpoint_did_unless_told(given, expected, tmp_path):
    aligned = {"norm": {"scope": "subject", "method": "euclidean", "by_band": True}}
    first_decoder(planted(subjects=2), aligned)[0].save(tmp_path / "model.ckpt")
    settings = {"transfer.checkpoint": tmp_path / "model.ckpt", "norm": given}
    norm = results_of(planted(seed=7), settings, most_folds=1).study.config.norm
    assert (norm.scope, norm.method, norm.aligns_bands) == expected


def test_fine_tuning_to_other_classes(pretrained):
    new = planted(48, seed=7)
    three = eegdl.Trials.from_arrays(new.X, np.arange(48) % 3, 64, new.ch_names)
    assert first_decoder(three, {"transfer.checkpoint": pretrained})[0].predict_proba(
        new.X
    ).shape == (48, 3)


def test_fine_tuning_refuses_seen_test_trials_and_other_preprocessing(pretrained):
    with pytest.raises(eegdl.InputError, match=r"20 test trial.*were in the checkpoint's training"):
        results_of(planted(200, amplitude=3)[90:110], {"transfer.checkpoint": pretrained})
    with pytest.raises(eegdl.InputError, match=r"data\.band is"):
        results_of(planted(seed=7), {"transfer.checkpoint": pretrained, "data.band": [8, 30]})


def test_fine_tuning_knows_seen_trials_in_another_unit_and_classes_in_another_order(pretrained):
    seen = planted(200, amplitude=3)[:20]
    with pytest.raises(eegdl.InputError, match="checkpoint's training"):
        results_of(replace(seen, X=seen.X * np.float32(1e-6)), {"transfer.checkpoint": pretrained})
    settings = {
        "transfer.checkpoint": pretrained,
        "data.classes": {"on": "on", "off": "off"},
        "trainer.max_epochs": 0,
    }
    assert results_of(planted(amplitude=3, seed=7), settings).metrics["accuracy"] > 0.9


@pytest.mark.parametrize("data", [{}, {"tmin": 1, "tmax": 2}])
def test_a_recording_is_cut_at_the_span_of_the_checkpoint(data, tmp_path):
    settings = {"split.scheme": "none", "trainer.max_epochs": 1}
    first = first_decoder(epochs_of(recording(0)[0]), settings)[0]
    first.save(tmp_path / "model.ckpt")
    new = recording(1, sfreq=250, codes=["Left", "Right"])[0]
    start = {"transfer.checkpoint": tmp_path, "data": data, "evaluate.controls": True}
    second, results = first_decoder(new, start)
    assert second.classes == ["Left", "Right"]
    assert not any("could not" in n for n in results.metrics["notes"])
    np.testing.assert_allclose(results.study.prepared.trials.X, first.preprocess(new))


class TwoHeads(nn.Module):
    """Its hidden layer is as wide as the classes are many, and is the last to be made."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.heads = nn.ModuleList(nn.Linear(2, n_outputs) for _ in range(2))
        self.hidden = nn.Linear(n_chans, 2)

    def forward(self, x):
        return sum(head(self.hidden(x.std(2))) for head in self.heads)


def test_every_layer_that_the_classes_size_is_a_head(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    registry.register("two heads", TwoHeads)
    first = first_decoder(planted(), {"model.name": "two heads"})[0]
    first.save(tmp_path / "model.ckpt")
    start = {"transfer": {"checkpoint": tmp_path, "layers": "head"}, "model.name": "two heads"}
    new, before = planted(seed=1), first.network.state_dict()
    for trials in (new, eegdl.Trials.from_arrays(new.X, np.arange(48) % 3, 64, new.ch_names)):
        after = first_decoder(trials, start)[0].network.state_dict()
        assert all(torch.equal(before[key], after[key]) == ("hidden" in key) for key in before)


def test_ica_is_fitted_with_the_eog_that_the_decoder_does_not_read(tmp_path):
    settings = {"data": {"eyes": "ica", "tmin": 1, "tmax": 2}, "trainer.max_epochs": 1}
    old, new = (recording(seed, names=[*NAMES, "EOG"])[0] for seed in (0, 1))
    first_decoder(old, settings)[0].save(tmp_path / "model.ckpt")
    decoder = first_decoder(new, {"transfer.checkpoint": tmp_path})[0]
    assert decoder.ch_names == NAMES and len(decoder.predict(recording(2)[0])) == 24


def test_bare_arrays_and_another_spelling_keep_what_was_learnt(pretrained):
    new = planted(amplitude=3, seed=7)
    start = {"transfer.checkpoint": pretrained, "trainer.max_epochs": 0, "split.scheme": "none"}
    decoder = first_decoder((new.X[:, :, :-1], np.char.upper(new.labels)), start)[0]
    assert (decoder.predict(new) == np.char.upper(new.labels)).mean() > 0.9
