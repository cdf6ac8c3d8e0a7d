"""One small perceptron for each pair of classes, all computed together."""

from collections.abc import Sequence
from itertools import combinations

import torch
from torch import Tensor, nn

from eegdl.arguments import layer_sizes
from eegdl.errors import InputError, check_choice
from eegdl.models.mlp import ACTIVATIONS

_ACTIVATIONS = {**ACTIVATIONS, "identity": nn.Identity}


class _GroupedLinear(nn.Conv1d):
    """A dense layer for each group, on (batch, groups * width)."""

    def _conv_forward(self, input: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        grouped = input.unflatten(1, (self.groups, -1)).transpose(0, 1)
        output = torch.bmm(grouped, weight.view(self.groups, -1, grouped.shape[2]).mT)
        return output.transpose(0, 1).flatten(1) + (0 if bias is None else bias)


class PairNetworks(nn.Sequential):
    """Maps inputs to (batch, pairs) outputs. Pair ``(i, j)`` learns 0 for ``i`` and 1 for ``j``."""

    pairs: Tensor

    def __init__(
        self, size: int, n_classes: int, hidden: int | Sequence[int], activation: str
    ) -> None:
        check_choice("activation", activation, _ACTIVATIONS)
        widths = layer_sizes("hidden", hidden)
        if n_classes < 2 or not widths:
            raise InputError("Pair networks need at least two classes and one hidden layer.")
        pairs = list(combinations(range(n_classes), 2))
        n = len(pairs)
        layers: list[nn.Module] = [nn.Flatten(), nn.Linear(size, n * widths[0])]
        for before, after in zip(widths, [*widths[1:], 1], strict=True):
            layers += [
                _ACTIVATIONS[activation](),
                _GroupedLinear(n * before, n * after, 1, groups=n),
            ]
        super().__init__(*layers)
        self.register_buffer("pairs", torch.tensor(pairs), persistent=False)

    def targets(self, y: Tensor, class_weights: Tensor | None) -> tuple[Tensor, Tensor]:
        """(batch, pairs) targets, and loss weights that are zero for other classes' trials."""
        second = y[:, None] == self.pairs[:, 1]
        weights = (second | (y[:, None] == self.pairs[:, 0])).float()
        if class_weights is not None:
            weights = weights * class_weights[y, None]
        return second.float(), weights / weights.sum(0).clamp(min=1e-12) / len(self.pairs)
