"""ENNA, the ensemble-based neural network architecture (Alfeo et al. 2021)."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.mlp import dense_layers
from eegdl.models.pairs import PairNetworks


class ENNA(nn.Module):
    """A regressor for each pair of classes, under a classifier of their outputs.

    The two stages share their training steps, but no gradient passes between them: a regressor
    learns from the trials of its own two classes alone.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        hidden: int | Sequence[int] = (264, 32),
        meta_hidden: int | Sequence[int] = (264, 64, 16),
    ) -> None:
        super().__init__()
        self.networks = PairNetworks(n_chans * n_times, n_outputs, hidden, "relu")
        n_pairs = len(self.networks.pairs)
        self.meta = nn.Sequential(*dense_layers(n_pairs, meta_hidden, n_outputs, nn.ReLU))

    def forward(self, x: Tensor) -> Tensor:
        return self.meta(self.networks(x))

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None) -> Tensor:
        outputs = self.networks(x)
        targets, weights = self.networks.targets(y, class_weights)
        regression = (weights * (outputs - targets).square()).sum()
        return regression + F.cross_entropy(self.meta(outputs.detach()), y, class_weights)
