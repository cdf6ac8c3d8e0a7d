"""The networks layer by layer, as the papers give them: the oracle for the fast ones."""

from collections import OrderedDict

import torch
from torch import nn


def _norm(kind, rows):
    return kind(rows, eps=1e-3, momentum=0.1)


def literal_eegnet(n_chans, n_times, n_outputs, F1, D, F2, kernel_length):
    rows = F1 * D
    pooled = ((n_times + 1 - kernel_length % 2) // 4 + 1) // 8
    layers = OrderedDict(
        shape=nn.Unflatten(1, (1, n_chans)),
        kernels=nn.Conv2d(1, F1, (1, kernel_length), padding=(0, kernel_length // 2), bias=False),
        temporal_norm=_norm(nn.BatchNorm2d, F1),
        spatial=nn.Conv2d(F1, rows, (n_chans, 1), groups=F1, bias=False),
        output_norm=_norm(nn.BatchNorm2d, rows),
        elu1=nn.ELU(),
        pool1=nn.AvgPool2d((1, 4)),
        depthwise=nn.Conv2d(rows, rows, (1, 16), padding=(0, 8), groups=rows, bias=False),
        pointwise=nn.Conv2d(rows, F2, 1, bias=False),
        norm=_norm(nn.BatchNorm2d, F2),
        elu2=nn.ELU(),
        pool2=nn.AvgPool2d((1, 8)),
        flatten=nn.Flatten(),
        dense=nn.Linear(F2 * pooled, n_outputs),
    )
    return nn.Sequential(layers)


def literal_eegnet3d(height, width, n_times, n_outputs, F1, D, kernel_length, drop_prob=0.0):
    rows = F1 * D
    layers = OrderedDict(
        shape=nn.Unflatten(1, (1, height, width)),
        kernels=nn.Conv3d(1, F1, (1, 1, kernel_length), padding="same", bias=False),
        temporal_norm=_norm(nn.BatchNorm3d, F1),
        vertical=nn.Conv3d(F1, rows, (height, 1, 1), groups=F1, bias=False),
        vertical_norm=_norm(nn.BatchNorm3d, rows),
        horizontal=nn.Conv3d(rows, rows, (1, width, 1), groups=rows, bias=False),
        output_norm=_norm(nn.BatchNorm3d, rows),
        elu1=nn.ELU(),
        pool1=nn.AvgPool3d((1, 1, 4)),
        drop1=nn.Dropout(drop_prob),
        depthwise=nn.Conv3d(rows, rows, (1, 1, 4), padding="same", groups=rows, bias=False),
        pointwise=nn.Conv3d(rows, rows, 1, bias=False),
        norm=_norm(nn.BatchNorm3d, rows),
        elu2=nn.ELU(),
        pool2=nn.AvgPool3d((1, 1, 12)),
        drop2=nn.Dropout(drop_prob),
        flatten=nn.Flatten(),
        dense=nn.Linear(rows * (n_times // 48), n_outputs),
    )
    return nn.Sequential(layers)


def literal_name(fast_name):
    name = fast_name.split(".", 1)[1]
    return name if "." in name else f"{name}.weight"


def copy_weights(fast, literal):
    shapes = literal.state_dict()
    state = {literal_name(name): value for name, value in fast.state_dict().items()}
    literal.load_state_dict(
        {name: value.reshape(shapes[name].shape) for name, value in state.items()}
    )
    return literal


@torch.no_grad()
def scramble(network, seed=0):
    """Move every weight and statistic off its initial value, which can hide mistakes."""
    generator = torch.Generator().manual_seed(seed)
    for name, value in network.state_dict().items():
        if value.is_floating_point():
            noise = torch.rand(value.shape, generator=generator, dtype=value.dtype)
            value += 0.5 * noise if "running_var" in name else 0.3 * (noise - 0.5)
    if hasattr(network, "constrain"):
        network.constrain()
    return network
