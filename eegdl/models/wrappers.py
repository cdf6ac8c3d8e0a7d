"""Networks made of networks: crop averaging and ensembles, and the hooks that any may have.

A network is a plain ``nn.Module`` from (batch, channels, times) to logits. It may also define:

``constrain()``
    called after every optimiser step.
``before_fit(X, y)``, ``after_fit(X, y)``
    called with all training inputs and labels.
``loss(x, y, class_weights)``
    a training loss of its own, in place of cross-entropy.
``has_gradients = False``
    the prediction is not a smooth function of the input, so gradient methods are refused.
``affine_split()``
    two modules whose composition is the network in evaluation mode, the first one affine.
    Explanations then run the first once instead of once for every step or perturbation.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

Split = tuple[nn.Module, nn.Module]


def call_hook(network: nn.Module, name: str, *args: Any) -> None:
    hook = getattr(network, name, None)
    if hook is not None:
        hook(*args)


def has_gradients(network: nn.Module) -> bool:
    return all(getattr(module, "has_gradients", True) for module in network.modules())


def affine_split(network: nn.Module) -> Split | None:
    split = getattr(network, "affine_split", None)
    return None if split is None else split()


class Cropped(nn.Module):
    """Trains ``network`` on a random crop of each trial, and predicts from several.

    In evaluation mode the logits of ``n_crops`` evenly spaced crops are averaged.
    """

    def __init__(self, network: nn.Module, length: int, n_crops: int) -> None:
        super().__init__()
        self.network, self.length, self.n_crops = network, length, n_crops

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            return self.network(self.random_crop(x))
        return _each(self.network, self.crops(x)).mean(1)

    def random_crop(self, x: Tensor) -> Tensor:
        if x.shape[-1] == self.length:
            return x
        starts = torch.randint(x.shape[-1] - self.length + 1, (len(x),)).tolist()
        return torch.stack(
            [t.narrow(-1, start, self.length) for t, start in zip(x, starts, strict=True)]
        )

    def starts(self, n_times: int) -> list[int]:
        """The first sample of each crop that a prediction averages."""
        shares = (
            [i / (self.n_crops - 1) for i in range(self.n_crops)] if self.n_crops > 1 else [0.5]
        )
        return [round(share * (n_times - self.length)) for share in shares]

    def crops(self, x: Tensor) -> Tensor:
        """(batch, channels, times) to (batch, crops, channels, length)."""
        starts = self.starts(x.shape[-1])
        return torch.stack([x.narrow(-1, start, self.length) for start in starts], dim=1)

    def constrain(self) -> None:
        call_hook(self.network, "constrain")

    def affine_split(self) -> Split | None:
        split = affine_split(self.network)
        if split is None:
            return None
        return _CropFront(Cropped(split[0], self.length, self.n_crops)), _CropTail(split[1])


class _CropFront(nn.Module):
    def __init__(self, cropped: Cropped) -> None:
        super().__init__()
        self.cropped = cropped

    def forward(self, x: Tensor) -> Tensor:
        return _each(self.cropped.network, self.cropped.crops(x))


class _CropTail(nn.Module):
    def __init__(self, tail: nn.Module) -> None:
        super().__init__()
        self.tail = tail

    def forward(self, hidden: Tensor) -> Tensor:
        return _each(self.tail, hidden).mean(1)


def _each(network: nn.Module, crops: Tensor) -> Tensor:
    # Trials stay outermost: Captum's DeepLIFT takes a batch's second half for the baselines.
    return network(crops.flatten(0, 1)).unflatten(0, (-1, crops.shape[1]))


class Ensemble(nn.Module):
    """Averages the logits of networks that were trained apart."""

    def __init__(self, members: Iterable[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, x: Tensor) -> Tensor:
        return torch.stack([member(x) for member in self.members]).mean(0)

    def affine_split(self) -> Split | None:
        splits = [split for member in self.members if (split := affine_split(member))]
        if len(splits) < len(self.members):
            return None
        fronts = _Fronts(front for front, _ in splits)
        return fronts, _Tails((tail for _, tail in splits), fronts.shapes)


class _Fronts(nn.ModuleList):
    """Members' outputs end to end, since a cropped one's differs in shape from a whole one's."""

    def __init__(self, fronts: Iterable[nn.Module]) -> None:
        super().__init__(fronts)
        self.shapes: list[torch.Size] = []

    def forward(self, x: Tensor) -> Tensor:
        parts = [front(x) for front in self]
        self.shapes[:] = (part.shape[1:] for part in parts)
        return torch.cat([part.flatten(1) for part in parts], dim=1)


class _Tails(nn.ModuleList):
    def __init__(self, tails: Iterable[nn.Module], shapes: list[torch.Size]) -> None:
        super().__init__(tails)
        self.shapes = shapes

    def forward(self, hidden: Tensor) -> Tensor:
        parts = hidden.split([shape.numel() for shape in self.shapes], dim=1)
        each = zip(self, parts, self.shapes, strict=True)
        return torch.stack([tail(part.unflatten(1, shape)) for tail, part, shape in each]).mean(0)


def plain_networks(network: nn.Module) -> list[nn.Module]:
    """The networks inside any crop averaging and ensemble."""
    if isinstance(network, Ensemble):
        return [plain for member in network.members for plain in plain_networks(member)]
    return [network.network] if isinstance(network, Cropped) else [network]
