"""Moments of a signal's sliding windows, from which batch norm's statistics follow.

For a kernel ``w`` and ``y = w * x``, ``mean(y) = w . m`` and ``mean(y^2) = w' G w``, so the
statistics of ``y`` are known without computing ``y``.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from eegdl.models.fast.filtering import Padding, fft_length, spectrum_of
from eegdl.models.fast.products import lagged_products

_ROWS_IN_CACHE = 128


class Moments(NamedTuple):
    """(filters, rows) means and (filters, rows, rows) mean products of filtered signals.

    ``count`` values of a row went into each; in a stack of networks it is (members, 1).
    """

    first: Tensor
    second: Tensor
    count: int | Tensor  # type: ignore[assignment]


def filtered_moments(x: Tensor, kernels: Tensor, padding: Padding, spectrum: Tensor) -> Moments:
    """The moments of (signals, rows, times) under each of (filters, length) kernels.

    ``spectrum``, the real FFT of ``x``, is reused if its zero padding is long enough.
    """
    length, n_times = kernels.shape[1], x.shape[-1]
    least = max(n_times, length) + length - 1
    if 2 * (spectrum.shape[-1] - 1) < least:
        spectrum = spectrum_of(x, fft_length(least))
    if x.shape[1] == 1:
        parts = torch.view_as_real(spectrum)
        cross = sum((piece * piece).sum(0) for piece in parts.split(_ROWS_IN_CACHE)).sum(-1)[None]  # type: ignore[union-attr]
    else:
        products = spectrum.conj()[:, :, None] * spectrum[:, None]
        cross = torch.view_as_complex(torch.view_as_real(products).sum(0))
    lags = torch.fft.irfft(cross).roll(length - 1, -1)[..., : 2 * length - 1]
    first, second = _sums(x, lags, kernels, padding)
    count = len(x) * (n_times + sum(padding) - length + 1)
    return Moments(first / count, second / count, count)


def stacked_moments(x: Tensor, kernels: Tensor, padding: Padding, signals: Tensor) -> Moments:
    """The same for (members, signals, rows, times) and (members, filters, length) kernels.

    ``signals`` (members, 1) says how many each member has; its others are zeros.
    """
    length = kernels.shape[-1]
    by_row = x.transpose(1, 2)
    ahead = lagged_products(by_row[:, :, None], F.pad(by_row, (0, length - 1))[:, None], length)
    lags = torch.cat([ahead[..., 1:].transpose(1, 2).flip(-1), ahead], dim=-1)
    first, second = _sums(x, lags, kernels, padding)
    count = signals * (x.shape[-1] + sum(padding) - length + 1)
    first, second = first / count[..., None], second / count[..., None, None]
    return Moments(first.flatten(0, 1), second.flatten(0, 1), count)


def _sums(x: Tensor, lags: Tensor, kernels: Tensor, padding: Padding) -> tuple[Tensor, Tensor]:
    """The moments before they are divided. ``lags`` is the rows' cross-correlation."""
    length = kernels.shape[-1]
    running = F.pad(x.sum(-3), (padding[0] + 1, padding[1])).cumsum(-1)
    first = running[..., -length:] - running[..., :length]
    each = kernels[..., None, None, :, :]
    second = (each @ _window_products(x, lags, length, padding) * each).sum(-1)
    return kernels @ first.mT, second.movedim(-1, -3)


def _window_products(x: Tensor, lags: Tensor, length: int, padding: Padding) -> Tensor:
    """``G[a, b, i, j]``: sample ``i`` of row ``a`` times sample ``j`` of row ``b``, over windows.

    With endless padding this is the Toeplitz matrix of the cross-correlation. The windows that
    the real padding leaves out at either end are subtracted from it.
    """
    products = lags.unfold(-1, length, 1).flip(-2)
    head, tail = length - 1 - padding[0], length - 1 - padding[1]
    if head > 0:
        products[..., -head:, -head:] -= _edge_products(x[..., :head], head)
    if tail > 0:
        products[..., :tail, :tail] -= _edge_products(x[..., -tail:].flip(-1), tail).flip(-2, -1)
    return products


def _edge_products(edge: Tensor, size: int) -> Tensor:
    """The Gram matrix of a signal's first ``size`` samples, accumulated down its diagonals."""
    rows = edge.shape[-2]
    if edge.shape[-1] < size:
        edge = F.pad(edge, (0, size - edge.shape[-1]))
    flat = edge.flatten(-2)
    gram = (flat.mT @ flat).view(*flat.shape[:-2], rows, size, rows, size).transpose(-3, -2)
    # Reading the padded rows one step too long turns diagonals into columns, and back.
    width = 2 * size
    skewed = F.pad(F.pad(gram, (size, 0)).flatten(-2), (0, size)).unflatten(-1, (size, width + 1))
    summed = skewed.cumsum(-2).flatten(-2)[..., : size * width]
    return summed.unflatten(-1, (size, width))[..., size:]
