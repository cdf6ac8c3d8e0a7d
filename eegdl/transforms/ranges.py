"""The usual range of a decoder's input, and how far other trials lie from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eegdl.arrays import Array, spaced

_MOST_TRIALS = 256
_FEW_TRIALS = 16
# In Hz, a quarter of an octave apart.
EDGES = 2 ** (np.arange(-4, 37) / 4)
_QUANTILES = (0.1, 0.5, 0.9)
# Of the middle channel's size, before any filter. Hum alone can make others 100 times as large.
_DEAD = 1e-3


@dataclass(frozen=True)
class UsualRange:
    """Of each channel in preprocessed trials. ``group`` is whose they are; empty for everyone's.

    ``low``, ``typical`` and ``high`` are quantiles of its deviation within a trial. ``level`` is
    its usual mean, and ``spread`` how far its values stray from that. ``common`` is as
    ``common_share`` gives it. Empty and None stand for not known.
    """

    low: tuple[float, ...]
    typical: tuple[float, ...]
    high: tuple[float, ...]
    level: tuple[float, ...] = ()
    spread: tuple[float, ...] = ()
    common: float | None = None
    group: tuple[str, ...] = ()

    @classmethod
    def of(cls, X: Array, rows: Array, group: tuple[str, ...] = ()) -> Self:
        sample = X[spaced(rows, _MOST_TRIALS)].astype(np.float64)
        sizes, means = np.quantile(sample.std(axis=2), _QUANTILES, axis=0), sample.mean(axis=2)
        level = np.median(means, axis=0)
        spread = np.hypot(sizes[-1], np.quantile(np.abs(means - level), 0.95, axis=0))
        low, typical, high, levels, spreads = (tuple(a.tolist()) for a in (*sizes, level, spread))
        return cls(low, typical, high, levels, spreads, common_share(sample), group)

    @cached_property
    def arrays(self) -> tuple[Array, ...]:
        """``low``, ``high``, ``level`` and ``spread``."""
        return tuple(np.array(each) for each in (self.low, self.high, self.level, self.spread))

    def excess(self, sizes: Array) -> Array:
        """How many times (trials, channels) sizes are too large; below 1, too small; else 1."""
        bound = np.clip(sizes, self.low, self.high)
        return np.asarray(np.divide(sizes, bound, out=np.ones(sizes.shape), where=bound > 0))

    def gain(self, sizes: Array) -> Array:
        """The factor that each trial's channels share, which one bad channel does not move."""
        live = np.array(self.typical) > 0
        return middle(sizes[:, live] / np.array(self.typical)[live])

    def offset(self, means: Array) -> Array:
        """The distance of (trials, channels) means from the usual level, in spreads."""
        if not self.level:
            return np.zeros(means.shape)
        spread = np.maximum(self.spread, np.median(self.spread))
        return np.asarray(np.abs(means - self.level) / np.where(spread > 0, spread, np.inf))


def middle(ratios: Array) -> Array:
    """Each row's median. Of two middle values, the one nearer to 1."""
    ordered, count = np.sort(ratios, axis=1), ratios.shape[1]
    if not count:
        return np.ones(len(ratios))
    return np.asarray(np.clip(1.0, ordered[:, (count - 1) // 2], ordered[:, count // 2]))


def dead_in(X: Array, slack: float = 1) -> Array:
    """(trials, channels): which hold next to nothing, before a reference fills them again."""
    sizes = np.ptp(X, axis=2)
    return np.asarray(sizes <= slack * _DEAD * np.sort(sizes)[:, [(sizes.shape[1] - 1) // 2]])


def common_share(X: Array) -> float | None:
    """The size of the channels' mean, relative to theirs: 0 after an average reference."""
    sample = spaced(X, _FEW_TRIALS).astype(np.float64)
    size = sample.std(axis=2).mean()
    return float(sample.mean(axis=1).std(axis=1).mean() / size) if size > 0 else None


def band_powers(X: Array, sfreq: float) -> Array:
    """The typical channel's power between each two of ``EDGES``; 0 where no frequency falls."""
    sample = spaced(X, _FEW_TRIALS).astype(np.float64)
    sample = np.nan_to_num(sample - sample.mean(axis=2, keepdims=True), posinf=0, neginf=0)
    power = np.abs(np.fft.rfft(sample * np.blackman(X.shape[2]))) ** 2
    hz = np.fft.rfftfreq(X.shape[2], 1 / sfreq)
    return np.histogram(hz, EDGES, weights=np.median(power.mean(axis=0), axis=0))[0]
