"""A stack of FlickerNets."""

import math
from typing import cast

import torch
from torch import Tensor, nn

from eegdl.models.flickernet import OWN_RATE, FlickerNet
from eegdl.models.stacked.base import Stack, StackedInput
from eegdl.models.stacked.power import standardised


class FlickerStack(Stack):
    joined: FlickerNet

    @staticmethod
    def size(network: nn.Module, n_chans: int, n_times: int) -> int:
        front = cast(FlickerNet, network).front
        return n_chans * n_times // 2 + len(front.spatial) * sum(front.basis.shape)

    def forward(self, batch: StackedInput) -> Tensor:
        front, tail = self.joined.front, self.joined.tail
        mixing = self.each(front.spatial) @ self.each(front.whitening)
        gains = front.scales.gains.view(self.n_members, 1, 1, -1)
        hidden = mixing[:, None] @ batch.x @ front.basis * gains
        squares = hidden.square()
        sizes = standardised(tail.norm, (squares.mean(2) @ tail.pooling).mT, batch.present)
        narrow = sizes[:, : math.prod(tail.narrow)].unflatten(1, (tail.narrow[0], -1))
        shared = (self.each(tail.shared.weight)[:, None] @ narrow).squeeze(2)
        waves = tail.shown @ tail.at_stimuli(hidden).transpose(2, 3).flatten(3)
        matches = (waves * self.each(tail.templates.weight.flatten(1))[:, None]).sum(3).mT
        own = torch.baddbmm(self.each(tail.dense.bias, 1), self.each(tail.dense.weight), sizes)
        if (places := tail.places) is not None:
            powers = (squares @ places.pooling).flatten(2).mT
            each = standardised(places.norm, powers, batch.present)
            own = torch.baddbmm(own, self.each(places.dense.weight), each)
        return tail.shown @ shared + OWN_RATE * (own + self.each(tail.locking, 1) * matches)
