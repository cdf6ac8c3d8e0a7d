"""Batches indexed from one tensor, since collating trial by trial costs more than a small step."""

from collections.abc import Iterator

import torch
from torch import Tensor

from eegdl.transforms.rows import Rows


class Batches:
    """Nearly equal batches of at most ``batch_size``, shuffled each epoch if given a ``seed``.

    Of ``world_size`` processes, each takes an equal share of every epoch's order.
    """

    def __init__(
        self,
        X: Tensor | Rows,
        y: Tensor,
        batch_size: int,
        seed: int | None = None,
        rank: int = 0,
        world_size: int = 1,
    ) -> None:
        self.X, self.y, self.batch_size = X, y, batch_size
        self.generator = None if seed is None else torch.Generator().manual_seed(seed)
        self.rank, self.world_size = rank, world_size
        self.share = len(X) // world_size

    def __len__(self) -> int:
        return -(-self.share // self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        if self.generator is None:
            order = torch.arange(len(self.X))
        else:
            order = torch.randperm(len(self.X), generator=self.generator)
        mine = order[self.rank :: self.world_size][: self.share].to(self.y.device)
        for rows in mine.tensor_split(len(self)) if self.share else ():
            if isinstance(self.X, Rows):
                yield torch.from_numpy(self.X[rows.numpy()]), self.y[rows]
            else:
                yield self.X.index_select(0, rows), self.y.index_select(0, rows)
