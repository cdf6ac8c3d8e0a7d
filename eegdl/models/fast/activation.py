"""Batch norm, ELU and average pooling with few passes over memory.

ELU is computed as ``relu(z) + exp(min(z, 0)) - 1``. On a CPU that is several times as fast as
torch's ``expm1``, and the exponential is the derivative too.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from eegdl.models.fast.filtering import full_precision, without_autocast

_LOG2_E = math.log2(math.e)


def _slope(z: Tensor) -> Tensor:
    # exp2 has a vectorised kernel of torch's own, which is up to three times as fast as exp.
    return z.clamp(max=0).mul_(_LOG2_E).exp2_()


def _unpooled(grad: Tensor, pool: int) -> Tensor:
    """Each value, divided by ``pool``, that many times: a product beats any broadcast here."""
    width = 4 if grad.numel() % 4 == 0 and pool <= 4 else 1
    spreading = torch.eye(width, dtype=grad.dtype, device=grad.device).div_(pool)
    with without_autocast(grad):
        return grad.reshape(-1, width) @ spreading.repeat_interleave(pool, dim=1)


class _Elu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor) -> Tensor:
        slope = _slope(z)
        ctx.save_for_backward(slope)
        return z.clamp(min=0).add_(slope).sub_(1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad * ctx.saved_tensors[0]


class FastELU(nn.Module):
    """``nn.ELU`` to within rounding."""

    elementwise = True

    def forward(self, z: Tensor) -> Tensor:
        if z.device.type != "cpu" or z.element_size() < 4:
            return nn.functional.elu(z)
        if z.requires_grad:
            return _Elu.apply(z)
        return _slope(z).sub_(1).clamp_(min=z)


class FastDropout(nn.Dropout):
    """``nn.Dropout`` that draws 16 random bits for a value, four at a time, on a CPU."""

    def forward(self, input: Tensor) -> Tensor:
        if not (self.training and 0 < self.p < 0.99 and input.device.type == "cpu"):
            return super().forward(input)
        words = torch.empty(-(-input.numel() // 4), dtype=torch.int64).random_(-(2**63), None)
        draws = words.view(torch.int16)[: input.numel()].view(input.shape)
        dropped = round(self.p * 2**16)
        kept = draws.float().sub_(dropped - 2**15 - 1).clamp_(0, 1)
        return input * kept.mul_(2**16 / (2**16 - dropped)).to(input.dtype)


class _NormEluPool(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, y: Tensor, weight: Tensor, bias: Tensor, eps: float, pool: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        batch, rows, n_times = y.shape
        mean = y.sum((0, 2)) / (batch * n_times)
        centred = y - mean[:, None]
        variance = torch.linalg.vector_norm(centred, dim=2).square().sum(0) / (batch * n_times)
        inverse = (variance + eps).rsqrt()
        z = (centred[..., : n_times // pool * pool] * (weight * inverse)[:, None]).contiguous()
        slope = _slope(z.add_(bias[:, None]))
        pooled = z.relu_().add_(slope).view(-1, pool) @ y.new_full((pool,), 1 / pool)
        ctx.save_for_backward(centred, slope, weight, inverse)
        ctx.pool = pool
        ctx.mark_non_differentiable(mean, variance)
        return pooled.sub_(1).view(batch, rows, -1), mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor, *_: Tensor) -> tuple[Tensor, Tensor, Tensor, None, None]:
        centred, slope, weight, inverse = ctx.saved_tensors
        count, kept = centred.shape[0] * centred.shape[2], slope.shape[2]
        grad_z = _unpooled(grad, ctx.pool).view_as(slope).mul_(slope)
        grad_y = torch.empty_like(centred)
        grad_bias = grad_z.sum((0, 2))
        products = torch.mul(grad_z, centred[..., :kept], out=grad_y[..., :kept])
        grad_weight = products.sum((0, 2)) * inverse
        scale = weight * inverse
        torch.mul(centred, (-scale * inverse * grad_weight / count)[:, None], out=grad_y)
        grad_y.sub_((scale * grad_bias / count)[:, None])
        grad_y[..., :kept].addcmul_(grad_z, scale[:, None])
        return grad_y, grad_weight, grad_bias, None, None


def norm_elu_pool(
    y: Tensor, norm: nn.BatchNorm2d, pool: int, offset: Tensor | None = None
) -> Tensor:
    """Training-mode ``avg_pool(elu(norm(y + offset)))`` of (batch, rows, times).

    An offset for each row cancels in the output, and only moves the running mean.
    """
    # The zero term keeps what the offset was made of in the graph, as DDP requires.
    bias = norm.bias if offset is None else norm.bias + 0 * offset
    with without_autocast(y):
        pooled, mean, variance = _NormEluPool.apply(
            full_precision(y), full_precision(norm.weight), full_precision(bias), norm.eps, pool
        )
    track(norm, mean if offset is None else mean + offset, variance, y.shape[0] * y.shape[2])
    return pooled


@torch.no_grad()
def track(
    norm: nn.BatchNorm1d | nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int | Tensor
) -> None:
    """Update running statistics as ``norm`` would have on ``count`` values a row.

    In a stack of networks, ``count`` is (members, 1).
    """
    assert norm.running_mean is not None and norm.running_var is not None
    assert norm.num_batches_tracked is not None
    norm.num_batches_tracked += 1
    momentum = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
    if isinstance(count, Tensor):
        unbiased = (variance.view(len(count), -1) * (count / (count - 1).clamp_(min=1))).flatten()
    else:
        unbiased = variance * (count / max(count - 1, 1))
    norm.running_mean.lerp_(mean.to(norm.running_mean.dtype), momentum)
    norm.running_var.lerp_(unbiased.to(norm.running_var.dtype), momentum)


def scale_and_shift(
    norm: nn.BatchNorm2d, mean: Tensor | None = None, variance: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """``norm`` as ``scale * y + shift``, under the given statistics or else its running ones."""
    mean = norm.running_mean if mean is None else mean
    variance = norm.running_var if variance is None else variance
    assert mean is not None and variance is not None
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, norm.bias - mean * scale
