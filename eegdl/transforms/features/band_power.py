"""Welch band power of every channel."""

from collections.abc import Sequence

import numpy as np

from eegdl.arguments import check_flag
from eegdl.arrays import Array
from eegdl.data.axes import Axes
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.numerics import as_float32, in_chunks, log_power
from eegdl.transforms.features.spectrum import Bands, BandSpectrogram, usable_bands

# Alfeo et al. 2021.
DEFAULT_BANDS: Bands = {
    "theta": (4, 8),
    "alpha": (8, 12),
    "mu": (12, 16),
    "alpha+mu": (8, 16),
    "beta": (16, 30),
    "gamma": (30, 45),
}


class BandPower(Features):
    """``log ∫ PSD(f) df`` over each band: (trials, channels, bands).

    ``bands`` maps names to [low, high] in Hz, ``segment`` is the length of Welch's segments in
    seconds, and without ``log`` the features are powers in the signal's unit squared.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        n_times: int,
        bands: Bands | None = None,
        segment: float = 1.0,
        log: bool = True,
    ) -> None:
        check_flag("log", log)
        bands = usable_bands(bands, DEFAULT_BANDS, sfreq)
        self.log = log
        self.axes = Axes(tuple(ch_names), tuple(bands), "channel", "band")
        self._spectrogram = BandSpectrogram(bands, segment, sfreq, n_times)

    def transform(self, X: Array) -> Array:
        power = in_chunks(lambda chunk: self._spectrogram(chunk).mean(axis=2), X)
        return as_float32(log_power(power) if self.log else power)

    def physical(self, features: Array) -> Array:
        """The power, in the signal's unit squared, that unnormalised ``features`` stand for."""
        features = np.asarray(features, dtype=np.float64)
        return np.exp(features) if self.log else features
