"""Features Reduction for SSVEP (Giugliano 2022): find each flicker's peak, then correlate."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from eegdl.arguments import check_flag, check_positive
from eegdl.arrays import Array
from eegdl.data.axes import Axes
from eegdl.errors import InputError
from eegdl.transforms import cca
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.numerics import POWER_RESOLUTION, as_float32, in_chunks

# Zero padding places a peak to within an eighth of the spectrum's resolution.
_PADDING = 4


class SsvepPeaks(Features):
    """Evidence for each stimulus, even if the display drifts: (trials, stimuli, 3).

    The peak is sought within ``tolerance`` (a fraction) of the stimulus, and at most halfway to
    its neighbours. The columns are the log of the share of power at the peak, the canonical
    correlation with sinusoids at the peak, and, with ``nominal``, that at the stated frequency.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        n_times: int,
        frequencies: Mapping[str, float],
        harmonics: int = 2,
        tolerance: float = 0.1,
        nominal: bool = True,
    ) -> None:
        if not frequencies:
            raise InputError(
                "ssvep-peaks needs the flicker frequency of each stimulus. "
                "Set data.frequencies to class names and Hz, such as {left: 10, right: 12}."
            )
        check_positive("tolerance", tolerance)
        if tolerance >= 1:
            raise InputError(f"tolerance is a fraction below 1 (0.1 is 10%), not {tolerance!r}.")
        check_flag("nominal", nominal)
        # Classes that differ only in phase share one row.
        distinct = {hz: name for name, hz in frequencies.items()}
        stimuli = {name: hz for hz, name in distinct.items()}
        cca.check_stimuli(stimuli, harmonics, sfreq, len(ch_names), n_times)

        stated = np.array(list(distinct), dtype=float)
        self.sfreq, self.harmonics = sfreq, harmonics
        self._n_fft = fft.next_fast_len(_PADDING * n_times, real=True)
        self._bins = _search_bins(stated, tolerance, sfreq / self._n_fft, self._n_fft // 2)
        self._stated = cca.reference_basis(stated, harmonics, sfreq, n_times) if nominal else None
        columns = ("peak power", "peak correlation", "nominal correlation")[: 2 + nominal]
        self.axes = Axes(tuple(f"{hz:g} Hz" for hz in stated), columns, "stimulus", "feature")

    def transform(self, X: Array) -> Array:
        rows = max(_PADDING * X.shape[1], 2 * self.harmonics * len(self._bins))
        return as_float32(in_chunks(self._reduce, X, rows * X.shape[2]))

    def _reduce(self, X: Array) -> Array:
        n_times = X.shape[-1]
        # Whitening stops the rhythm that all channels share from hiding a local response.
        spectra = fft.rfft(cca.orthonormal_basis(X), self._n_fft)
        share = 2 / n_times * (spectra.real**2 + spectra.imag**2).sum(axis=1)
        peaks = np.stack([bins[share[:, bins].argmax(axis=1)] for bins in self._bins], axis=1)

        found, which = np.unique(peaks, return_inverse=True)
        hz = found * self.sfreq / self._n_fft
        references = cca.reference_basis(hz, self.harmonics, self.sfreq, n_times)
        columns = [
            np.log(np.take_along_axis(share, peaks, axis=1).clip(min=POWER_RESOLUTION)),
            cca.canonical_correlations(X, references[which.reshape(peaks.shape)]),
        ]
        if self._stated is not None:
            columns.append(cca.canonical_correlations(X, self._stated))
        return np.stack(columns, axis=-1)


def _search_bins(stated: Array, tolerance: float, bin_width: float, n_bins: int) -> list[Array]:
    """The FFT bins to search for each stimulus; the nearest one if its interval holds none."""
    searched = []
    for hz in stated:
        halfway = (stated + hz) / 2
        low = halfway[stated < hz].max(initial=hz * (1 - tolerance))
        high = halfway[stated > hz].min(initial=hz * (1 + tolerance))
        bins = np.arange(math.ceil(low / bin_width), math.ceil(high / bin_width))
        searched.append((bins if len(bins) else np.array([round(hz / bin_width)])).clip(1, n_bins))
    return searched
