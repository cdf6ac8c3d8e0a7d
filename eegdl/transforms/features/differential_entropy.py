"""Differential entropy of every channel in frequency bands."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded

from eegdl.arguments import check_positive
from eegdl.arrays import Array
from eegdl.data.axes import Axes
from eegdl.errors import InputError
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.numerics import as_float32, in_chunks, log_power
from eegdl.transforms.features.spectrum import Bands, BandSpectrogram, usable_bands

# The bands of the SEED data set, with the gaps between its whole-Hz bins closed.
DEFAULT_BANDS: Bands = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 14),
    "beta": (14, 31),
    "gamma": (31, 50),
}
_LOG_2_PI_E = np.log(2 * np.pi * np.e)


class DifferentialEntropy(Features):
    """``½ log(2πe P)``, the entropy of a Gaussian of band power P: (trials, channels, bands).

    With ``smoothing``, a time constant in seconds, the entropy of each segment is taken as a
    noisy reading of a linear dynamical system, and the feature is the smoothed state at the
    middle of the trial. (The mean of the smoothed states would equal that of the readings.)
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        n_times: int,
        bands: Bands | None = None,
        segment: float = 1.0,
        smoothing: float | None = None,
    ) -> None:
        bands = usable_bands(bands, DEFAULT_BANDS, sfreq)
        self.axes = Axes(tuple(ch_names), tuple(bands), "channel", "band")
        self._spectrogram = BandSpectrogram(bands, segment, sfreq, n_times)
        self._smoother: Array | None = None
        if smoothing is not None:
            check_positive("smoothing (a time constant in seconds)", smoothing)
            if self._spectrogram.n_segments < 2:
                raise InputError(
                    f"smoothing needs several segments, but a trial of {n_times / sfreq:g} s holds "
                    f"one of {segment:g} s. Use longer trials or a shorter segment."
                )
            steps = smoothing * sfreq / self._spectrogram.step
            self._smoother = _middle_state_weights(self._spectrogram.n_segments, steps**2)

    def transform(self, X: Array) -> Array:
        return as_float32((_LOG_2_PI_E + in_chunks(self._log_power, X)) / 2)

    def physical(self, features: Array) -> Array:
        """The power, in the signal's unit squared, that unnormalised ``features`` stand for."""
        return np.exp(2 * np.asarray(features, dtype=np.float64) - _LOG_2_PI_E)

    def _log_power(self, X: Array) -> Array:
        power = self._spectrogram(X)
        if self._smoother is None:
            return log_power(power.mean(axis=2))
        return self._smoother @ log_power(power)


def _middle_state_weights(n: int, noise_ratio: float) -> Array:
    """How the Kalman smoother of a random walk weighs n readings for the middle state.

    With a flat prior the smoothed states solve ``(I + λ DᵀD) s = readings``, where D takes
    differences and λ is the variance of a reading's noise over that of a step.
    """
    banded = np.stack([np.full(n, -noise_ratio), np.full(n, 1 + 2 * noise_ratio)])
    banded[1, [0, -1]] -= noise_ratio
    middle = np.bincount([(n - 1) // 2, n // 2], minlength=n) / 2
    return solveh_banded(banded, middle)
