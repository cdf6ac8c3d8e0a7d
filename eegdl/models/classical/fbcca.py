"""SSVEP decoding by filter bank canonical correlation (Chen et al. 2015)."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from eegdl.arguments import check_count
from eegdl.arrays import Array
from eegdl.models.classical.cca import CCA
from eegdl.transforms.features.numerics import centred

_FIRST_EDGE, _EDGE_STEP, _TOP_EDGE = 6.0, 8.0, 90.0
_ORDER, _RIPPLE_DB = 4, 0.5


class FBCCA(CCA):
    """Scores a stimulus by ``Σ (n^-1.25 + 0.25) r_n²`` over its correlations in sub-bands n.

    Sub-band n is a zero-phase Chebyshev I filter from ``8n - 2`` Hz to 90 Hz, or to 90% of the
    Nyquist frequency. Sub-bands that the rate has no room for are left out.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        classes: Sequence[str],
        frequencies: Mapping[str, float],
        harmonics: int = 5,
        subbands: int = 5,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, classes, frequencies, harmonics)
        check_count("subbands", subbands)
        # The first sub-band must pass every stimulus, also those outside the usual range.
        lowest, highest = self.stimuli.min(), self.stimuli.max()
        top = max(min(_TOP_EDGE, 0.45 * sfreq), min(1.1 * highest, (highest + sfreq / 2) / 2))
        later = _FIRST_EDGE + _EDGE_STEP * np.arange(1, subbands)
        edges = [min(_FIRST_EDGE, 0.75 * lowest), *later[later <= top - _EDGE_STEP]]
        self.filters = [
            signal.cheby1(_ORDER, _RIPPLE_DB, [low, top], "bandpass", fs=sfreq, output="sos")
            for low in edges
        ]
        self.weights = np.arange(1, len(edges) + 1) ** -1.25 + 0.25
        self._padding = min(n_times - 1, round(sfreq / 2))

    def scores(self, X: Array) -> Array:
        signals = centred(X)
        total = np.zeros((len(X), len(self.stimuli)))
        for weight, sos in zip(self.weights, self.filters, strict=True):
            total += weight * super().scores(signal.sosfiltfilt(sos, signals, padlen=self._padding))
        return total
