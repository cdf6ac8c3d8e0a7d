"""Explaining a user's recurrent network, under cuDNN's rule."""

import numpy as np
import torch
from helpers import Recurrent, first_decoder, planted
from torch import nn

import eegdl
from eegdl.models import registry


def without_backward_in_evaluation(forward):
    def refuse(gradient):
        raise RuntimeError("cudnn RNN backward can only be called in training mode")

    def like_cudnn(layer, *args):
        output, state = forward(layer, *args)
        if not layer.training and output.requires_grad:
            output.register_hook(refuse)
        return output, state

    return like_cudnn


def test_gradients_are_those_of_evaluation_mode(monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    eegdl.models.register("lstm", Recurrent)
    trials = planted(16)
    settings = {"model.name": "lstm", "explain": {"methods": ["ig"], "max_trials": 2}}
    with monkeypatch.context() as patch:
        patch.setattr(nn.LSTM, "forward", without_backward_in_evaluation(nn.LSTM.forward))
        decoder, results = first_decoder(trials, settings)
        found = decoder.explain(trials[:2], "saliency", target="on").values
    assert results.metrics["explanations"]["ig"] and not decoder.network.training

    x = torch.from_numpy(decoder.transform(trials[:2])).requires_grad_()
    decoder.network(x).diff().sum().backward()
    np.testing.assert_allclose(found, x.grad.abs(), atol=1e-6)
