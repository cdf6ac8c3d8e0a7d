"""A network that reads the power in learned spatial and spectral filters.

It is filter-bank CSP trained end to end, like the shallow ConvNet of Schirrmeister et al. 2017,
with one kernel for each spatial filter and one value for each whole crop. That value is
the root of the power, and not its logarithm: from a flat baseline a logarithm rises by about the
same for every filter, which drowns the class difference in any attribution.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.arguments import check_counts, check_positive
from eegdl.arrays import spaced
from eegdl.errors import InputError
from eegdl.models.fast.filtering import DepthwiseConv, full_precision, mix_rows

# Keeps the root's slope finite on a flat input. A filter's power starts near 1.
POWER_FLOOR = 1e-4
TRIALS_FOR_WHITENING = 256


class PowerNet(nn.Module):
    """Maps (batch, n_chans, n_times) to logits.

    Parameters
    ----------
    n_filters : pairs of a spatial filter and a temporal kernel.
    kernel_length : samples in a kernel; a fifth of a second, or half of a shorter input.
    shrinkage : the spatial filters are learned on whitened inputs, so that weak directions are
        found as quickly as strong ones. This share of the mean variance is added to each first.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        n_filters: int = 32,
        kernel_length: int | None = None,
        shrinkage: float = 0.3,
        drop_prob: float = 0.5,
    ) -> None:
        super().__init__()
        usual = max(min(round(sfreq / 5), n_times // 2), 1)
        length = usual if kernel_length is None else kernel_length
        check_counts(n_filters=n_filters, kernel_length=length)
        check_positive("shrinkage", shrinkage)
        if length > n_times:
            raise InputError(f"kernel_length is {length}, but an input has {n_times} samples.")
        self.shrinkage = shrinkage
        self.front = _Front(n_chans, n_filters, length)
        self.tail = _Tail(n_filters, n_outputs, drop_prob)

    def forward(self, x: Tensor) -> Tensor:
        return self.tail(self.front(x))

    def affine_split(self) -> tuple[nn.Module, nn.Module]:
        return self.front, self.tail

    @torch.no_grad()
    def before_fit(self, X: Tensor, y: Tensor) -> None:
        """Measure the whitening, unless the filters were already learned behind one."""
        if self.tail.norm.num_batches_tracked:
            return
        x = X[spaced(np.arange(len(X)), TRIALS_FOR_WHITENING)].cpu().double()
        x = x - x.mean(2, keepdim=True)
        covariances = x @ x.mT / x.shape[2]
        powers = covariances.diagonal(dim1=1, dim2=2).mean(1)
        if not powers.any():
            return
        # Each trial counts alike, or the loudest artefact would set the directions.
        usual = powers[powers > 0].median()
        covariance = (covariances * (usual / powers.clamp(min=1e-6 * usual))[:, None, None]).mean(0)
        values, vectors = torch.linalg.eigh(covariance)
        gains = (values + self.shrinkage * values.mean()).rsqrt()
        gains /= (gains**2 * values).mean().sqrt()
        self.front.whitening.copy_(vectors * gains @ vectors.T)


class _Front(nn.Module):
    whitening: Tensor

    def __init__(self, n_chans: int, n_filters: int, length: int) -> None:
        super().__init__()
        self.register_buffer("whitening", torch.eye(n_chans))
        self.spatial = nn.Parameter(torch.randn(n_filters, n_chans) / n_chans**0.5)
        self.temporal = DepthwiseConv(n_filters, length, (0, 0))
        nn.init.normal_(self.temporal.weight, std=length**-0.5)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channels, times) to (batch, times, filters)."""
        x, weights = x - x.mean(2, keepdim=True), self.spatial @ self.whitening
        if self.training:
            return self.temporal(mix_rows(weights, x).unsqueeze(2)).squeeze(2).mT
        # With the filters last in memory, where a direct convolution is quick.
        return self.temporal((x.mT @ weights.T)[:, None].permute(0, 3, 1, 2)).squeeze(2).mT


class _Square(nn.Module):
    elementwise = True

    def forward(self, x: Tensor) -> Tensor:
        return x * x


class _Root(nn.Module):
    elementwise = True

    def forward(self, power: Tensor) -> Tensor:
        return (power + POWER_FLOOR).sqrt()


class _Tail(nn.Module):
    def __init__(self, n_filters: int, n_outputs: int, drop_prob: float) -> None:
        super().__init__()
        self.square, self.root = _Square(), _Root()
        self.norm = nn.BatchNorm1d(n_filters, affine=False)
        self.dropout = nn.Dropout(drop_prob)
        self.dense = nn.Linear(n_filters, n_outputs)
        nn.init.normal_(self.dense.weight, std=0.01)
        nn.init.zeros_(self.dense.bias)

    def features(self, hidden: Tensor) -> Tensor:
        """Each filter's standardised amplitude."""
        sizes = self.root(self.square(full_precision(hidden)).mean(1))
        if self.norm.training and len(sizes) == 1:
            # One trial has no spread.
            return F.batch_norm(sizes, self.norm.running_mean, self.norm.running_var)
        return self.norm(sizes)

    def forward(self, hidden: Tensor) -> Tensor:
        return self.dense(self.dropout(self.features(hidden)))
