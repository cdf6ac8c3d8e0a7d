"""A stack of PowerNets."""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from eegdl.models.amplitudes import POWER_FLOOR, Standardise
from eegdl.models.fast.activation import track
from eegdl.models.fast.products import correlate, lagged_products, multiply
from eegdl.models.powernet import PowerNet
from eegdl.models.stacked.base import Stack, StackedInput
from eegdl.models.stacked.convolutional import LONGEST_KERNEL


class _Power(torch.autograd.Function):
    """The (members, filters, trials) mean squares. The input gets no gradient."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, mixing: Tensor, kernels: Tensor) -> Tensor:
        mixed = x.new_empty(*mixing.shape[:2], x.shape[1], x.shape[3])
        multiply(mixing[:, None], x, mixed.transpose(1, 2))
        y = correlate(mixed, kernels)
        ctx.save_for_backward(x, mixed, y, kernels)
        return torch.linalg.vector_norm(y, dim=3).square_().div_(y.shape[3])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor, Tensor]:
        x, mixed, y, kernels = ctx.saved_tensors
        length, n_times = kernels.shape[2], y.shape[3]
        padded = y.new_zeros(*y.shape[:3], n_times + 2 * (length - 1))
        grad_y = padded.narrow(3, length - 1, n_times)
        torch.mul(y, grad[..., None] * (2 / n_times), out=grad_y)
        grad_mixed = correlate(padded, kernels.flip(2))
        grad_mixing = multiply(grad_mixed.transpose(1, 2), x.mT).sum(1)
        return None, grad_mixing, lagged_products(grad_y, mixed, length)


def standardised(norm: Standardise, powers: Tensor, present: Tensor) -> Tensor:
    """The roots of (members, features, trials) powers, on each member's own batch statistics."""
    sizes, count = (powers + POWER_FLOOR).sqrt(), present.sum(1, keepdim=True)
    shares = (present / count)[:, None]
    mean = (sizes * shares).sum(2, keepdim=True)
    variance = ((sizes - mean) ** 2 * shares).sum(2, keepdim=True)
    # As in the single network, a batch of one trial takes the running statistics.
    is_single = (count == 1)[..., None]
    mean = torch.where(is_single, cast(Tensor, norm.running_mean).view_as(mean), mean)
    variance = torch.where(is_single, cast(Tensor, norm.running_var).view_as(mean), variance)
    track(norm, mean.flatten(), variance.flatten(), count)
    return (sizes - mean) * (variance + norm.eps).rsqrt()


class PowerStack(Stack):
    joined: PowerNet

    @staticmethod
    def suits(network: nn.Module) -> bool:
        return cast(PowerNet, network).front.temporal.weight.shape[-1] <= LONGEST_KERNEL

    @staticmethod
    def size(network: nn.Module, n_chans: int, n_times: int) -> int:
        return (len(cast(PowerNet, network).front.spatial) + n_chans // 2) * n_times

    def forward(self, batch: StackedInput) -> Tensor:
        front, tail = self.joined.front, self.joined.tail
        mixing = self.each(front.spatial) @ self.each(front.whitening)
        kernels = self.each(front.temporal.weight.flatten(1))
        x = batch.x - batch.x.mean(3, keepdim=True)
        features = standardised(tail.norm, _Power.apply(x, mixing, kernels), batch.present)
        features = features * batch.dropout(tail.dropout.p, features.shape[1], 1).squeeze(3)
        return torch.baddbmm(self.each(tail.dense.bias, 1), self.each(tail.dense.weight), features)
