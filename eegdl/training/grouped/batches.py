"""The members' batches side by side, cropped and augmented on the training device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from eegdl.arrays import Array
from eegdl.models.stacked.base import StackedInput
from eegdl.training.grouped.draws import Draws, Stream, draw_kept
from eegdl.transforms.rows import Rows


class Step(NamedTuple):
    """``label`` and ``weight``, a trial's share of its member's loss, are (members, trials)."""

    input: StackedInput
    label: Tensor
    weight: Tensor

    def losses(self, logits: Tensor) -> Tensor:
        return (F.cross_entropy(logits, self.label, reduction="none") * self.weight).sum(1)


class GroupBatches:
    """Steps are drawn a round at a time, so that a step copies nothing but dropout to a device."""

    def __init__(
        self,
        inputs: Sequence[Array],
        streams: Sequence[Stream],
        length: int,
        device: torch.device,
        dtype: torch.dtype,
    ) -> None:
        self.inputs, self.streams, self.length = inputs, streams, length
        self.device, self.dtype = device, dtype
        self.width = max(stream.batch_size for stream in streams)
        self.is_augmented = any(streams[0].augment.values())
        self.is_ragged = any(len(s.y) < self.width * s.n_batches for s in streams)
        self.X: Tensor | None = None
        if not any(isinstance(X, Rows) for X in inputs):
            # The members of an ensemble read one copy.
            distinct = {id(X): X for X in inputs}
            firsts = dict(zip(distinct, np.cumsum([0, *map(len, distinct.values())]), strict=False))
            self.firsts = np.array([[firsts[id(X)]] for X in inputs])
            self.X = self._placed(_joined(list(distinct.values())))

    def draw(self, number: int, n_epochs: int) -> None:
        """Make the steps of a round ready."""
        each, self.bits = zip(*(s.round(number, n_epochs) for s in self.streams), strict=True)
        self.host = host = Draws(*map(self._side_by_side, zip(*each, strict=True)))
        places = np.arange(len(each) * self.width).reshape(-1, self.width)
        row = places if self.X is None else host.row + self.firsts
        # From here on `start` counts from the start of the data, and `partner` of the step.
        start = row * np.prod(self.inputs[0].shape[1:]) + host.start
        counted = host._replace(start=start, partner=host.partner + places[:, :1])
        self.draws = Draws(*map(self._placed, counted))  # type: ignore[arg-type]

    def step(self, index: int) -> Step:
        _, start, label, partner, present, own, other, weight = (t[index] for t in self.draws)
        x = self._crops(self._trials(index), start.flatten()).unflatten(0, start.shape)
        if self.is_augmented:
            x = _augmented(x, present, own, other, partner)
        elif self.is_ragged:
            x.mul_(present[..., None, None])
        sizes = self.host.present[index].sum(1)

        def dropout(p: float, rows: int, times: int) -> Tensor:
            kept = np.zeros((len(sizes), rows, self.width, times), dtype=bool)
            for bits, own, size in zip(self.bits, kept, sizes, strict=True):
                factor = draw_kept(bits, p, own[:, :size])
            return self._placed(kept.view(np.uint8)).to(self.dtype).mul_(factor)

        return Step(StackedInput(x, present, dropout), label, weight)

    def _side_by_side(self, arrays: Sequence[Array]) -> Array:
        joined = np.zeros((len(arrays[0]), len(arrays), self.width), arrays[0].dtype)
        for member, array in enumerate(arrays):
            joined[:, member, : array.shape[1]] = array
        return joined

    def _placed(self, array: Array) -> Tensor:
        dtype = None if array.dtype.kind in "iu" else self.dtype
        on_host = torch.from_numpy(np.ascontiguousarray(array)).to(dtype)
        return on_host.to(self.device, non_blocking=self.device.type == "cuda")

    def _trials(self, index: int) -> Tensor:
        if self.X is not None:
            return self.X
        parts = [X[rows] for X, rows in zip(self.inputs, self.host.row[index], strict=True)]
        return self._placed(_joined(parts))

    def _crops(self, X: Tensor, starts: Tensor) -> Tensor:
        n_chans, n_times = X.shape[1:]
        if X.device.type == "cpu":
            n_starts = X.numel() - (n_chans - 1) * n_times - self.length + 1
            every = X.as_strided((n_starts, n_chans, self.length), (1, n_times, 1))
            # NumPy copies from such a view several times as fast as torch.
            return torch.from_numpy(every.numpy()[starts.numpy()])
        # Other devices may copy such a view whole before they select from it.
        within = torch.arange(n_chans * n_times, device=X.device).view(n_chans, n_times)
        return X.flatten()[starts[:, None, None] + within[:, : self.length]]


def _joined(arrays: Sequence[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _augmented(x: Tensor, present: Tensor, own: Tensor, other: Tensor, partner: Tensor) -> Tensor:
    """What ``Augmentation`` does to each member's batch, around each channel's level."""
    present, own, other = (each[..., None, None] for each in (present, own, other))
    level = x.sum(3, keepdim=True).mul_(present).sum(1, keepdim=True)
    level /= present.sum(1, keepdim=True) * x.shape[3]
    partners = x.flatten(0, 1).index_select(0, partner.flatten()).view_as(x)
    return x.mul_(own).addcmul_(partners, other).add_((present - own - other) * level)
