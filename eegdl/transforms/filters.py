"""Zero-phase band-pass and notch filters for short, separate trials."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from eegdl.arrays import Array
from eegdl.errors import InputError

_BUTTERWORTH_ORDER = 4
_NOTCH_QUALITY = 15
_SETTLING_CYCLES = 3


class Filter:
    """Filters along the last axis, with each end extended by its point reflection.

    ``design`` is ``"butterworth"`` (order 4, run forwards and backwards) or ``"fir"`` (MNE's
    default windowed design).
    """

    def __init__(
        self,
        sfreq: float,
        band: Sequence[float | None] | None,
        notch: Sequence[float] | None,
        design: str,
    ) -> None:
        low, high = _edges(band, sfreq)
        sections, self.taps = [], None
        if design == "fir" and (low or high):
            from mne.filter import create_filter

            self.taps = create_filter(None, sfreq, low, high, verbose="error")
        elif low or high:
            kind = "bandpass" if low and high else "highpass" if low else "lowpass"
            edges = [low, high] if low and high else low or high
            sections.append(signal.butter(_BUTTERWORTH_ORDER, edges, kind, fs=sfreq, output="sos"))
        for frequency in notch or ():
            if not 0 < frequency < sfreq / 2:
                raise InputError(f"data.notch is {frequency:g} Hz, outside 0 to {sfreq / 2:g} Hz.")
            sections.append(signal.tf2sos(*signal.iirnotch(frequency, _NOTCH_QUALITY, fs=sfreq)))
        self.sections = np.concatenate(sections) if sections else None
        self.steady_state = signal.sosfilt_zi(self.sections) if sections else None
        widths = [low, high, *(frequency / _NOTCH_QUALITY for frequency in notch or ())]
        self.padding = round(_SETTLING_CYCLES * sfreq / min(filter(None, widths), default=sfreq))

    def __call__(self, X: Array) -> Array:
        if self.taps is not None:
            padded = _extend(X, len(self.taps) // 2)
            X = signal.fftconvolve(padded, self.taps[None, None], mode="valid", axes=-1)
        if self.steady_state is not None:
            # scipy.signal.sosfiltfilt, less the steady state that it solves for on every call.
            padding = min(self.padding, X.shape[-1] - 1)
            X = _extend(X, padding)
            for _ in range(2):
                state = self.steady_state[:, None, None] * X[..., :1]
                X = signal.sosfilt(self.sections, X, zi=state)[0][..., ::-1]
            X = X[..., padding : X.shape[-1] - padding]
        return X


def _extend(X: Array, size: int) -> Array:
    X = X.astype(np.float64, copy=False)
    if size >= X.shape[-1]:
        return np.pad(X, [(0, 0), (0, 0), (size, size)], mode="reflect", reflect_type="odd")
    before = 2 * X[..., :1] - X[..., size:0:-1]
    after = 2 * X[..., -1:] - X[..., -2 : -size - 2 : -1]
    return np.concatenate([before, X, after], axis=-1)


def _edges(band: Sequence[float | None] | None, sfreq: float) -> tuple[float | None, float | None]:
    if band is None:
        return None, None
    if len(band) != 2:
        raise InputError(f"data.band needs a low and a high edge, such as [8, 40], not {band}.")
    low, high = band[0] or None, band[1]
    edges = [0, *(edge for edge in (low, high) if edge is not None), sfreq / 2]
    if not (np.diff(edges) > 0).all():
        raise InputError(
            f"data.band is {list(band)}, but its edges must rise and lie between 0 and "
            f"{sfreq / 2:g} Hz (half the rate). Use null for an open side."
        )
    return low, high
