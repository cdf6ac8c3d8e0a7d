"""Power in named frequency bands, from overlapping Hann-windowed segments."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, signal

from eegdl.arguments import check_positive
from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.transforms.features.numerics import centred

Bands = Mapping[str, Sequence[float]]

_STEPS_PER_SEGMENT = 4
_FEWEST_SAMPLES = 4


def usable_bands(bands: Bands | None, defaults: Bands, sfreq: float) -> Bands:
    """The user's bands, checked, or else those defaults that start below the Nyquist frequency."""
    nyquist = sfreq / 2
    if bands is None:
        bands = {name: edges for name, edges in defaults.items() if edges[0] < nyquist} or defaults
    if not isinstance(bands, Mapping) or not bands:
        raise InputError(
            f"bands must map names to [low, high] in Hz, such as {{alpha: [8, 12]}}, not {bands!r}."
        )
    for name, edges in bands.items():
        values = np.asarray(edges)
        numbers = values.shape == (2,) and values.dtype.kind in "iuf"
        if not (numbers and 0 <= values[0] < values[1]):
            raise InputError(
                f"Band {name!r} must be [low, high] in Hz with 0 <= low < high, not {edges!r}."
            )
        if values[0] >= nyquist:
            raise InputError(
                f"Band {name!r} starts at {values[0]:g} Hz, but data at {sfreq:g} Hz holds nothing "
                f"above {nyquist:g} Hz. Leave the band out, or raise data.resample."
            )
    return {str(name): edges for name, edges in bands.items()}


class BandSpectrogram:
    """Band power of segments that overlap by 75%. Their mean is Welch's estimate."""

    def __init__(self, bands: Bands, segment: float, sfreq: float, n_times: int) -> None:
        check_positive("segment", segment)
        length = min(n_times, round(segment * sfreq))
        if length < _FEWEST_SAMPLES:
            raise InputError(
                f"A spectrum needs at least {_FEWEST_SAMPLES} samples, and a segment has {length}. "
                "Use longer trials or a longer segment (it is in seconds)."
            )
        self.step = math.ceil(length / _STEPS_PER_SEGMENT)
        self.n_segments = (n_times - length) // self.step + 1
        self._taper = signal.get_window("hann", length)

        # A bin counts by the width it shares with the band, so no band is empty however short the
        # segment, and adjacent bands add up. The half bins at 0 Hz and Nyquist come out right too.
        centres, half = fft.rfftfreq(length, 1 / sfreq)[:, None], sfreq / length / 2
        low, high = np.array(list(bands.values()), dtype=float).clip(max=sfreq / 2).T
        shared = (np.minimum(centres + half, high) - np.maximum(centres - half, low)).clip(min=0)
        self._weights = 2 * shared / (sfreq * np.sum(self._taper**2))

    def __call__(self, X: Array) -> Array:
        """(trials, channels, times) to (trials, channels, segments, bands)."""
        windows = np.lib.stride_tricks.sliding_window_view(X, len(self._taper), axis=-1)
        spectra = fft.rfft(centred(windows[..., :: self.step, :]) * self._taper)
        return (spectra.real**2 + spectra.imag**2) @ self._weights
