"""A GPU against the CPU: ``make test-gpu``. Without one these are skipped.

``EEGDL_TEST_DEVICE=cpu`` runs them against the CPU itself, which checks only the tests.
"""

import copy
import json
import os

import numpy as np
import pytest
import torch
from helpers import QUICK, Recurrent, first_decoder, planted
from literal import scramble

import eegdl
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.explain.settings import METHODS
from eegdl.models import registry
from eegdl.models.stacked import stack
from eegdl.training.grouped.batches import GroupBatches
from eegdl.training.grouped.draws import Stream

DEVICE = os.environ.get("EEGDL_TEST_DEVICE", "cuda")
GRID = np.ravel(SENSORIMOTOR_GRID).tolist()
pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(DEVICE == "cuda" and not torch.cuda.is_available(), reason="needs CUDA"),
    pytest.mark.usefixtures("no_figures"),
]


@pytest.fixture(autouse=True)
def _full_float32(monkeypatch):
    """Convolutions otherwise round to 10 bits on recent GPUs. The variable is for workers."""
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    monkeypatch.setenv("NVIDIA_TF32_OVERRIDE", "0")


def assert_close(found, expected, share=1e-3):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max() + 1e-6)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("name", ["eegnet", "eegnet3d"])
def test_the_fast_layers(name, training):
    torch.manual_seed(0)
    shape = {"n_chans": 21, "n_times": 160, "n_outputs": 3, "sfreq": 80, "ch_names": GRID}
    network = scramble(eegdl.models.build(name, drop_prob=0.0, **shape)).train(training)
    x, found = torch.randn(8, 21, 160), []
    for device in (DEVICE, "cpu"):
        own, inputs = copy.deepcopy(network).to(device), x.clone().to(device).requires_grad_()
        logits = own(inputs)
        logits.sin().sum().backward()
        # As one vector, since the gradient of a bias before a batch norm is only rounding.
        gradients = torch.cat([weight.grad.flatten() for weight in own.parameters()])
        values = [logits, inputs.grad, gradients, *own.buffers()]
        found.append([value.detach().cpu().numpy() for value in values])
    for there, here in zip(*found, strict=True):
        assert_close(there, here)


@pytest.mark.parametrize("name", ["eegnet", "eegnet3d", "mlp", "vaf"])
def test_the_stacked_networks(name):
    """A step of three members of unequal size, with crops, augmentation and dropout."""
    torch.manual_seed(0)
    shape = {"n_chans": 21, "n_times": 100, "n_outputs": 3, "sfreq": 80, "ch_names": GRID}
    networks = [scramble(eegdl.models.build(name, **shape), seed) for seed in range(3)]
    inputs, augment = [torch.randn(n, 21, 120).numpy() for n in (8, 5, 7)], {"superpose": 1.0}
    streams = [Stream(np.arange(len(X)) % 3, np.ones(3), 1, 21, augment, len(X)) for X in inputs]
    found = []
    for device in map(torch.device, (DEVICE, "cpu")):
        own = stack(networks).to(device).train()
        batches = GroupBatches(inputs, streams, 100, device, torch.float32)
        batches.draw(0, 1)
        step = batches.step(0)
        logits = own(step.input)
        step.losses(logits).sum().backward()
        gradients = torch.cat([weight.grad.flatten() for weight in own.parameters()])
        values = [step.input.x, logits, gradients, *own.buffers()]
        found.append([value.detach().cpu().numpy() for value in values])
    for there, here in zip(*found, strict=True):
        assert_close(there, here)


@pytest.mark.parametrize("alone", [{}, {"trainer.gradient_clip_val": 100}], ids=["group", "alone"])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_whole_run(jobs, alone, tmp_path):
    # Nothing is drawn on the device, whose random numbers are not the CPU's.
    settings = {
        "model.args.drop_prob": 0.0,
        "optim": {"augment": {}, "name": "sgd"},
        "trainer.max_epochs": 10,
        "explain": {"methods": ["deeplift"], "trials": "all", "max_trials": 4},
        "jobs": jobs,
        **alone,
    }
    there, here = (
        eegdl.train(QUICK, settings, trials=planted(), trainer={"accelerator": device}, out=out)
        for device, out in ((DEVICE, tmp_path / "there"), ("cpu", tmp_path / "here"))
    )
    assert json.loads((there.path / "run.json").read_text())["device"] == DEVICE
    assert there.metrics["notes"] == here.metrics["notes"] and not there.metrics["failed_folds"]
    assert_close(there.predictions.p_on, here.predictions.p_on, 1e-2)
    found, expected = (
        list(run.metrics["explanations"]["deeplift"]["channel"]["importance"].values())
        for run in (there, here)
    )
    assert_close(found, expected, 5e-2)


@pytest.mark.parametrize("name", ["eegnet", "eegnet3d", "lstm"])
def test_the_explanations(name, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    eegdl.models.register("lstm", Recurrent)
    trials = planted(16, channels=GRID)
    here = first_decoder(trials, {"model.name": name, "trainer.accelerator": "cpu"})[0]
    here.save(tmp_path / "model.ckpt")
    there = eegdl.load(tmp_path, device=DEVICE)
    assert_close(there.predict_proba(trials), here.predict_proba(trials))
    for method in ("saliency", "ig", "occlusion") if name == "lstm" else METHODS:
        found, expected = (
            decoder.explain(trials[:2], method, target="on").values for decoder in (there, here)
        )
        assert_close(found, expected, 1e-2)
