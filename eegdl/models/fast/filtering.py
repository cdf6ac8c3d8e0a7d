"""Filtering each row with its own kernel.

Training goes through the FFT, because the weight gradient of a direct depthwise convolution
costs tens of times its forward pass on a CPU. Inference is direct, with channels last in memory.
"""

from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

Padding = tuple[int, int]
_SHORT_KERNEL = 5


def same_padding(kernel_length: int) -> Padding:
    """Zeros before and after the signal that keep its length."""
    return (kernel_length - 1) // 2, kernel_length // 2


def half_padding(kernel_length: int) -> Padding:
    """braindecode's padding, under which an even kernel adds one sample."""
    return kernel_length // 2, kernel_length // 2


@cache
def fft_length(least: int) -> int:
    """The next quick length. Multiples of 8 beat odd ones such as 625 by a factor of two."""
    from scipy.fft import next_fast_len

    return 8 * int(next_fast_len(-(-least // 8), real=True))


def full_precision(x: Tensor) -> Tensor:
    return x if x.dtype == torch.float64 else x.float()


def without_autocast(x: Tensor) -> torch.autocast:
    # The meta device has no autocast, and switching off the CPU's does it no harm.
    return torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False)


class _RealFFT(torch.autograd.Function):
    """``rfft`` whose backward pass is a real transform too; torch's own is a complex one."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, n: int) -> Tensor:
        ctx.n, ctx.n_times = n, x.shape[-1]
        return torch.fft.rfft(x, n)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        # irfft counts every bin twice, except the first and (n is even) the last.
        weight = torch.full(grad.shape[-1:], 0.5, dtype=grad.real.dtype, device=grad.device)
        weight[:: len(weight) - 1] = 1
        return torch.fft.irfft(grad * weight, ctx.n, norm="forward")[..., : ctx.n_times], None


class _Product(torch.autograd.Function):
    """(batch, groups, rows, bins) times (groups, 1, bins). torch sums complex gradients slowly."""

    @staticmethod
    def forward(ctx: Any, spectrum: Tensor, response: Tensor) -> Tensor:
        ctx.save_for_backward(spectrum, response)
        return spectrum * response

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        spectrum, response = ctx.saved_tensors
        products = torch.view_as_real(spectrum.conj_physical().mul_(grad))
        grad_response = torch.view_as_complex(products.sum(0).sum(1, keepdim=True))
        return grad * response.conj_physical(), grad_response


class _ShortFilter(torch.autograd.Function):
    """A kernel of a few taps, as a sum of shifted copies of padded (batch, rows, times)."""

    @staticmethod
    def forward(ctx: Any, padded: Tensor, kernels: Tensor) -> Tensor:
        ctx.save_for_backward(padded, kernels)
        shifts = padded.unfold(-1, kernels.shape[1], 1).unbind(-1)
        y = shifts[0] * kernels[:, :1]
        for tap, shift in enumerate(shifts[1:], start=1):
            y.addcmul_(shift, kernels[:, tap, None])
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        padded, kernels = ctx.saved_tensors
        grad_padded, grad_kernels = torch.zeros_like(padded), torch.empty_like(kernels)
        for tap in range(kernels.shape[1]):
            span = slice(tap, tap + grad.shape[-1])
            grad_padded[..., span].addcmul_(grad, kernels[:, tap, None])
            grad_kernels[:, tap] = (grad * padded[..., span]).sum(0).sum(1)
        return grad_padded, grad_kernels


def spectrum_of(x: Tensor, n: int) -> Tensor:
    return _RealFFT.apply(x, n)


def filter_spectrum(spectrum: Tensor, kernels: Tensor, n_times: int, padding: Padding) -> Tensor:
    """Cross-correlate (batch, rows, bins) with (groups, length) kernels, as ``conv1d`` would.

    Consecutive rows share a kernel. The transform must be at least as long as the kernel, and
    as ``n_times + max(padding)``.
    """
    n = 2 * (spectrum.shape[-1] - 1)
    groups, length = kernels.shape
    response = spectrum_of(kernels.flip(-1), n)[:, None]
    product = _Product.apply(spectrum.unflatten(1, (groups, -1)), response).flatten(1, 2)
    return torch.fft.irfft(product, n)[..., length - 1 - padding[0] : n_times + padding[1]]


def filter_directly(x: Tensor, kernels: Tensor, bias: Tensor | None, padding: Padding) -> Tensor:
    """Cross-correlate (batch, rows, 1, times) with (rows, 1, 1, length) kernels."""
    y = F.conv2d(x, kernels, bias, padding=(0, padding[1]), groups=len(kernels))
    return y if padding[0] == padding[1] else y[..., padding[1] - padding[0] :]


class DepthwiseConv(nn.Conv2d):
    """One temporal kernel for each row of (batch, rows, 1, times)."""

    def __init__(self, rows: int, length: int, padding: Padding) -> None:
        super().__init__(rows, rows, (1, length), groups=rows, bias=False)
        self.zeros = padding

    def _conv_forward(self, input: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        return filter_directly(input, weight, bias, self.zeros)

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return super().forward(input)
        n_times, length = input.shape[-1], self.weight.shape[-1]
        with without_autocast(input):
            x, kernels = full_precision(input.squeeze(2)), full_precision(self.weight.flatten(1))
            if length <= _SHORT_KERNEL:
                return _ShortFilter.apply(F.pad(x, self.zeros), kernels).unsqueeze(2)
            spectrum = spectrum_of(x, fft_length(max(n_times + max(self.zeros), length)))
            return filter_spectrum(spectrum, kernels, n_times, self.zeros).unsqueeze(2)


class PointwiseConv(nn.Conv2d):
    """Mixes the rows of (batch, rows, 1, times), as a matrix product when training."""

    def __init__(self, rows_in: int, rows_out: int) -> None:
        super().__init__(rows_in, rows_out, 1, bias=False)

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return super().forward(input)
        return mix_rows(self.weight.flatten(1), input.squeeze(2)).unsqueeze(2)


def mix_rows(weights: Tensor, x: Tensor) -> Tensor:
    """``weights @ x`` as a batched product; ``matmul`` would transpose and copy all of ``x``."""
    return torch.bmm(weights.expand(len(x), -1, -1), x)
