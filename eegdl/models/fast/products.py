"""Filters and correlations as small matrix products, for hand-written backward passes.

A block of outputs is a window of the input times the kernel's Toeplitz matrix. Windows are
views, so nothing is copied, and short kernels cost less this way than through the FFT.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

_BLOCK = 16


def multiply(a: Tensor, b: Tensor, out: Tensor | None = None) -> Tensor:
    """``a @ b``, outside autograd.

    On a CPU NumPy does it: it reads and writes strided batches where torch copies them, and its
    BLAS has kernels for small matrices.
    """
    if a.device.type != "cpu":
        return a @ b if out is None else out.copy_(a @ b)
    # A diverged fit is reported once, when it ends.
    with np.errstate(all="ignore"):
        if out is None:
            return torch.from_numpy(np.matmul(a.numpy(), b.numpy(), order="C"))
        np.matmul(a.numpy(), b.numpy(), out=out.numpy())
    return out


def correlate(padded: Tensor, kernels: Tensor) -> Tensor:
    """``conv1d`` of (..., signals, times) with (..., length) kernels, one for all its signals."""
    length = kernels.shape[-1]
    out = padded.new_empty(*padded.shape[:-1], padded.shape[-1] - length + 1)
    toeplitz = F.pad(kernels, (_BLOCK - 1, _BLOCK - 1)).unfold(-1, _BLOCK, 1).flip(-1).contiguous()
    for start, size in _runs_of_blocks(out.shape[-1]):
        width = size + length - 1
        weights = toeplitz[..., None, :width, :size]
        multiply(_windows(padded, start, width), weights, _windows(out, start, size))
    return out


def lagged_products(x: Tensor, padded: Tensor, length: int) -> Tensor:
    """``sum(x[t] * padded[t + lag])`` over signals and times, for each of ``length`` lags.

    Both are (..., signals, times), and ``padded`` has ``length - 1`` more times.
    """
    total = None
    for start, size in _runs_of_blocks(x.shape[-1]):
        width = size + length - 1
        products = multiply(_windows(x, start, size).mT, _windows(padded, start, width))
        # Reading the rows one step too long turns diagonals into columns.
        lags = products.flatten(-2).unfold(-1, length, width + 1).sum((-3, -2))
        total = lags if total is None else total.add_(lags)
    assert total is not None
    return total


def _runs_of_blocks(n_times: int) -> list[tuple[int, int]]:
    """The first sample and the block size of the whole blocks, and of what is left over."""
    rest = n_times % _BLOCK
    return [(0, _BLOCK)] * (n_times >= _BLOCK) + [(n_times - rest, rest)] * (rest > 0)


def _windows(x: Tensor, start: int, width: int) -> Tensor:
    """(..., signals, times) as (..., blocks, signals, width)."""
    *outer, signals, n_times = x.shape
    *strides, step, _ = x.stride()
    shape = (*outer, (n_times - start - width) // _BLOCK + 1, signals, width)
    return x.as_strided(shape, (*strides, _BLOCK, step, 1), x.storage_offset() + start)
