"""PodNet (Podmore et al. 2019; Giugliano 2022, 2.2.1)."""

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts
from eegdl.errors import InputError

_DEFAULT_PODS = 5
_DEFAULT_KERNEL = 30
_TRIALS_FOR_STATISTICS = 1024
_BATCH = 64


class PodNet(nn.Sequential):
    """Pods of convolution, dropout, batch norm, ReLU and max-pooling, then one dense layer.

    The last pod has no dropout, and all weights start from Xavier's distribution.

    Parameters
    ----------
    n_pods : by default 5, or as many as the trial's length allows.
    kernel_length : by default 30 samples, or half of a shorter trial.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        n_pods: int | None = None,
        n_filters: int = 100,
        kernel_length: int | None = None,
        drop_prob: float = 0.5,
    ) -> None:
        length = min(_DEFAULT_KERNEL, n_times // 2) if kernel_length is None else kernel_length
        check_counts(n_filters=n_filters, kernel_length=length)
        lengths = [n_times]
        while lengths[-1] > length:
            lengths.append((lengths[-1] - length + 1) // 2)
        most = len(lengths) - 1
        n_pods = max(1, min(_DEFAULT_PODS, most)) if n_pods is None else n_pods
        check_counts(n_pods=n_pods)
        if n_pods > most:
            raise InputError(
                f"{n_times} samples leave room for {most} pods with kernels of {length}, "
                f"not {n_pods}. Lower n_pods or kernel_length."
            )
        layers: list[nn.Module] = []
        for pod in range(n_pods):
            layers += [
                nn.Conv1d(n_filters if pod else n_chans, n_filters, length),
                nn.Dropout(drop_prob if pod < n_pods - 1 else 0.0),
                nn.BatchNorm1d(n_filters),
                nn.ReLU(),
                nn.MaxPool1d(2),
            ]
        super().__init__(*layers, nn.Flatten(), nn.Linear(n_filters * lengths[n_pods], n_outputs))
        self.n_times = n_times
        for layer in self:
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.get_parameter("bias"))

    @torch.no_grad()
    def after_fit(self, X: Tensor, y: Tensor) -> None:
        """Measure the batch statistics again without dropout, which doubles their variance."""
        norms = [layer for layer in self if isinstance(layer, nn.BatchNorm1d)]
        for norm in norms:
            norm.reset_running_stats()
            norm.momentum = None
            norm.train()
        order = torch.randperm(len(X))[:_TRIALS_FOR_STATISTICS]
        for rows in order.tensor_split(-(-len(order) // _BATCH)):
            crops = X[rows].unfold(2, self.n_times, self.n_times).transpose(1, 2).flatten(0, 1)
            self(crops.to(norms[0].weight))
        for norm in norms:
            norm.momentum = 0.1
            norm.eval()
