"""Euclidean alignment band by band.

One whitening of all frequencies is set by the strongest, and leaves the others as different
between people as before. So each band gets its own, which also brings its power to a level that
everyone shares. The bands overlap as triangles around their centres, so the filter is smooth and
brief.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from eegdl.arrays import Array

_CENTRES = (0, 5, 10, 16, 24, 35, 55)
# The share of a band's mean variance that each direction is given at least.
_SHRINKAGE = 0.01


def centres_at(sfreq: float) -> Array:
    """As shares of the Nyquist frequency, which is the last."""
    return np.array([*(2 * hz / sfreq for hz in _CENTRES if hz < 0.4 * sfreq), 1.0])


def band_weights(centres: Array, n_times: int) -> Array:
    """(bands, times): each band's share of each cosine coefficient."""
    places = np.arange(n_times) / n_times
    return np.array([np.interp(places, centres, row) for row in np.eye(len(centres))], np.float32)


def _bands(centres: Array, n_times: int) -> Iterator[tuple[slice, Array]]:
    for weights in band_weights(centres, n_times):
        inside = np.flatnonzero(weights)
        span = slice(inside[0], inside[-1] + 1) if len(inside) else slice(0)
        yield span, weights[span]


@dataclass(frozen=True)
class BandCovariances:
    """(bands, channels, channels), and how many independent values each rests on."""

    matrices: Array
    counts: Array

    @classmethod
    def of(cls, chunks: Iterable[Array], centres: Array) -> "BandCovariances":
        sums, counts = np.zeros((len(centres), 1, 1)), np.zeros(len(centres))
        for X in chunks:
            waves = fft.dct(X, norm="ortho")
            own = np.empty((len(centres), X.shape[1], X.shape[1]))
            for band, (span, weights) in enumerate(_bands(centres, X.shape[2])):
                inside = waves[..., span]
                own[band] = np.tensordot(inside * weights, inside, ((0, 2), (0, 2)))
                counts[band] += len(X) * weights.sum()
            sums = sums + own
        return cls(sums / np.maximum(counts, 1e-9)[:, None, None], counts)

    @property
    def levels(self) -> Array:
        return np.asarray(np.einsum("bcc->b", self.matrices) / self.matrices.shape[1])

    def whitening(self, levels: Array) -> Array:
        """Matrices that leave each band with uncorrelated channels of these powers."""
        own, n_chans = self.levels, self.matrices.shape[1]
        values, vectors = np.linalg.eigh(self.matrices)
        # A few trials cannot measure every direction, and are then left nearly as they are.
        share = np.maximum(n_chans / (n_chans + self.counts), _SHRINKAGE)[:, None]
        values = (1 - share) * values + share * own[:, None]
        is_measured = (own > 0) & (levels > 0)
        gains = np.ones_like(values)
        gains[is_measured] = np.sqrt(levels[is_measured, None] / values[is_measured])
        return np.asarray(vectors * gains[:, None] @ vectors.mT, np.float32)


def mix_bands(X: Array, matrices: Array, centres: Array) -> Array:
    waves = fft.dct(X, norm="ortho")
    mixed = np.zeros_like(waves)
    for matrix, (span, weights) in zip(matrices, _bands(centres, X.shape[-1]), strict=True):
        mixed[..., span] += matrix @ (waves[..., span] * weights)
    return np.asarray(fft.idct(mixed, norm="ortho"))


def unmix_bands(X: Array, matrices: Array, centres: Array) -> Array:
    each = np.einsum("bt,bcd->tcd", band_weights(centres, X.shape[-1]), matrices)
    waves = np.einsum("tcd,...dt->...ct", np.linalg.inv(each), fft.dct(X, norm="ortho"))
    return np.asarray(fft.idct(waves, norm="ortho"))
