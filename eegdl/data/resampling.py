"""Changing the sampling rate."""

import math
from fractions import Fraction

import numpy as np

from eegdl.arrays import Array


def resample(X: Array, sfreq: float, target: float) -> Array:
    """Polyphase resampling along the last axis, to ``round(times * target / sfreq)`` samples."""
    if math.isclose(sfreq, target):
        return X
    from scipy.signal import resample_poly

    ratio = Fraction(target / sfreq).limit_denominator(4096)
    # The filter's gain at 0 Hz is not exactly flat, so a large offset would leave a ripple.
    offset = X.mean(axis=-1, keepdims=True)
    result = resample_poly(X - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="line")
    return np.asarray(result[..., : round(X.shape[-1] * target / sfreq)] + offset, dtype=X.dtype)
