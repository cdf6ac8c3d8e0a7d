"""The deep SSVEP convolutional unit (Aznan et al. 2018; Giugliano 2022, 2.2.1 and 6.2.2)."""

from collections.abc import Sequence

from torch import nn

from eegdl.arguments import check_counts, layer_sizes
from eegdl.errors import InputError

_MOST_BLOCKS = 7
_DEFAULT_BLOCKS = 4
_SHORTEST_MAP = 4


class DeepSCU(nn.Sequential):
    """Blocks of convolution, batch norm, max-pooling and ReLU, then dense layers.

    Parameters
    ----------
    n_blocks : 1 to 7. By default 4, or as many as leave 4 samples.
    n_filters : filters in the first block; each later block has twice as many.
    hidden : width of the one or two dense layers before the output.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        n_blocks: int | None = None,
        n_filters: int = 16,
        kernel_length: int = 20,
        hidden: int | Sequence[int] = 60,
        drop_prob: float = 0.25,
    ) -> None:
        if n_blocks is None:
            n_blocks = max(1, min(_DEFAULT_BLOCKS, (n_times // _SHORTEST_MAP).bit_length() - 1))
        check_counts(n_blocks=n_blocks, n_filters=n_filters, kernel_length=kernel_length)
        widths = layer_sizes("hidden", hidden)
        if n_blocks > _MOST_BLOCKS or len(widths) not in (1, 2):
            raise InputError("deep-scu has 1 to 7 blocks (n_blocks) and 1 or 2 hidden layers.")
        if n_times >> n_blocks == 0:
            raise InputError(
                f"{n_blocks} blocks would pool {n_times} samples to nothing: "
                f"use at most {n_times.bit_length() - 1}."
            )
        layers: list[nn.Module] = []
        for block in range(n_blocks):
            filters = n_filters << block
            layers += [
                nn.Conv1d(n_chans, filters, kernel_length, padding=kernel_length // 2, bias=False),
                nn.BatchNorm1d(filters),
                nn.MaxPool1d(2),
                nn.ReLU(),
            ]
            n_chans, n_times = filters, (n_times + 1 - kernel_length % 2) // 2
        layers.append(nn.Flatten())
        size = n_chans * n_times
        for width in widths:
            layers += [nn.Dropout(drop_prob), nn.Linear(size, width), nn.ReLU()]
            size = width
        super().__init__(*layers, nn.Linear(size, n_outputs))
