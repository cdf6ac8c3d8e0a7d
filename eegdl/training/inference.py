"""Running a trained model over many inputs."""

import torch
from torch import nn

from eegdl.arrays import Array

_BATCH_VALUES = 2**18
_LARGEST_BATCH = 256


def device_of(network: nn.Module) -> torch.device:
    return next((weight.device for weight in network.parameters()), torch.device("cpu"))


@torch.inference_mode()
def probabilities(network: nn.Module, X: Array) -> Array:
    """(trials, classes) from a network in evaluation mode."""
    size = min(max(_BATCH_VALUES // (X.shape[1] * X.shape[2]), 1), _LARGEST_BATCH)
    device = device_of(network)
    if len(X) <= size:
        return network(torch.from_numpy(X[:]).to(device)).cpu().softmax(1, torch.float64).numpy()
    batches = (torch.from_numpy(X[start : start + size]) for start in range(0, len(X), size))
    logits = [network(batch.to(device)).cpu() for batch in batches]
    return torch.cat(logits).softmax(1, torch.float64).numpy()
