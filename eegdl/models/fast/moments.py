"""Moments of a signal's sliding windows, from which batch norm's statistics follow.

For a kernel ``w`` and ``y = w * x``, ``mean(y) = w . m`` and ``mean(y^2) = w' G w``, so the
statistics of ``y`` are known without computing ``y``.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from eegdl.models.fast.filtering import Padding, fft_length, spectrum_of

_ROWS_IN_CACHE = 128


def filtered_moments(
    x: Tensor, kernels: Tensor, padding: Padding, spectrum: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Mean and second moments of ``x`` after filtering with each of (filters, length) kernels.

    ``x`` is (signals, rows, times), and the average runs over signals and times. Returns
    (filters, rows) means and (filters, rows, rows) mean products. ``spectrum``, the real FFT of
    ``x``, is reused if its zero padding is long enough.
    """
    length, n_times = kernels.shape[1], x.shape[-1]
    least = max(n_times, length) + length - 1
    if spectrum is None or 2 * (spectrum.shape[-1] - 1) < least:
        spectrum = spectrum_of(x, fft_length(least))
    n_windows = n_times + sum(padding) - length + 1
    count = len(x) * n_windows

    running = F.pad(x.sum(0), (padding[0] + 1, padding[1])).cumsum(-1)
    first = running[:, n_windows:] - running[:, :length]
    second = _window_products(x, spectrum, length, padding)
    products = (torch.matmul(kernels, second) * kernels).sum(-1)
    return kernels @ first.T / count, products.permute(2, 0, 1) / count


def _window_products(x: Tensor, spectrum: Tensor, length: int, padding: Padding) -> Tensor:
    """``G[a, b, i, j]``: sample ``i`` of row ``a`` times sample ``j`` of row ``b``, over windows.

    With endless padding this is the Toeplitz matrix of the cross-correlation. The windows that
    the real padding leaves out at either end are subtracted from it.
    """
    if x.shape[1] == 1:
        parts = torch.view_as_real(spectrum)
        cross = sum((piece * piece).sum(0) for piece in parts.split(_ROWS_IN_CACHE)).sum(-1)[None]  # type: ignore[union-attr]
    else:
        products = spectrum.conj()[:, :, None] * spectrum[:, None]
        cross = torch.view_as_complex(torch.view_as_real(products).sum(0))
    correlation = torch.fft.irfft(cross)
    lags = correlation.roll(length - 1, -1)[..., : 2 * length - 1]
    products = lags.unfold(-1, length, 1).flip(-2)

    head, tail = length - 1 - padding[0], length - 1 - padding[1]
    if head > 0:
        products[..., -head:, -head:] -= _edge_products(x[..., :head], head)
    if tail > 0:
        products[..., :tail, :tail] -= _edge_products(x[..., -tail:].flip(-1), tail).flip(-2, -1)
    return products


def _edge_products(edge: Tensor, size: int) -> Tensor:
    """The Gram matrix of a signal's first ``size`` samples, accumulated down its diagonals."""
    rows = edge.shape[1]
    if edge.shape[-1] < size:
        edge = F.pad(edge, (0, size - edge.shape[-1]))
    flat = edge.flatten(1)
    gram = (flat.T @ flat).view(rows, size, rows, size).transpose(1, 2)
    # Reading the padded rows one step too long turns diagonals into columns, and back.
    width = 2 * size
    skewed = F.pad(F.pad(gram, (size, 0)).flatten(-2), (0, size)).unflatten(-1, (size, width + 1))
    summed = skewed.cumsum(-2).flatten(-2)[..., : size * width]
    return summed.unflatten(-1, (size, width))[..., size:]
