"""A summary of the training inputs, from which explanations draw baselines and noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegdl.arrays import Array, spaced

_MOST_TRIALS = 512


@dataclass(frozen=True)
class Reference:
    """The mean input, and the spread around it: of each feature, or of each channel's spectrum."""

    mean: Array
    spread: Array
    is_signal: bool

    @classmethod
    def of(cls, X: Array, is_signal: bool) -> Self:
        sample = spaced(X, _MOST_TRIALS)
        mean = sample.mean(axis=0)
        power = np.zeros(())
        for x in sample:
            power = (
                power + np.abs(np.fft.rfft(x - mean, norm="ortho") if is_signal else x - mean) ** 2
            )
        return cls(mean, np.sqrt(power / len(sample)).astype(np.float32), is_signal)

    def draw(self, count: int, seed: int) -> Array:
        """Gaussian inputs with this mean and spread, which say nothing of the class."""
        white = np.random.default_rng(seed).standard_normal((count, *self.mean.shape))
        if self.is_signal:
            noise = np.fft.irfft(np.fft.rfft(white) * self.spread, self.mean.shape[-1])
        else:
            noise = white * self.spread
        return np.asarray(self.mean + noise, dtype=np.float32)
