"""The zero-phase filter that ``data.band``, ``data.filter`` and ``data.notch`` describe."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, signal

from eegdl.arrays import Array
from eegdl.errors import InputError

_BUTTERWORTH_ORDER = 4
_NOTCH_QUALITY = 15
_SETTLING_CYCLES = 3
_LONGEST_SETTLING = 600.0


class Filter:
    """``design`` is ``"butterworth"`` (order 4, forwards and backwards) or ``"fir"`` (MNE's).

    ``padding`` is the samples that the recursive part needs to settle.
    """

    def __init__(
        self,
        sfreq: float,
        band: Sequence[float | None] | None,
        notch: Sequence[float] | None,
        design: str,
    ) -> None:
        low, high = _edges(band, sfreq)
        self.sfreq, self.low, self.high, self.notch = sfreq, low, high, tuple(notch or ())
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
        self._gains: dict[int, Array] = {}
        widths = [low, high, *(frequency / _NOTCH_QUALITY for frequency in notch or ())]
        self.padding = round(_SETTLING_CYCLES * sfreq / min(filter(None, widths), default=sfreq))

    @property
    def is_identity(self) -> bool:
        return self.taps is None and self.sections is None

    def fir(self, padded: Array) -> Array:
        """The result is shorter by half the taps at each end."""
        assert self.taps is not None
        taps = self.taps.reshape(*[1] * (padded.ndim - 1), -1)
        return np.asarray(signal.fftconvolve(padded, taps, mode="valid", axes=-1))

    def recursive(self, X: Array, from_rest: bool = False) -> Array:
        """SciPy's ``sosfiltfilt`` without padding, less the state that it solves for each call."""
        assert self.steady_state is not None
        steady = self.steady_state.reshape(-1, *[1] * (X.ndim - 1), 2)
        for _ in range(2):
            state = steady * (0 * X[..., :1] if from_rest else X[..., :1])
            X = signal.sosfilt(self.sections, X, zi=state)[0][..., ::-1]
        return X

    def of_padded(self, X: Array, from_rest: bool = False) -> Array:
        """The whole filter, with a result of the same length whose ends are not to be used."""
        if self.taps is not None:
            half = len(self.taps) // 2
            X = self.fir(np.pad(X, [*[(0, 0)] * (X.ndim - 1), (half, half)]))
        return X if self.sections is None else self.recursive(X, from_rest)

    def of_settled(self, X: Array) -> Array:
        """The recursive part by one FFT in single precision, which is three times as fast.

        The ends wrap around, so ``settling`` samples at each are not to be used.
        """
        size = fft.next_fast_len(X.shape[-1], real=True)
        if size not in self._gains:
            response = signal.sosfreqz(self.sections, 2 * np.pi * fft.rfftfreq(size))[1]
            self._gains[size] = (np.abs(response) ** 2).astype(np.complex64)
        spectrum = fft.rfft(X.astype(np.float32, copy=False), size)
        spectrum *= self._gains[size]
        return np.asarray(fft.irfft(spectrum, size)[..., : X.shape[-1]])

    @cached_property
    def settling(self) -> int:
        """Samples beyond which the rest of a recording no longer changes the result."""
        return self._lag_beyond(1e-4, power=1)

    @cached_property
    def reach(self) -> float:
        """Seconds over which the filter carries a part of the signal that matters.

        That is 99% of the energy of its response. A high-pass spreads little energy, but of the
        slow waves that dominate EEG, so it counts for half a period of its edge.
        """
        slow = 0.5 / self.low if self.low else 0.0
        return max(self._lag_beyond(0.01, power=2) / self.sfreq, slow)

    def _lag_beyond(self, share: float, power: int) -> int:
        size = min(4 * self.padding, round(_LONGEST_SETTLING * self.sfreq))
        size += 0 if self.taps is None else len(self.taps)
        weight = np.abs(self.of_padded(signal.unit_impulse(2 * size + 1, "mid"))[size:]) ** power
        return int((weight[::-1].cumsum() > share * weight.sum()).sum())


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
