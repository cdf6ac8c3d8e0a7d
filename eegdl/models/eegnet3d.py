"""3D-EEGNet (Park et al. 2023, Table I)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts
from eegdl.data.channels import SENSORIMOTOR_GRID, has_channels, match_channels
from eegdl.errors import InputError
from eegdl.models.fast.activation import FastDropout, scale_and_shift, track
from eegdl.models.fast.filtering import same_padding
from eegdl.models.fast.moments import Moments
from eegdl.models.fast.network import FastNetwork, FrontEnd, Tail, batch_norm, glorot

Grid = Sequence[Sequence[str | None]]
_SEPARABLE_LENGTH = 4
_POOLS = (4, 12)
_EMPTY = -1


class EEGNet3D(FastNetwork):
    """EEGNet on a grid of electrodes, mixed front to back and then ear to ear.

    Maps (batch, n_chans, n_times) to logits. Channels outside the grid are not used.

    Parameters
    ----------
    grid : rows of channel names, front to back; None leaves a cell at zero. By default FC5 to
        FC6, C5 to C6 and CP5 to CP6. Without ``ch_names`` the channels fill it row by row.
    allow_missing : leave the cells of channels that the data lack at zero, instead of refusing.
    F1, D : temporal filters, and spatial filters for each (the grid's width by default).
    kernel_length : samples in a temporal filter; ``ceil(sfreq / 8)``, one cycle of 8 Hz.
    norm_rate : largest norm of a class's weights in the dense layer. None lifts the limit.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        grid: Grid = SENSORIMOTOR_GRID,
        allow_missing: bool = False,
        F1: int = 24,
        D: int | None = None,
        kernel_length: int | None = None,
        drop_prob: float = 0.5,
        norm_rate: float | None = 0.25,
        batch_norm_momentum: float = 0.1,
    ) -> None:
        cells = _cells(grid, n_chans, ch_names, allow_missing)
        D = len(cells[0]) if D is None else D
        length = math.ceil(sfreq / 8) if kernel_length is None else kernel_length
        check_counts(F1=F1, D=D, kernel_length=length)
        front = _Front(cells, F1, D, length, batch_norm_momentum)
        tail = Tail(
            n_times,
            (F1 * D, F1 * D),
            n_outputs,
            _SEPARABLE_LENGTH,
            same_padding(_SEPARABLE_LENGTH),
            _POOLS,
            FastDropout(drop_prob),
            batch_norm_momentum,
        )
        super().__init__(front, tail, norm_rate)
        self.constrain()


def _cells(
    grid: Grid, n_chans: int, ch_names: Sequence[str] | None, allow_missing: bool
) -> list[list[int]]:
    """The channel index in each cell of the grid."""
    if not grid or any(isinstance(row, str) or not row or len(row) != len(grid[0]) for row in grid):
        raise InputError("The grid must be a list of equally long rows of channel names.")
    names = [name for row in grid for name in row if name is not None]
    if ch_names is None:
        if n_chans != len(names):
            raise InputError(
                f"eegnet3d needs ch_names to place {n_chans} channels on a grid of {len(names)}."
            )
        ch_names = names
    if allow_missing:
        names = [name for name in names if has_channels([name], ch_names)]
    try:
        index = dict(zip(names, match_channels(names, ch_names, "the data"), strict=True))
    except InputError as error:
        raise InputError(
            f"eegnet3d cannot fill its grid. {error} Give another grid in model.args.grid, "
            "or use --model.name eegnet."
        ) from error
    return [[index.get(name or "", _EMPTY) for name in row] for row in grid]


class _Front(FrontEnd):
    cells: Tensor
    filled: Tensor

    def __init__(
        self, cells: list[list[int]], F1: int, D: int, length: int, momentum: float
    ) -> None:
        super().__init__(F1, length, same_padding(length))
        self.height, self.width = len(cells), len(cells[0])
        # Column by column, so that each column is one signal of `height` rows for the moments.
        index = torch.tensor(cells).T.flatten()
        self.register_buffer("cells", index.clamp(min=0), persistent=False)
        self.register_buffer("filled", (index != _EMPTY)[:, None], persistent=False)
        self.has_gaps = any(_EMPTY in row for row in cells)
        self.temporal_norm = batch_norm(F1, momentum)
        self.vertical = nn.Parameter(glorot(F1 * D, 1, self.height))
        self.vertical_norm = batch_norm(F1 * D, momentum)
        self.horizontal = nn.Parameter(glorot(F1 * D, 1, self.width))
        self.output_norm = batch_norm(F1 * D, momentum)

    def pick(self, x: Tensor) -> Tensor:
        picked = x.index_select(-2, self.cells)
        return picked * self.filled if self.has_gaps else picked

    def mixing(self, batch: Moments | None) -> tuple[Tensor, Tensor]:
        vertical = self.vertical.unflatten(0, (len(self.kernels), -1))
        mean = variance = None
        if batch is not None:
            first, second, count = batch
            mean = first.mean(1)
            variance = (second.diagonal(dim1=1, dim2=2).mean(1) - mean * mean).clamp(min=0)
            track(self.temporal_norm, mean, variance, count * self.height)
        scale, shift = scale_and_shift(self.temporal_norm, mean, variance)
        offset = (vertical.sum(-1) * shift[:, None]).flatten()
        vertical = vertical * scale[:, None, None]

        if batch is not None:
            covariance = second - first[:, :, None] * first[:, None]
            mean = (vertical * first[:, None]).sum(-1).flatten() + offset
            variance = (vertical @ covariance * vertical).sum(-1).flatten().clamp(min=0)
            track(self.vertical_norm, mean, variance, count)
        scale, shift = scale_and_shift(self.vertical_norm, mean, variance)
        vertical = vertical.flatten(0, 1) * scale[:, None]
        weights = self.horizontal[:, :, None] * vertical[:, None]
        return weights.flatten(1), (offset * scale + shift) * self.horizontal.sum(-1)
