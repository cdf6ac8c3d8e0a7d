"""What every registered model must do."""

from functools import cache

import numpy as np
import pytest
import torch
from helpers import first_decoder, planted, results_of
from torch import nn
from torch.nn import functional as F

import eegdl
from eegdl.data import simulate_ssvep
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.explain.settings import DEFAULT_METHODS
from eegdl.models import registry
from eegdl.models.wrappers import has_gradients
from eegdl.runner.outputs import all_metrics

GRID = np.ravel(SENSORIMOTOR_GRID).tolist()
SMALLER = {"podnet": {"n_filters": 16}, "eegnet3d": {"F1": 4}, "ws-aiec": {"members": "paper"}}
PHASE_LOCKED = ("xdawn", "trca")


@cache
def flickering(locked):
    """Three frequencies with a source each, so that spectral and spatial decoders both learn."""
    trials = simulate_ssvep(1, 2, 48, frequencies=[8, 11, 15], sfreq=64, channels=GRID, shift=0)
    rng, times = np.random.default_rng(0), np.arange(128) / 64
    for x, label in zip(trials.X, trials.y, strict=True):
        phase = 0 if locked else rng.uniform(0, 7)
        x[7 + 3 * label] += 25 * np.sin(2 * np.pi * (8, 11, 15)[label] * times + phase)
    return trials


@pytest.fixture
def flicker():
    return flickering(False)


@pytest.mark.parametrize("name", eegdl.models.names())
def test_learns_reloads_and_is_explained(name):
    flicker = flickering(name in PHASE_LOCKED)
    settings = {
        "model.name": name,
        "model.args": SMALLER.get(name, {}),
        "trainer.max_epochs": 150 if name == "beta-vae" else 40,
    }
    decoder, results = first_decoder(flicker, settings)
    test = flicker.X[results.study.folds[0].test]
    assert results.metrics["accuracy"] > 0.85

    probabilities = decoder.predict_proba(test)
    assert probabilities.shape == (48, 3)
    np.testing.assert_array_equal(probabilities, results.probabilities)
    np.testing.assert_allclose(decoder.predict_proba(test[5]), probabilities[5:6], atol=1e-5)

    classifies = registry.lookup(name).kind == "network" and has_gradients(decoder.network)
    for method in DEFAULT_METHODS if classifies else ["occlusion"]:
        explanation = decoder.explain(test[:6], method)
        assert explanation.values.shape == decoder.transform(test[:6]).shape
        # On so clear a signal a classical decoder is certain, whatever one cell holds.
        assert np.isfinite(explanation.values).all() and (
            explanation.values.any() or not classifies
        )
        if method in ("deeplift", "ig"):
            inputs = torch.from_numpy(decoder.transform(test[:6]))
            with torch.no_grad():
                change = (decoder.network(inputs) - decoder.network(0 * inputs)).numpy()
            own = change[np.arange(6), probabilities[:6].argmax(1)]
            expected = own - (change.sum(1) - own) / 2
            np.testing.assert_allclose(explanation.values.sum((1, 2)), expected, rtol=0.01)


@pytest.mark.parametrize("n_times", [8, 50, 333])
@pytest.mark.parametrize(
    "name", ["eegnet", "deep-scu", "podnet", "mlp", "vaf", "beta-vae", "enna", "ovo"]
)
def test_defaults_fit_one_channel_and_any_length(name, n_times):
    network = eegdl.models.build(name, n_chans=1, n_times=n_times, n_outputs=2, sfreq=100)
    for training in (True, False):
        assert network.train(training)(torch.randn(3, 1, n_times)).shape == (3, 2)


def test_deep_scu_doubles_its_filters_and_podnet_has_five_pods():
    sizes = {"n_chans": 10, "n_times": 1500, "n_outputs": 40, "sfreq": 250}
    scu = eegdl.models.build("deep-scu", n_blocks=7, hidden=[260, 60], **sizes)
    assert [m.out_channels for m in scu if isinstance(m, nn.Conv1d)] == [
        16,
        32,
        64,
        128,
        256,
        512,
        1024,
    ]
    assert [m.out_features for m in scu if isinstance(m, nn.Linear)] == [260, 60, 40]
    pods = eegdl.models.build("podnet", **sizes)
    assert [m.p for m in pods if isinstance(m, nn.Dropout)] == [0.5, 0.5, 0.5, 0.5, 0]
    assert pods[5].weight.shape == (100, 100, 30)
    assert pods[5].weight.std().item() == pytest.approx((2 / 6000) ** 0.5, rel=0.02)


@pytest.mark.parametrize("k", [3, 7, 11])
@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_a_vaf_starts_near_its_fixed_function_with_units_that_differ(k, activation):
    network = eegdl.models.build(
        "vaf", n_chans=2, n_times=2, n_outputs=2, sfreq=1, k=k, activation=activation
    )
    details = network.details()
    assert np.abs(details["learned"][0] - details["fixed"]).max() < 0.1
    network[2](torch.linspace(-3, 3, 50)).sin().sum().backward()
    assert len(set(network[2].c.grad.tolist())) == k


def test_the_autoencoder_reconstructs_rhythms(flicker):
    decoder, results = first_decoder(flicker, {"model.name": "beta-vae", "trainer.max_epochs": 100})
    test = flicker[results.study.folds[0].test]
    latents = decoder.encode(test.X)
    assert latents.shape == (48, 10)
    given, rebuilt = (
        np.abs(np.fft.rfft(x)) ** 2 for x in (decoder.transform(test.X), decoder.decode(latents))
    )
    source = (np.arange(48), 7 + 3 * test.y)
    assert (
        np.abs(rebuilt[source].argmax(1) / 2 - np.array([8, 11, 15])[test.y]) <= 0.5
    ).mean() > 0.9
    assert 0.5 < rebuilt.sum() / given.sum() < 1.5
    assert all_metrics(results)["autoencoder"]["variance_explained"] > 0.05


def test_beta_squeezes_the_latents(flicker):
    settings = {
        "model.name": "beta-vae",
        "trainer.max_epochs": 30,
        "features.kind": "differential-entropy",
    }
    kl = [
        results_of(flicker, settings, {"model.args.beta": b}, most_folds=1)
        .finished[0][1]
        .history[-1]["train_kl"]
        for b in (0.1, 30)
    ]
    assert kl[0] > 5 * kl[1]


@pytest.mark.parametrize("name", ["ShallowFBCSPNet", "Deep4Net", "ATCNet", "EEGConformer"])
def test_braindecode_models_train_reload_and_refuse_wrong_maps(name):
    trials = planted(8, seconds=10)
    settings = {
        "model.name": f"braindecode:{name}",
        "trainer.max_epochs": 2,
        "model.crop": 0,
        "model.args": {"num_layers": 1} if name == "EEGConformer" else {},
        "explain": {
            "methods": list(DEFAULT_METHODS),
            "trials": "all",
            "max_trials": 1,
            "units": ["band"],
        },
    }
    decoder, results = first_decoder(trials, settings)
    np.testing.assert_array_equal(decoder.predict_proba(trials.X[:4]), results.probabilities)
    valid = ["saliency", "ig"] if name in ("ATCNet", "EEGConformer") else list(DEFAULT_METHODS)
    assert list(results.metrics["explanations"]) == valid
    checks = results.metrics["explanation_checks"]
    assert checks["ig"]["completeness_residual"] < 0.01
    assert ("Not valid" in checks["deeplift"]["verdict"]) == ("deeplift" not in valid)


class Own(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, functional=False):
        super().__init__()
        self.first, self.second = nn.Conv1d(n_chans, 4, 5), nn.Conv1d(4, 4, 5, padding=2)
        self.act, self.dense, self.functional = nn.GELU(), nn.Linear(4, n_outputs), functional

    def forward(self, x):
        x = self.act(self.first(x))
        return self.dense((x + (F.relu if self.functional else self.act)(self.second(x))).mean(2))


class Bypassed(Own):
    def forward(self, x):
        x = self.first(x)
        return self.dense((x + self.second(self.act(x))).mean(2))


def test_deeplift_follows_a_path_around_an_activation(monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    eegdl.models.register("bypassed", Bypassed)
    decoder, _ = first_decoder(planted(), {"model.name": "bypassed"})
    assert decoder.explain(planted().X[:4], "deeplift").residual < 0.001


def test_a_users_network_is_explained_unless_rules_cannot_see_it(monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    eegdl.models.register("own", Own)
    trials = planted()
    decoder, _ = first_decoder(trials, {"model.name": "own"})
    assert decoder.explain(trials.X[:4], "deeplift").residual < 0.01
    decoder, _ = first_decoder(trials, {"model.name": "own", "model.args.functional": True})
    assert decoder.explain(trials.X[:4], "ig").residual < 0.01
    for method in ("deeplift", "lrp"):
        with pytest.raises(eegdl.InputError, match=f"{method} is not valid for own"):
            decoder.explain(trials.X[:4], method)
