"""Ways to write an input as a sum of named parts: electrodes, time segments, frequency bands."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from eegdl.data.axes import Axes
from eegdl.errors import InputError

CELL = "cell"
# They tile the spectrum, so the bands of a signal add up to it.
DEFAULT_BANDS = {
    "delta": [0.0, 4.0],
    "theta": [4.0, 8.0],
    "alpha": [8.0, 13.0],
    "beta": [13.0, 30.0],
    "gamma": [30.0, np.inf],
}


class Components:
    """A partition of an input's values. ``index``, broadcast to the input, names their parts."""

    def __init__(self, names: Sequence[str], index: Tensor) -> None:
        self.names, self.index = tuple(names), index

    def __len__(self) -> int:
        return len(self.names)

    def keep(self, x: Tensor, weights: Tensor) -> Tensor:
        """``sum_u weights[m, u] * part_u(x)`` for each row ``m`` of weights."""
        return x * weights[:, self.index.to(x.device)]

    def relevance(self, multipliers: Tensor, difference: Tensor) -> Tensor:
        """``sum(multipliers * part_u(difference))`` for each trial and part."""
        return self._collect(multipliers * difference)

    def sensitivity(self, gradient: Tensor) -> Tensor:
        """Each part's share of ``sum(|gradient|)``."""
        return self._collect(gradient.abs())

    def spread(self, relevance: Tensor, shape: Sequence[int]) -> Tensor:
        """Each part's relevance shared evenly among its values."""
        index = self.index.to(relevance.device).expand(*shape)
        return (relevance / index.flatten().bincount(minlength=len(self)).clamp(min=1))[:, index]

    def _collect(self, values: Tensor) -> Tensor:
        summed = values.sum_to_size(len(values), *self.index.shape).flatten(1)
        index = self.index.to(values.device).flatten()
        return values.new_zeros(len(values), len(self)).index_add_(1, index, summed)


class Bands(Components):
    """A partition of the Fourier coefficients along time. Removing a band filters it out."""

    def keep(self, x: Tensor, weights: Tensor) -> Tensor:
        return torch.fft.irfft(super().keep(torch.fft.rfft(x), weights), x.shape[-1])

    def relevance(self, multipliers: Tensor, difference: Tensor) -> Tensor:
        # Parseval's theorem, in which every coefficient but the real ones stands for two.
        first, second = (torch.fft.rfft(each, norm="ortho") for each in (multipliers, difference))
        products = (first.conj() * second).real.clone()
        products[..., 1 : (difference.shape[-1] + 1) // 2] *= 2
        return self._collect(products)

    def sensitivity(self, gradient: Tensor) -> Tensor:
        """``sum(|gradient|)``, shared in proportion to the gradient's energy in each band."""
        energy = self.relevance(gradient, gradient)
        shares = energy / energy.sum(1, keepdim=True).clamp(min=torch.finfo(energy.dtype).tiny)
        return shares * gradient.abs().flatten(1).sum(1, keepdim=True)


def components_of(
    axes: Axes,
    n_columns: int,
    segment: float = 0.5,
    bands: Mapping[str, Sequence[float]] | None = None,
) -> dict[str, Components]:
    """Every unit that an input with these axes can be explained in, by name."""
    rows = Components(axes.rows, torch.arange(len(axes.rows))[:, None])
    if axes.is_signal:
        columns = _segments(axes, n_columns, segment)
    else:
        columns = Components(axes.columns, torch.arange(n_columns)[None])
    units = {axes.row_unit: rows, axes.column_unit: columns}
    if axes.is_signal:
        units["band"] = _bands(axes.sfreq, n_columns, bands or DEFAULT_BANDS)
    names = [f"{row} {column}" for row in rows.names for column in columns.names]
    return {**units, CELL: Components(names, rows.index * len(columns) + columns.index)}


def _segments(axes: Axes, n_times: int, seconds: float) -> Components:
    if not seconds * axes.sfreq >= 1:
        raise InputError(f"explain.segment must be at least one sample long, not {seconds} s.")
    # A remainder under half a segment joins the last one.
    count = max(round(n_times / (seconds * axes.sfreq)), 1)
    edges = [*(round(i * seconds * axes.sfreq) for i in range(count)), n_times]
    times = [*(axes.tmin + i * seconds for i in range(count)), axes.tmin + n_times / axes.sfreq]
    names = [f"{round(start, 3):g}-{round(stop, 3):g} s" for start, stop in pairwise(times)]
    return Components(
        names, torch.arange(count).repeat_interleave(torch.tensor(edges).diff())[None]
    )


def _bands(sfreq: float, n_times: int, bands: Mapping[str, Sequence[float]]) -> Bands:
    frequencies = np.arange(n_times // 2 + 1) * sfreq / n_times
    index = np.full(len(frequencies), -1)
    names: list[str] = []
    for name, edges in bands.items():
        if len(edges) != 2 or not 0 <= edges[0] < edges[1]:
            raise InputError(f"explain.bands.{name} must be [low, high] in Hz, not {edges}.")
        inside = (frequencies >= edges[0]) & (frequencies < edges[1])
        if (index[inside] >= 0).any():
            raise InputError(f"explain.bands must not overlap, but {name} does.")
        if inside.any():
            index[inside] = len(names)
            names.append(name)
    if (index < 0).any():
        index[index < 0] = len(names)
        names.append("other")
    return Bands(names, torch.from_numpy(index)[None])
