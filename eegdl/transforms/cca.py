"""Canonical correlation between EEG and sinusoids, for many trials at once.

The canonical correlations of two sets of signals are the singular values of ``A Bᵀ``, where the
rows of ``A`` and ``B`` are orthonormal bases of the centred sets.
"""

from collections.abc import Mapping

import numpy as np

from eegdl.arguments import check_count
from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.transforms.features.numerics import centred, divide

# Directions with a smaller share of the variance are float32 rounding, such as the one that an
# average reference removes.
_RANK_TOLERANCE = 1e-11


def orthonormal_basis(signals: Array) -> Array:
    """Orthonormal rows that span the centred (..., rows, times) signals; spare rows are zero."""
    signals = centred(signals)
    signals = divide(signals, np.linalg.norm(signals, axis=-1, keepdims=True))
    variances, directions = np.linalg.eigh(signals @ signals.mT)
    variances[variances < _RANK_TOLERANCE * variances[..., -1:]] = 0
    return divide(directions, np.sqrt(variances)[..., None, :]).mT @ signals


def reference_basis(frequencies: Array, harmonics: int, sfreq: float, n_times: int) -> Array:
    """A (..., 2 * harmonics, times) basis of sines and cosines for (...) frequencies in Hz.

    Harmonics from the Nyquist frequency up are left out, since they would alias.
    """
    multiples = np.multiply.outer(frequencies, np.arange(1, harmonics + 1))[..., None]
    phases = 2 * np.pi * np.where(multiples < sfreq / 2, multiples, 0) * np.arange(n_times) / sfreq
    return orthonormal_basis(np.concatenate([np.sin(phases), np.cos(phases)], axis=-2))


def canonical_correlations(X: Array, references: Array) -> Array:
    """The largest canonical correlation of every trial with every stimulus: (trials, stimuli).

    ``X`` is (trials, channels, times). ``references`` comes from ``reference_basis`` and is
    (stimuli, rows, times), or (trials, stimuli, rows, times) where each trial has its own.
    """
    stimuli, rows, n_times = references.shape[-3:]
    stacked = references.reshape(*references.shape[:-3], stimuli * rows, n_times)
    products = (stacked @ orthonormal_basis(X).mT).reshape(len(X), stimuli, rows, X.shape[1])
    return np.sqrt(np.linalg.eigvalsh(products @ products.mT)[..., -1].clip(0, 1))


def check_stimuli(
    frequencies: Mapping[str, float], harmonics: int, sfreq: float, n_chans: int, n_times: int
) -> None:
    """Refuse stimuli that correlation with sinusoids cannot tell apart in such trials."""
    check_count("harmonics", harmonics)
    owners: dict[float, str] = {}
    for name, hz in frequencies.items():
        if not 0 < hz < sfreq / 2:
            raise InputError(
                f"Class {name!r} flickers at {hz:g} Hz, but data at {sfreq:g} Hz holds only "
                f"frequencies between 0 and {sfreq / 2:g} Hz. "
                "Check data.frequencies and data.resample."
            )
        if owners.setdefault(hz, name) != name:
            raise InputError(
                f"Classes {owners[hz]!r} and {name!r} both flicker at {hz:g} Hz, and canonical "
                "correlation ignores phase. Check data.frequencies, or use a network on signals."
            )
    if n_times <= n_chans + 2 * harmonics:
        raise InputError(
            f"With {n_times} samples, {n_chans} channels and {harmonics} harmonics every canonical "
            "correlation is 1. Use longer trials, fewer data.channels or fewer harmonics."
        )
