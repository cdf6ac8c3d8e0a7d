"""A network for SSVEP that starts from the known frequencies, and so needs few trials.

It reads spatially filtered signals at each stimulus's harmonics, just beside them, and in broad
bands, which say how much of that is background. Before any training it picks the stimulus with the
largest amplitude, much as canonical correlation does.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts, check_flag, check_positive
from eegdl.errors import InputError, counted
from eegdl.models.amplitudes import (
    Root,
    Square,
    Standardise,
    equally_loud,
    measured_rows,
    whitening_of,
)
from eegdl.models.fast.filtering import full_precision

# In steps of the spectrum's resolution. A display that runs fast or slow moves the response there.
OFFSETS = (0, -1, 1)
_BAND_EDGES = (4, 8, 13, 20, 30, 45)
_MOST_IN_A_BAND = 32
# The layers with weights for each class learn more slowly than the one that all stimuli share.
OWN_RATE = 0.25
# In standard deviations of what random phases give.
_LOCKED = 2.0
# What a filter has all but removed is not brought back.
_LOWEST_LEVEL = 1e-3


class FlickerNet(nn.Module):
    """Maps (batch, n_chans, n_times) to logits. A class with no frequency, such as rest, is fine.

    Parameters
    ----------
    n_filters : spatial filters, which all frequencies share; at most one a channel.
    harmonics : multiples of each frequency that are read.
    phase : whether to read phases too, as far as the training trials are locked to the event.
    shrinkage : of the whitening behind which the spatial filters are learned.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        classes: Sequence[str],
        frequencies: Mapping[str, float],
        n_filters: int = 8,
        harmonics: int = 3,
        phase: bool = True,
        shrinkage: float = 0.05,
    ) -> None:
        super().__init__()
        check_counts(n_filters=n_filters, harmonics=harmonics)
        check_flag("phase", phase)
        check_positive("shrinkage", shrinkage)
        self.phase, self.shrinkage = phase, shrinkage
        stimuli, shown = _stimuli(classes, frequencies, sfreq)
        if len(classes) != n_outputs:
            raise InputError(
                f"flickernet has {n_outputs} outputs, but {counted(len(classes), 'class name')}. "
                "Pass classes, including those with no frequency."
            )
        step = sfreq / n_times
        multiples = stimuli[:, None] * torch.arange(1, harmonics + 1)
        narrow = (multiples[..., None] + step * torch.tensor(OFFSETS)).flatten()
        bands = _bands(step, sfreq)
        n_filters = min(n_filters, n_chans)
        hertz = torch.cat([narrow, *bands])
        self.front = _Front(n_chans, n_filters, hertz, _basis(hertz / sfreq, n_times))
        self.tail = _Tail(shown, harmonics, n_filters, [len(band) for band in bands])

    def forward(self, x: Tensor) -> Tensor:
        return self.tail(self.front(x))

    def affine_split(self) -> tuple[nn.Module, nn.Module]:
        return self.front, self.tail

    @torch.no_grad()
    def before_fit(self, X: Tensor, y: Tensor) -> None:
        """Measure the background and the locking, unless that was done at these frequencies."""
        front, scales, n_times = self.front, self.front.scales, len(self.front.basis)
        if torch.equal(scales.hertz, front.hertz):
            return
        rows, start = measured_rows(len(X)), (X.shape[2] - n_times) // 2
        x = X[rows].narrow(2, start, n_times).cpu().double()
        z = x @ front.basis.cpu().double()
        if not z.any():
            return
        z = equally_loud(z * _gains(z))
        is_new = not self.tail.norm.num_batches_tracked
        if is_new:
            front.whitening.copy_(whitening_of(z, self.shrinkage))
        whitening, labels = front.whitening.cpu().double(), y[rows].cpu()
        z = whitening @ x @ front.basis.cpu().double()
        scales.gains.copy_(_gains(z))
        scales.hertz.copy_(front.hertz)
        shown = self.tail.shown.cpu().double()
        z = self.tail.at_stimuli(equally_loud(z * _gains(z)))
        own = torch.einsum("ns,ncshp->nchp", shown[labels], z).flatten(2)
        directions = torch.linalg.eigh((own @ own.mT).sum(0))[1].flip(1).T
        if is_new:
            front.spatial.copy_(directions[: len(front.spatial)])
        # Random crops have no phase.
        if self.phase and X.shape[2] == n_times:
            strongest = torch.einsum("c,ncshp->nshp", directions[0], z).contiguous()
            self.tail.locking.fill_(_locking(torch.view_as_complex(strongest), labels, shown))


def _stimuli(
    classes: Sequence[str], frequencies: Mapping[str, float], sfreq: float
) -> tuple[Tensor, Tensor]:
    """The distinct frequencies, and the (classes, stimuli) table of which class shows which."""
    stimuli = sorted({frequencies[name] for name in classes if name in frequencies})
    if not stimuli:
        raise InputError(
            "flickernet needs the flicker frequency of each stimulus. "
            "Set data.frequencies to class names and Hz, such as {left: 10, right: 12}."
        )
    if not 0 < stimuli[0] <= stimuli[-1] < sfreq / 2:
        raise InputError(
            f"The stimuli flicker at {stimuli[0]:g} to {stimuli[-1]:g} Hz, but data at "
            f"{sfreq:g} Hz hold only frequencies between 0 and {sfreq / 2:g} Hz. "
            "Check data.frequencies and data.resample."
        )
    shown = [[float(frequencies.get(name) == hz) for hz in stimuli] for name in classes]
    return torch.tensor(stimuli, dtype=torch.float64), torch.tensor(shown)


def _bands(step: float, sfreq: float) -> list[Tensor]:
    """The frequencies that stand for each broad band."""
    edges = [edge for edge in _BAND_EDGES if edge < sfreq / 2]
    return [
        torch.arange(low, high, max(step, (high - low) / _MOST_IN_A_BAND), dtype=torch.float64)
        for low, high in pairwise(edges)
    ]


def _basis(cycles: Tensor, n_times: int) -> Tensor:
    """(times, 2 * frequencies): a cosine and a sine for so many cycles a sample."""
    times = torch.arange(n_times, dtype=torch.float64)[:, None]
    angles = 2 * math.pi * times * cycles
    waves = torch.stack([angles.cos(), angles.sin()], dim=2)
    waves = (waves * ((cycles > 0) & (cycles < 0.5))[:, None]).flatten(1) / n_times**0.5
    # An offset or a drift would leak into every frequency.
    trend = torch.linalg.qr(torch.cat([torch.ones_like(times), times], dim=1))[0]
    return (waves - trend @ (trend.T @ waves)).float()


def _gains(z: Tensor) -> Tensor:
    """What brings each frequency of (trials, rows, 2 * frequencies) to a power of 1."""
    powers = equally_loud(z).square().mean((0, 1)).view(-1, 2).mean(1)
    lowest = _LOWEST_LEVEL * powers[powers > 0].median()
    return powers.clamp(min=lowest).rsqrt().repeat_interleave(2)


def _locking(responses: Tensor, y: Tensor, shown: Tensor) -> float:
    """The share of the response's power that classmates have in the same phase.

    ``responses`` are complex (trials, stimuli, harmonics).
    """
    locked = excess = total = variance = torch.zeros((), dtype=torch.float64)
    for label, stimulus in shown.nonzero():
        own, others = responses[y == label, stimulus], responses[y != label, stimulus]
        if len(own) < 2 or len(others) == 0:
            continue
        powers, count = own.abs().square(), len(own)
        locked = locked + (own.sum(0).abs().square() - powers.sum(0)).sum()
        variance = variance + (powers.sum(0).square() - powers.square().sum(0)).sum()
        total = total + (count - 1) * powers[:, 0].sum()
        gain = powers.mean(0) - others.abs().square().mean(0)
        excess = excess + count * (count - 1) * gain.sum()
    if shown.sum(0).max() > 1:
        # No class is a background for another of its frequency. Phase may be all that tells them
        # apart, so it need not be significant, and half of all power counts as the whole.
        return float((2 * locked / total.clamp(min=1e-12)).clamp(0, 1))
    if locked <= _LOCKED * variance.sqrt():
        return 0.0
    return float(locked / torch.maximum(excess, locked))


class _Scales(nn.Module):
    """A layer of its own, which fine-tuning to other frequencies replaces."""

    gains: Tensor
    hertz: Tensor

    def __init__(self, n_frequencies: int) -> None:
        super().__init__()
        self.register_buffer("gains", torch.ones(2 * n_frequencies))
        self.register_buffer("hertz", torch.zeros(n_frequencies))


class _Front(nn.Module):
    whitening: Tensor
    hertz: Tensor
    basis: Tensor

    def __init__(self, n_chans: int, n_filters: int, hertz: Tensor, basis: Tensor) -> None:
        super().__init__()
        self.register_buffer("whitening", torch.eye(n_chans))
        self.register_buffer("hertz", hertz.float(), persistent=False)
        self.register_buffer("basis", basis, persistent=False)
        self.spatial = nn.Parameter(torch.eye(n_filters, n_chans))
        self.scales = _Scales(len(hertz))

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channels, times) to (batch, filters, 2 * frequencies)."""
        return self.spatial @ self.whitening @ x @ self.basis * self.scales.gains


class _Places(nn.Module):
    """Reads each spatial filter apart, for classes that no frequency tells from each other."""

    pooling: Tensor

    def __init__(self, pooling: Tensor, n_filters: int, n_classes: int) -> None:
        super().__init__()
        self.register_buffer("pooling", pooling, persistent=False)
        n_sizes = n_filters * pooling.shape[1]
        self.root, self.norm = Root(), Standardise(n_sizes)
        self.dense = nn.Linear(n_sizes, n_classes, bias=False)
        nn.init.zeros_(self.dense.weight)

    def forward(self, squares: Tensor) -> Tensor:
        return self.dense(self.norm(self.root((squares @ self.pooling).flatten(1))))


class _Tail(nn.Module):
    shown: Tensor
    pooling: Tensor
    locking: Tensor

    def __init__(self, shown: Tensor, harmonics: int, n_filters: int, bands: list[int]) -> None:
        super().__init__()
        n_classes, n_stimuli = shown.shape
        self.narrow = n_stimuli, harmonics, len(OFFSETS)
        sizes = [1] * math.prod(self.narrow) + bands
        pooling = torch.block_diag(*(torch.full((2 * size, 1), 0.5 / size) for size in sizes))
        self.register_buffer("shown", shown, persistent=False)
        self.register_buffer("pooling", pooling, persistent=False)
        self.register_buffer("locking", torch.zeros(1))
        self.square, self.root, self.norm = Square(), Root(), Standardise(len(sizes))
        self.shared = nn.Linear(harmonics * len(OFFSETS), 1, bias=False)
        self.dense = nn.Linear(len(sizes), n_classes)
        self.templates = nn.Conv1d(
            n_classes, n_classes, n_filters * harmonics * 2, groups=n_classes, bias=False
        )
        self.places: _Places | None = None
        if len(shown.unique(dim=0)) < n_classes:
            n_narrow = math.prod(self.narrow)
            read = torch.cat([pooling[:, : n_narrow : len(OFFSETS)], pooling[:, n_narrow:]], dim=1)
            self.places = _Places(read, n_filters, n_classes)
        with torch.no_grad():
            self.shared.weight.zero_()[0, :: len(OFFSETS)] = 1 / torch.arange(1, harmonics + 1)
        nn.init.normal_(self.dense.weight, std=0.01)
        nn.init.zeros_(self.dense.bias)
        nn.init.zeros_(self.templates.weight)

    def at_stimuli(self, hidden: Tensor) -> Tensor:
        """(..., 2 * frequencies) to (..., stimuli, harmonics, 2)."""
        narrow = hidden[..., : 2 * math.prod(self.narrow)]
        return narrow.unflatten(-1, (*self.narrow, 2))[..., 0, :]

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = full_precision(hidden)
        squares = self.square(hidden)
        sizes = self.norm(self.root(squares.mean(1) @ self.pooling))
        narrow = sizes[:, : math.prod(self.narrow)].unflatten(1, (self.narrow[0], -1))
        waves = self.shown @ self.at_stimuli(hidden).transpose(1, 2).flatten(2)
        own = self.dense(sizes) + self.locking * self.templates(waves).squeeze(2)
        if self.places is not None:
            own = own + self.places(squares)
        return self.shared(narrow).squeeze(2) @ self.shown.T + OWN_RATE * own
