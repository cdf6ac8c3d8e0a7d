"""A network that reads the power in learned spatial and spectral filters.

It is filter-bank CSP trained end to end, like the shallow ConvNet of Schirrmeister et al. 2017,
with one kernel for each spatial filter and one value for each whole crop. That value is
the root of the power, and not its logarithm: from a flat baseline a logarithm rises by about the
same for every filter, which drowns the class difference in any attribution.
"""

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts, check_positive
from eegdl.errors import InputError
from eegdl.models.amplitudes import (
    Root,
    Square,
    Standardise,
    equally_loud,
    measured_rows,
    whitening_of,
)
from eegdl.models.fast.filtering import DepthwiseConv, full_precision, mix_rows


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
        x = X[measured_rows(len(X))].cpu().double()
        x = equally_loud(x - x.mean(2, keepdim=True))
        if x.any():
            self.front.whitening.copy_(whitening_of(x, self.shrinkage))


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


class _Tail(nn.Module):
    def __init__(self, n_filters: int, n_outputs: int, drop_prob: float) -> None:
        super().__init__()
        self.square, self.root = Square(), Root()
        self.norm = Standardise(n_filters)
        self.dropout = nn.Dropout(drop_prob)
        self.dense = nn.Linear(n_filters, n_outputs)
        nn.init.normal_(self.dense.weight, std=0.01)
        nn.init.zeros_(self.dense.bias)

    def features(self, hidden: Tensor) -> Tensor:
        """Each filter's standardised amplitude."""
        return self.norm(self.root(self.square(full_precision(hidden)).mean(1)))

    def forward(self, hidden: Tensor) -> Tensor:
        return self.dense(self.dropout(self.features(hidden)))
