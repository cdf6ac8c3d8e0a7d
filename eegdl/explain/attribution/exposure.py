"""How much of the prediction each moment of a trial can decide, from its place alone.

A prediction averages crops, and the middle of a trial lies in more of them than its ends. Within
a crop, padding and pooling weaken the edges. The same evidence thus moves the output by more in
some places, and an importance over time has to be divided by that.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from eegdl.arrays import Array
from eegdl.data.axes import Axes
from eegdl.explain.attribution.model import FrozenModel, Margin
from eegdl.explain.components import CELL, Components
from eegdl.models.wrappers import Cropped, Ensemble, has_gradients

_NOISE_TRIALS = 32
# Keeps a stretch that the network hardly reads from being blown up.
_LEAST = 0.1


def sample_exposure(model: FrozenModel) -> Array:
    """(times,) with a mean of 1. It is flat for a model that reads whole trials."""
    n_times = model.zero.shape[-1]
    network = model.network
    members = network.members if isinstance(network, Ensemble) else [network]
    total = np.zeros((len(members), n_times))
    for own, member in zip(total, members, strict=True):
        for cropped in (each for each in member.modules() if isinstance(each, Cropped)):
            within = _within_a_crop(cropped, model.zero)
            for start in cropped.starts(n_times):
                own[start : start + cropped.length] += within
        own[:] = own / own.mean() if own.any() else 1
    return np.asarray(total.mean(0))


def part_exposure(samples: Array, axes: Axes, units: Mapping[str, Components]) -> dict[str, Array]:
    """(parts,) with a mean of 1, by unit. A longer segment has more; other units have none."""
    found = {unit: np.ones(len(parts)) for unit, parts in units.items()}
    for unit in {axes.column_unit, CELL} & set(units) if axes.is_signal else ():
        index = units[unit].index.numpy()
        totals = np.bincount(index.ravel(), np.broadcast_to(samples, index.shape).ravel())
        found[unit] = np.maximum(totals / totals.mean(), _LEAST)
    return found


def _within_a_crop(cropped: Cropped, like: Tensor) -> Array:
    """The size of the gradient on white noise, in which no moment differs from another."""
    if not has_gradients(cropped):
        return np.ones(cropped.length)
    shape = (_NOISE_TRIALS, like.shape[1], cropped.length)
    noise = torch.randn(shape, generator=torch.Generator().manual_seed(0)).to(like)
    with torch.enable_grad():
        margins = Margin()(cropped.network(noise.requires_grad_()))
        rows = torch.arange(len(noise))
        (gradient,) = torch.autograd.grad(margins[rows, rows % margins.shape[1]].sum(), noise)
    return np.asarray(gradient.abs().mean((0, 1)).cpu().numpy())
