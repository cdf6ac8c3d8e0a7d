"""A stack of EEGNets or 3D-EEGNets."""

from typing import cast

import torch
from torch import Tensor, nn

from eegdl.models.fast.activation import track
from eegdl.models.fast.filtering import Padding
from eegdl.models.fast.moments import stacked_moments
from eegdl.models.fast.network import FastNetwork
from eegdl.models.stacked.base import Stack, StackedInput
from eegdl.models.stacked.blocks import Activation, FilterThenMix, MixThenFilter

# Beyond this, the single network's FFT is less work than matrix products.
LONGEST_KERNEL = 300


class ConvolutionalStack(Stack):
    joined: FastNetwork

    @staticmethod
    def suits(network: nn.Module) -> bool:
        front = cast(FastNetwork, network).front
        # Without a momentum, statistics depend on a count of batches that members would share.
        return front.kernels.shape[1] <= LONGEST_KERNEL and front.output_norm.momentum is not None

    @staticmethod
    def size(network: nn.Module, n_chans: int, n_times: int) -> int:
        front = cast(FastNetwork, network).front
        return (front.output_norm.num_features + n_chans // 2) * (n_times + front.kernels.shape[1])

    def forward(self, batch: StackedInput) -> Tensor:
        front, tail = self.joined.front, self.joined.tail
        x, kernels = front.pick(batch.x), self.each(front.kernels)
        n_trials = batch.present.sum(1, keepdim=True)
        signals = x.reshape(len(x), -1, front.height, x.shape[-1])
        n_signals = n_trials * (x.shape[2] // front.height)
        mixing, offset = front.mixing(stacked_moments(signals, kernels, front.padding, n_signals))

        def block(
            function: type[torch.autograd.Function],
            x: Tensor,
            mixing: Tensor,
            kernels: Tensor,
            padding: Padding,
            norm: nn.BatchNorm2d,
            pool: int,
            offset: Tensor | None = None,
        ) -> Tensor:
            n_pooled = (x.shape[-1] + sum(padding) - kernels.shape[-1] + 1) // pool
            n_draws = 1 if isinstance(tail.dropout, nn.Dropout2d) else n_pooled
            kept = batch.dropout(tail.dropout.p, norm.num_features, n_draws)
            present, trials = batch.present[:, None, :, None], n_trials[..., None, None]
            activation = Activation(present, trials, kept, pool, norm.eps)
            # An offset cancels in the output. The zero term gives what it was made of a
            # gradient of zero, as in the single network, so that weight decay reaches it.
            bias = norm.bias if offset is None else norm.bias.add(offset, alpha=0)
            affine = self.each(norm.weight, 1, 1), self.each(bias, 1, 1)
            pooled = function.apply(x, self.each(mixing), kernels, *affine, padding, activation)
            mean = activation.mean.flatten()
            mean = mean if offset is None else mean + offset.detach()
            track(norm, mean, activation.variance.flatten(), activation.count.flatten(1))
            return pooled

        hidden = block(
            MixThenFilter,
            *(x, mixing, kernels, front.padding, front.output_norm, tail.first_size, offset),
        )
        mixing, kernels = tail.pointwise.weight.flatten(1), tail.depthwise.weight.flatten(1)
        hidden = block(
            FilterThenMix,
            *(hidden, mixing, self.each(kernels), tail.depthwise.zeros),
            *(tail.norm, tail.second_size),
        )
        weight, bias = self.each(tail.dense.weight), self.each(tail.dense.bias, 1)
        return torch.baddbmm(bias, weight, hidden.mT.flatten(1, 2))
