"""Arithmetic that stays finite at any scale of the signal, and within bounded memory."""

from collections.abc import Callable

import numpy as np

from eegdl.arrays import Array

_CHUNK_VALUES = 2**20
_FLOAT32 = np.finfo(np.float32)

# The ratio of two powers below which the weaker is lost in the float32 rounding of the stronger.
POWER_RESOLUTION = float(_FLOAT32.eps) ** 2


def in_chunks(function: Callable[[Array], Array], X: Array, values_per_trial: int = 0) -> Array:
    """``function`` of a few trials at a time. ``values_per_trial`` sizes its largest array."""
    step = max(1, _CHUNK_VALUES // max(values_per_trial, X[:1].size, 1))
    if not len(X):
        return function(np.zeros((1, *X.shape[1:]), X.dtype))[:0]
    return np.concatenate([function(X[start : start + step]) for start in range(0, len(X), step)])


def centred(signals: Array) -> Array:
    """A float64 copy without the mean of the last axis, in which flat signals are exactly 0."""
    shifted = np.subtract(signals, signals[..., :1], dtype=np.float64)
    shifted -= shifted.mean(axis=-1, keepdims=True)
    return shifted


def divide(numerator: Array, denominator: Array) -> Array:
    """The quotient, and 0 where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def log_power(power: Array) -> Array:
    """The natural log of (trials, ...) powers, floored relative to each trial's strongest."""
    strongest = power.max(axis=tuple(range(1, power.ndim)), keepdims=True)
    floor = np.where(strongest > 0, POWER_RESOLUTION * strongest, _FLOAT32.tiny)
    return np.log(np.maximum(power, floor))


def as_float32(features: Array) -> Array:
    return features.clip(_FLOAT32.min, _FLOAT32.max).astype(np.float32)
