"""What the networks that read amplitudes share: whitening, the root of a power, and its scale."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.arrays import spaced

# Keeps the root's slope finite on a flat input. A filter's power starts near 1.
POWER_FLOOR = 1e-4
TRIALS_MEASURED = 256


def measured_rows(n_trials: int) -> list[int]:
    return spaced(np.arange(n_trials), TRIALS_MEASURED).tolist()


def equally_loud(x: Tensor) -> Tensor:
    """Each trial at the median's power, or the loudest artefact would decide every statistic."""
    powers = x.square().mean((1, 2), keepdim=True)
    if not powers.any():
        return x
    usual = powers[powers > 0].median()
    return x * (usual / powers.clamp(min=1e-6 * usual)).sqrt()


def whitening_of(x: Tensor, shrinkage: float) -> Tensor:
    """For the rows of (trials, rows, columns), so that their mean power becomes 1."""
    covariance = (x @ x.mT).mean(0) / x.shape[2]
    values, vectors = torch.linalg.eigh(covariance)
    gains = (values + shrinkage * values.mean()).rsqrt()
    gains /= (gains**2 * values).mean().sqrt()
    return vectors * gains @ vectors.T


class Square(nn.Module):
    elementwise = True

    def forward(self, x: Tensor) -> Tensor:
        return x * x


class Root(nn.Module):
    elementwise = True

    def forward(self, power: Tensor) -> Tensor:
        return (power + POWER_FLOOR).sqrt()


class Standardise(nn.BatchNorm1d):
    def __init__(self, n_features: int) -> None:
        super().__init__(n_features, affine=False)

    def forward(self, input: Tensor) -> Tensor:
        if self.training and len(input) == 1:
            # One trial has no spread.
            return F.batch_norm(input, self.running_mean, self.running_var)
        return super().forward(input)
