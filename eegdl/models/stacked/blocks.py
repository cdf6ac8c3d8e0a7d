"""The two convolution blocks of a stack of networks, forward and backward.

Hidden tensors are (members, rows, trials, times). A member with a smaller batch has zeros for
its last trials. They add nothing to any sum, and the dropout masks keep them at zero.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

from eegdl.models.fast.filtering import Padding
from eegdl.models.fast.products import correlate, lagged_products, multiply

_LOG2_E = math.log2(math.e)
_EACH_ROW = (2, 3)


@dataclass
class Activation:
    """Batch norm, ELU, pooling and dropout of one batch. It keeps what its backward pass needs.

    ``present`` (members, 1, trials, 1) is 1 for a real trial, and ``n_trials`` is its sum over
    them. ``kept`` multiplies the pooled values.
    """

    present: Tensor
    n_trials: Tensor
    kept: Tensor
    pool: int
    eps: float

    def forward(self, y: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        """Overwrites ``y``. ``weight`` and ``bias`` are (members, rows, 1, 1)."""
        self.count = self.n_trials * y.shape[3]
        self.mean = y.sum(_EACH_ROW, keepdim=True).div_(self.count)
        self.centred = y.sub_(self.mean * self.present)
        self.variance = torch.linalg.vector_norm(y.flatten(2), dim=2).square_().view_as(weight)
        self.inverse = (self.variance.div_(self.count) + self.eps).rsqrt_()
        self.scale = weight * self.inverse
        # In units of log 2, for exp2's sake: elu(z) = relu(z) + exp(min(z, 0)) - 1.
        z = y.new_empty(*y.shape[:3], y.shape[3] // self.pool * self.pool)
        torch.mul(y[..., : z.shape[3]], self.scale * _LOG2_E, out=z).add_(bias * _LOG2_E)
        self.slope = z.clamp(max=0).exp2_()
        torch.add(self.slope, z.relu_(), alpha=1 / _LOG2_E, out=z)
        averaging = self._averaging(z)
        pooled = multiply(z.view(len(z), z.shape[1], -1, len(averaging)), averaging)
        return pooled.view(*z.shape[:3], -1).sub_(1).mul_(self.kept)

    def backward(self, grad: Tensor, padding: Padding) -> tuple[Tensor, Tensor, Tensor]:
        """The gradients of ``y``, between so many zeros, and of the weight and the bias."""
        spreading, n_pooled = self._averaging(self.slope).T.contiguous(), self.slope.shape[3]
        grad = (grad * self.kept).reshape(len(grad), grad.shape[1], -1, len(spreading))
        grad_z = multiply(grad, spreading).view_as(self.slope).mul_(self.slope)
        grad_bias = grad_z.sum(_EACH_ROW, keepdim=True)
        products = torch.mul(grad_z, self.centred[..., :n_pooled], out=self.slope)
        grad_weight = products.sum(_EACH_ROW, keepdim=True).mul_(self.inverse)
        padded, grad_y = _between_zeros(self.centred, self.centred.shape, padding)
        share = self.scale / -self.count
        torch.mul(self.centred, share * self.inverse * grad_weight, out=grad_y)
        grad_y.add_(share * grad_bias)[..., :n_pooled].addcmul_(grad_z, self.scale)
        return padded, grad_weight, grad_bias

    def _averaging(self, z: Tensor) -> Tensor:
        at_once = math.gcd(z.shape[2] * z.shape[3] // self.pool, 4)
        return _averaging(self.pool, at_once, z.dtype, z.device)


@cache
def _averaging(pool: int, at_once: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The matrix that pools ``pool * at_once`` values: a product beats any reduction here."""
    return (torch.eye(at_once, dtype=dtype) / pool).repeat_interleave(pool, dim=0).to(device)


def _between_zeros(like: Tensor, shape: tuple[int, ...], padding: Padding) -> tuple[Tensor, Tensor]:
    """A padded tensor of zeros, and the part of it that has ``shape``."""
    padded = like.new_zeros(*shape[:-1], shape[-1] + sum(padding))
    return padded, padded.narrow(-1, padding[0], shape[-1])


def _backward_padding(kernels: Tensor, padding: Padding) -> Padding:
    return kernels.shape[-1] - 1 - padding[0], kernels.shape[-1] - 1 - padding[1]


def _by_kernel(x: Tensor, kernels: Tensor) -> Tensor:
    """(members, kernels, signals, times), where consecutive rows share a kernel."""
    return x.view(*kernels.shape[:2], -1, x.shape[-1])


def _filter(padded: Tensor, kernels: Tensor) -> Tensor:
    return correlate(_by_kernel(padded, kernels), kernels).view(*padded.shape[:3], -1)


def _filter_backward(
    padded_grad: Tensor, padded: Tensor, kernels: Tensor, padding: Padding
) -> tuple[Tensor, Tensor]:
    """The gradients of a filter's input without its padding, and of its kernels."""
    length = kernels.shape[-1]
    grad = _by_kernel(padded_grad, kernels).narrow(
        -1, _backward_padding(kernels, padding)[0], padded.shape[-1] - length + 1
    )
    grad_kernels = lagged_products(grad, _by_kernel(padded, kernels), length)
    return _filter(padded_grad, kernels.flip(-1)), grad_kernels


class MixThenFilter(torch.autograd.Function):
    """The front end, on (members, trials, channels, times). The input gets no gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        mixing: Tensor,
        kernels: Tensor,
        weight: Tensor,
        bias: Tensor,
        padding: Padding,
        activation: Activation,
    ) -> Tensor:
        padded, mixed = _between_zeros(x, (*mixing.shape[:2], x.shape[1], x.shape[3]), padding)
        multiply(mixing[:, None], x, mixed.transpose(1, 2))
        ctx.kept = x, padded, kernels, padding, activation
        return activation.forward(_filter(padded, kernels), weight, bias)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, padded, kernels, padding, activation = ctx.kept
        del ctx.kept
        grad, *of_norm = activation.backward(grad, _backward_padding(kernels, padding))
        grad, grad_kernels = _filter_backward(grad, padded, kernels, padding)
        grad_mixing = multiply(grad.transpose(1, 2), x.mT).sum(1)
        return None, grad_mixing, grad_kernels, *of_norm, None, None


class FilterThenMix(torch.autograd.Function):
    """The separable convolution."""

    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        mixing: Tensor,
        kernels: Tensor,
        weight: Tensor,
        bias: Tensor,
        padding: Padding,
        activation: Activation,
    ) -> Tensor:
        padded = F.pad(x, padding)
        filtered = _filter(padded, kernels)
        y = multiply(mixing, filtered.flatten(2)).unflatten(2, filtered.shape[2:])
        ctx.kept = padded, filtered, mixing, kernels, padding, activation
        return activation.forward(y, weight, bias)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        padded, filtered, mixing, kernels, padding, activation = ctx.kept
        del ctx.kept
        grad, *of_norm = activation.backward(grad, (0, 0))
        grad_mixing = multiply(grad.flatten(2), filtered.flatten(2).mT)
        grad = multiply(mixing.mT, grad.flatten(2)).view_as(filtered)
        grad = F.pad(grad, _backward_padding(kernels, padding))
        grad, grad_kernels = _filter_backward(grad, padded, kernels, padding)
        return grad, grad_mixing, grad_kernels, *of_norm, None, None
