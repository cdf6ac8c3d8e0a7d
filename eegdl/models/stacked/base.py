"""What all stacks share: the members' weights end to end, and the form of a batch."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from eegdl.models.wrappers import call_hook


class StackedInput(NamedTuple):
    """One batch of each member.

    ``x`` is (members, trials, channels, times). ``present`` is (members, trials): 1 for a real
    trial, and 0 for the zeros that fill up a smaller batch. ``dropout(p, rows, times)`` draws the
    (members, rows, trials, times) factors of a dropout layer, which are 0 for those too.
    """

    x: Tensor
    present: Tensor
    dropout: Callable[[float, int, int], Tensor]


class Stack(nn.Module):
    """Trains networks of one shape in one pass. No value of a member reaches another.

    ``joined`` is the first network with every member's rows in each weight and statistic, so
    whatever works row by row (limits on norms, batch norm, the optimiser) works on it unchanged.
    """

    def __init__(self, networks: Sequence[nn.Module]) -> None:
        super().__init__()
        self.n_members = len(networks)
        self.joined = copy.deepcopy(networks[0])
        for whole, *parts in zip(*map(_by_row, (self.joined, *networks)), strict=True):
            whole.data = torch.cat([torch.atleast_1d(part.data) for part in parts])

    @staticmethod
    def suits(network: nn.Module) -> bool:
        return True

    @staticmethod
    @abstractmethod
    def size(network: nn.Module, n_chans: int, n_times: int) -> int:
        """About how many values of one trial the largest tensors of a pass hold."""

    @abstractmethod
    def forward(self, batch: StackedInput) -> Tensor:
        """The (members, classes, trials) logits of a training pass."""

    def constrain(self) -> None:
        call_hook(self.joined, "constrain")

    def each(self, weight: Tensor, *shape: int) -> Tensor:
        """``weight`` as (members, rows, ...), ending in ``shape`` or in its own axes."""
        return weight.view(self.n_members, -1, *(shape or weight.shape[1:]))

    @torch.no_grad()
    def copy_into(self, networks: Sequence[nn.Module]) -> None:
        """Give each network its member's weights and statistics."""
        for whole, *parts in zip(*map(_by_row, (self.joined, *networks)), strict=True):
            for part, rows in zip(parts, whole.cpu().chunk(self.n_members), strict=True):
                part.copy_(rows.view_as(part))
        for name, value in self.joined.named_buffers():
            if name.endswith("num_batches_tracked"):
                for network in networks:
                    network.get_buffer(name).copy_(value)


def _by_row(network: nn.Module) -> Iterator[Tensor]:
    yield from network.parameters()
    stored = network.state_dict().keys()
    yield from (
        v for name, v in network.named_buffers() if name in stored and v.is_floating_point()
    )
