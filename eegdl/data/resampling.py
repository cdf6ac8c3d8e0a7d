"""Changing the sampling rate."""

import math
from fractions import Fraction

import numpy as np

from eegdl.arrays import Array


def _ratio(sfreq: float, target: float) -> Fraction:
    return Fraction(target / sfreq).limit_denominator(4096)


def resample(X: Array, sfreq: float, target: float) -> Array:
    """Polyphase resampling along the last axis, to ``round(times * target / sfreq)`` samples."""
    if math.isclose(sfreq, target):
        return X
    from scipy.signal import resample_poly

    ratio = _ratio(sfreq, target)
    # The filter's gain at 0 Hz is not exactly flat, so a large offset would leave a ripple.
    offset = X.mean(axis=-1, keepdims=True)
    result = resample_poly(X - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="line")
    return np.asarray(result[..., : round(X.shape[-1] * target / sfreq)] + offset, dtype=X.dtype)


def resample_within(
    padded: Array,
    n_times: int,
    sfreq: float,
    target: float,
    first: int = 0,
    stop: int | None = None,
) -> Array:
    """Samples ``first`` to ``stop`` at ``target``, of trials of ``n_times`` between two margins.

    Sample 0 falls exactly on the trial's start, wherever that lay in its recording.
    """
    if sfreq == target and (first, stop, padded.shape[-1]) == (0, None, n_times):
        return padded
    ratio, margin = _ratio(sfreq, target), (padded.shape[-1] - n_times) // 2
    stop = round(n_times * target / sfreq) if stop is None else stop
    lead = math.ceil(max(margin, -first / ratio) / ratio.denominator) * ratio.denominator
    short = max(math.ceil(stop / ratio) - n_times - margin, 0)
    if lead > margin or short:
        padded = np.pad(padded, [*[(0, 0)] * (padded.ndim - 1), (lead - margin, short)], "edge")
    start = int(lead * ratio)
    return resample(padded, sfreq, target)[..., start + first : start + stop]
