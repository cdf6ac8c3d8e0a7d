"""What EEGNet and 3D-EEGNet share: the swapped front end and the layers after it."""

from abc import abstractmethod

import torch
from torch import Tensor, nn

from eegdl.models.fast.activation import FastELU, norm_elu_pool, scale_and_shift
from eegdl.models.fast.filtering import (
    DepthwiseConv,
    Padding,
    PointwiseConv,
    fft_length,
    filter_directly,
    filter_spectrum,
    full_precision,
    mix_rows,
    spectrum_of,
    without_autocast,
)
from eegdl.models.fast.moments import Moments, filtered_moments

BATCH_NORM_EPS = 1e-3


class FrontEnd(nn.Module):
    """Every layer before the first ELU, with electrodes mixed before they are filtered.

    The layers are linear once batch norm's statistics are known, so they commute, and the
    (batch, filters, channels, times) tensor of the plain order is never built. Calling the
    module applies the running statistics, which makes it one affine map.
    """

    output_norm: nn.BatchNorm2d
    # How many neighbouring channels have their cross-moments taken.
    height = 1

    def __init__(self, n_filters: int, kernel_length: int, padding: Padding) -> None:
        super().__init__()
        self.kernels = nn.Parameter(glorot(n_filters, 1, kernel_length))
        self.padding = padding

    def pick(self, x: Tensor) -> Tensor:
        """The channels that are used, in the order that ``mixing`` expects."""
        return x

    @abstractmethod
    def mixing(self, batch: Moments | None) -> tuple[Tensor, Tensor]:
        """(rows, channels) weights and (rows,) offsets of all layers up to ``output_norm``.

        With the moments of a batch, its statistics are used and tracked.
        """

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channels, times) to (batch, times, rows)."""
        weights, offset = self.mixing(None)
        scale, shift = scale_and_shift(self.output_norm)
        kernels = self.kernels[:, None].expand(-1, len(weights) // len(self.kernels), -1)
        columns = (weights * scale[:, None]).T.expand(x.shape[0], -1, -1)
        mixed = torch.bmm(self.pick(x).mT, columns)[:, None].permute(0, 3, 1, 2)
        y = filter_directly(
            mixed, kernels.reshape(len(weights), 1, 1, -1), offset * scale + shift, self.padding
        )
        return y.squeeze(2).mT

    def activate_batch(self, x: Tensor, pool: int) -> Tensor:
        """The training pass, through the first ELU and pooling."""
        with without_autocast(x):
            x = full_precision(self.pick(x))
            n_chans, n_times = x.shape[1:]
            length = self.kernels.shape[1]
            # The moments need more padding than the filter: worth sharing only if rows are few.
            few_rows = self.output_norm.num_features <= 2 * n_chans
            least = n_times + max(*self.padding, length - 1 if few_rows else 0)
            spectrum = spectrum_of(x, fft_length(max(least, length)))
            signals, spectra = (t.reshape(-1, self.height, t.shape[-1]) for t in (x, spectrum))
            kernels = full_precision(self.kernels)
            weights, offset = self.mixing(filtered_moments(signals, kernels, self.padding, spectra))
            mixed = mix_rows(full_precision(weights), torch.view_as_real(spectrum).flatten(2))
            mixed = torch.view_as_complex(mixed.unflatten(2, (-1, 2)))
            y = filter_spectrum(mixed, kernels, n_times, self.padding)
        return norm_elu_pool(y, self.output_norm, pool, offset)[:, :, None]


class Tail(nn.Module):
    """ELU, pooling, the separable convolution block and the dense layer."""

    def __init__(
        self,
        n_times: int,
        rows: tuple[int, int],
        n_outputs: int,
        kernel_length: int,
        padding: Padding,
        pools: tuple[int, int],
        dropout: nn.Dropout | nn.Dropout2d,
        momentum: float,
    ) -> None:
        super().__init__()
        # Pools shrink to fit, so that short trials still leave one value a row.
        self.first_size = min(pools[0], n_times)
        n_times = n_times // self.first_size + sum(padding) - kernel_length + 1
        self.second_size = min(pools[1], n_times)
        self.first_elu, self.second_elu = FastELU(), FastELU()
        self.first_pool = nn.AvgPool2d((1, self.first_size))
        self.second_pool = nn.AvgPool2d((1, self.second_size))
        self.dropout = dropout
        self.depthwise = DepthwiseConv(rows[0], kernel_length, padding)
        self.pointwise = PointwiseConv(*rows)
        self.norm = batch_norm(rows[1], momentum)
        self.dense = nn.Linear(rows[1] * (n_times // self.second_size), n_outputs)
        for layer in (self.depthwise, self.pointwise, self.dense):
            nn.init.xavier_uniform_(layer.weight)
        nn.init.zeros_(self.dense.bias)

    def forward(self, hidden: Tensor) -> Tensor:
        """The front end's (batch, times, rows) to logits."""
        return self.classify(self.first_pool(self.first_elu(hidden)[:, None].permute(0, 3, 1, 2)))

    def classify(self, pooled: Tensor) -> Tensor:
        y = self.pointwise(self.depthwise(self.dropout(pooled)))
        if self.norm.training:
            y = norm_elu_pool(y.squeeze(2), self.norm, self.second_size).unsqueeze(2)
        else:
            y = self.second_pool(self.second_elu(self.norm(y)))
        return self.dense(self.dropout(y).flatten(1))


class FastNetwork(nn.Module):
    """A front end and a tail, with a largest norm for each unit of the dense layer."""

    def __init__(self, front: FrontEnd, tail: Tail, norm_rate: float | None) -> None:
        super().__init__()
        self.front, self.tail, self.norm_rate = front, tail, norm_rate

    def forward(self, x: Tensor) -> Tensor:
        if not self.front.training:
            return self.tail(self.front(x))
        # A hand-written training loop would not know to call this after its step.
        self.constrain()
        return self.tail.classify(self.front.activate_batch(x, self.tail.first_size))

    def constrain(self) -> None:
        """Bring weights back inside their largest norms."""
        limit_norm(self.tail.dense.weight, self.norm_rate)

    def affine_split(self) -> tuple[nn.Module, nn.Module]:
        return self.front, self.tail


def batch_norm(rows: int, momentum: float) -> nn.BatchNorm2d:
    return nn.BatchNorm2d(rows, eps=BATCH_NORM_EPS, momentum=momentum)


def glorot(rows_out: int, rows_in: int, length: int) -> Tensor:
    """Xavier-uniform (rows_out, rows_in * length) weights of a convolution."""
    return nn.init.xavier_uniform_(torch.empty(rows_out, rows_in, length)).flatten(1)


def limit_norm(weight: Tensor, largest: float | None) -> None:
    if largest:
        # Through .data, so that a graph that already holds the weight stays usable.
        weight.data.renorm_(2, 0, largest)
