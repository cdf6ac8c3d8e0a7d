"""A stack of perceptrons."""

import torch
from torch import Tensor, nn

from eegdl.models.stacked.base import Stack, StackedInput
from eegdl.models.vaf import BASES, VariableActivation


class DenseStack(Stack):
    joined: nn.Sequential

    @staticmethod
    def size(network: nn.Module, n_chans: int, n_times: int) -> int:
        # Updating the weights is most of the work, whatever the batch.
        return n_chans * n_times + sum(weight.numel() for weight in network.parameters()) // 64

    def forward(self, batch: StackedInput) -> Tensor:
        hidden = batch.x.flatten(2).mT
        for layer in self.joined:
            if isinstance(layer, nn.Linear):
                hidden = torch.baddbmm(self.each(layer.bias, 1), self.each(layer.weight), hidden)
            elif isinstance(layer, nn.Dropout):
                hidden = hidden * batch.dropout(layer.p, hidden.shape[1], 1).squeeze(3)
            elif isinstance(layer, VariableActivation):
                w, c, b, b0 = (self.each(t, 1, 1) for t in (layer.w, layer.c, layer.b, layer.b0))
                hidden = (BASES[layer.base](hidden[:, None] * w + c) * b).sum(1) + b0[:, 0]
            elif not isinstance(layer, nn.Flatten):
                hidden = layer(hidden)
        return hidden
