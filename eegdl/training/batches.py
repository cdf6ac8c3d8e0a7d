"""Batches indexed from one tensor, since collating trial by trial costs more than a small step."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from eegdl.transforms.rows import Rows


class Batches:
    """Nearly equal batches of at most ``batch_size``, shuffled each epoch if given a ``seed``.

    Of ``world_size`` processes, each takes an equal share of every epoch's order. ``epoch`` tells
    which one is due, so that batches made anew or resumed go on with the same sequence of orders.
    With None, every epoch has the first order.
    """

    def __init__(
        self,
        X: Tensor | Rows,
        y: Tensor,
        batch_size: int,
        seed: int | None = None,
        rank: int = 0,
        world_size: int = 1,
        epoch: Callable[[], int] | None = int,
    ) -> None:
        self.X, self.y, self.batch_size = X, y, batch_size
        self.generator = None if seed is None else torch.Generator().manual_seed(seed)
        self.rank, self.world_size = rank, world_size
        self.share = len(X) // world_size
        self.epoch, self.drawn = epoch, 0

    def __len__(self) -> int:
        return -(-self.share // self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        if self.generator is None:
            order = torch.arange(len(self.X))
        elif self.epoch is None:
            self.generator.manual_seed(self.generator.initial_seed())
            order = torch.randperm(len(self.X), generator=self.generator)
        else:
            for _ in range(max(self.epoch() - self.drawn, 0) + 1):
                order = torch.randperm(len(self.X), generator=self.generator)
                self.drawn += 1
        mine = order[self.rank :: self.world_size][: self.share].to(self.y.device)
        for rows in mine.tensor_split(len(self)) if self.share else ():
            if isinstance(self.X, Rows):
                yield torch.from_numpy(self.X[rows.numpy()]), self.y[rows]
            else:
                yield self.X.index_select(0, rows), self.y.index_select(0, rows)
