import numpy as np
import pytest
import torch
from helpers import first_decoder, noise
from literal import scramble

import eegdl


def test_it_is_its_formula():
    network = scramble(eegdl.models.build("powernet", n_chans=3, n_times=40, n_outputs=2, sfreq=50))
    state = {name: value.numpy() for name, value in network.eval().state_dict().items()}
    x = np.random.default_rng(0).normal(3, 1, (3, 40)).astype(np.float32)
    sources = state["front.spatial"] @ state["front.whitening"] @ (x - x.mean(1, keepdims=True))
    kernels = state["front.temporal.weight"][:, 0, 0]
    powers = [np.mean(np.correlate(*pair) ** 2) for pair in zip(sources, kernels, strict=True)]
    sizes = np.sqrt(np.add(powers, 1e-4)) - state["tail.norm.running_mean"]
    sizes /= np.sqrt(state["tail.norm.running_var"] + 1e-5)
    expected = state["tail.dense.weight"] @ sizes + state["tail.dense.bias"]
    np.testing.assert_allclose(network(torch.from_numpy(x)[None])[0].detach(), expected, atol=1e-4)


def test_whitening_is_measured_once_and_not_on_an_artefact():
    rng = np.random.default_rng(0)
    X = torch.tensor(rng.normal(size=(3, 3)) @ rng.normal(size=(200, 3, 100)), dtype=torch.float32)
    spoilt = X.clone()
    spoilt[0, 0] *= 1000
    sizes = {"n_chans": 3, "n_times": 100, "n_outputs": 2, "sfreq": 50, "shrinkage": 1e-6}
    network = eegdl.models.build("powernet", **sizes)
    network.before_fit(spoilt, None)
    white = (network.front.whitening @ X).transpose(0, 1).flatten(1)
    assert (
        torch.linalg.cond(white.cov()) < 2 < torch.linalg.cond(X.transpose(0, 1).flatten(1).cov())
    )
    before = network.front.whitening.clone()
    network(X)
    network.before_fit(X.flip(1), None)
    assert torch.equal(network.front.whitening, before)


def test_two_rhythms_that_both_decide_both_get_importance():
    rng, times = np.random.default_rng(0), np.arange(128) / 64
    y, X = np.arange(160) % 2, 0.5 * noise(rng, 160, 3, 128)
    for hertz, size in ((10, 1.0), (21, 0.5)):
        sizes = size * np.exp(rng.normal(0, 0.3, 160) - 0.6 * y)[:, None]
        X[:, 0] += sizes * np.sin(2 * np.pi * hertz * times + rng.uniform(0, 7, (160, 1)))
    settings = {"model.name": "powernet", "trainer.max_epochs": 60, "split.folds": 2}
    trials = eegdl.Trials.from_arrays(X, y, 64)
    metrics = first_decoder(trials, settings, {"explain.methods": ["deeplift"]})[1].metrics
    found = metrics["explanations"]["deeplift"]["band"]["importance"]
    total = sum(map(abs, found.values()))
    assert min(found["alpha"], found["beta"]) > 0.2 * total
    assert found["alpha"] + found["beta"] == pytest.approx(total, rel=0.15)
