"""Random changes to a training batch that leave its labels true."""

import math
import re
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from eegdl.data.channels import has_channels, match_channels, positions
from eegdl.errors import InputError, check_choice, listing

_LARGEST = {
    "superpose": 1,
    "gain": 2,
    "segments": 64,
    "mirror": 1,
    "channel_mask": 0.9,
    "frequency_mask": 0.9,
}
_OTHER_SIDE = {"left": "right", "right": "left"}


class Augmentation:
    """Applies the changes whose strength is above zero to (batch, channels, times).

    superpose
        ``cos(a) x + sin(a) x'`` with another trial ``x'`` of the class, and ``a`` up to this
        share of a right angle. The result has the class's power and covariance.
    gain
        standard deviation of a log gain for each trial.
    segments
        rebuilds a trial from this many pieces, each from any trial of the class.
    mirror
        chance of swapping the hemispheres, and with them classes named left and right.
    channel_mask, frequency_mask
        the share of channels, or the widest share of the spectrum, that is silenced.
    """

    def __init__(
        self,
        strengths: Mapping[str, float],
        ch_names: Sequence[str] = (),
        classes: Sequence[str] = (),
    ) -> None:
        for name, strength in strengths.items():
            check_choice("augmentation", name, _LARGEST)
            if not 0 <= strength <= _LARGEST[name]:
                raise InputError(f"optim.augment.{name} must be from 0 to {_LARGEST[name]}.")
        self.strengths = {name: strengths[name] for name in _LARGEST if strengths.get(name)}
        if "mirror" in self.strengths:
            self.channels, self.classes = _mirrored_channels(ch_names), _mirrored_classes(classes)

    def __call__(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if not self.strengths:
            return x, y
        # Around each channel's level, which is not zero after min-max scaling.
        level = x.mean((0, 2), keepdim=True)
        x = x - level
        for name, strength in self.strengths.items():
            if name == "mirror":
                swapped = _uniform(x) < strength
                x = torch.where(swapped, x[:, self.channels], x)
                y = torch.where(swapped.flatten(), y.new_tensor(self.classes)[y], y)
            else:
                x = _CHANGES[name](x, y, strength)
        return x + level, y


def _uniform(x: Tensor, n_chans: int = 1) -> Tensor:
    return torch.rand(len(x), n_chans, 1, device=x.device, dtype=x.dtype)


def _superpose(x: Tensor, y: Tensor, strength: float) -> Tensor:
    classmates = (y[:, None] == y).fill_diagonal_(False)
    partner = (torch.rand(classmates.shape, device=x.device) * classmates).argmax(1)
    angle = _uniform(x) * (strength * math.pi / 2) * classmates.any(1)[:, None, None]
    return x.index_select(0, partner).mul_(angle.sin()).addcmul_(x, angle.cos())


def _gain(x: Tensor, y: Tensor, strength: float) -> Tensor:
    return x * (strength * torch.randn_like(x[:, :1, :1])).exp()


def _segments(x: Tensor, y: Tensor, strength: float) -> Tensor:
    pieces = x.tensor_split(max(round(strength), 1), dim=2)
    donors = torch.multinomial((y[:, None] == y).float(), len(pieces), replacement=True)
    return torch.cat([piece[rows] for piece, rows in zip(pieces, donors.T, strict=True)], dim=2)


def _channel_mask(x: Tensor, y: Tensor, strength: float) -> Tensor:
    return x * (_uniform(x, x.shape[1]) >= strength)


def _frequency_mask(x: Tensor, y: Tensor, strength: float) -> Tensor:
    spectrum = torch.fft.rfft(x.float())
    place = torch.linspace(0, 1, spectrum.shape[2], device=x.device)
    kept = (place - _uniform(x)).abs() >= _uniform(x) * strength / 2
    return torch.fft.irfft(spectrum * kept, x.shape[2]).to(x.dtype)


_CHANGES = {
    "superpose": _superpose,
    "gain": _gain,
    "segments": _segments,
    "channel_mask": _channel_mask,
    "frequency_mask": _frequency_mask,
}


def _mirrored_channels(names: Sequence[str]) -> list[int]:
    """Odd numbers are on the left, and each faces the next even one."""
    twins = [
        re.sub(r"[0-9]+", lambda n: str(int(n[0]) - 1 + 2 * (int(n[0]) % 2)), name)
        for name in names
    ]
    lonely = [
        name for name, twin in zip(names, twins, strict=True) if not has_channels([twin], names)
    ]
    if lonely or positions(names) is None:
        raise InputError(
            "optim.augment.mirror needs 10-05 electrodes in left and right pairs, "
            f"which these are not: {listing(lonely or names)}."
        )
    return match_channels(twins, names, "the data")


def _mirrored_classes(classes: Sequence[str]) -> list[int]:
    names = [name.casefold() for name in classes]
    twins = [re.sub("left|right", lambda side: _OTHER_SIDE[side[0]], name) for name in names]
    if lonely := [name for name, twin in zip(classes, twins, strict=True) if twin not in names]:
        raise InputError(
            f"optim.augment.mirror has no class for the mirror image of {listing(lonely)}."
        )
    return [names.index(twin) for twin in twins]
