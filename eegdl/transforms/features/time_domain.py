"""Hjorth's parameters, sample entropy, standard deviation and total power of every channel."""

from collections.abc import Sequence

import numpy as np

from eegdl.arrays import Array
from eegdl.data.axes import Axes
from eegdl.errors import InputError
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.numerics import as_float32, centred, divide, in_chunks

_COLUMNS = ("activity", "mobility", "complexity", "sample entropy", "std", "total power")
_TOLERANCE = 0.2
_FEWEST_SAMPLES = 4
# Sample entropy passes over its signals once a lag, so they should stay in the processor's cache.
_CACHED_VALUES = 2**16


class TimeDomain(Features):
    """Six statistics of each channel x: (trials, channels, 6).

    Activity is ``var(x)``, mobility ``std(Δx) / std(x)``, complexity
    ``mobility(Δx) / mobility(x)`` and total power ``Σ x²``. Ratios are 0 for a flat channel.
    """

    def __init__(self, ch_names: Sequence[str], n_times: int) -> None:
        if n_times < _FEWEST_SAMPLES:
            raise InputError(
                f"time-domain features need trials of at least {_FEWEST_SAMPLES} samples, "
                f"and these have {n_times}."
            )
        self.axes = Axes(tuple(ch_names), _COLUMNS, "channel", "feature")

    def transform(self, X: Array) -> Array:
        return as_float32(in_chunks(_statistics, X))


def _statistics(X: Array) -> Array:
    signals = centred(X)
    std, slope, curvature = (np.diff(signals, order).std(axis=-1) for order in range(3))
    mobility = divide(slope, std)
    complexity = divide(divide(curvature, slope), mobility)
    standard = divide(signals, std[..., None]).reshape(-1, X.shape[-1])
    blocks = np.array_split(standard, min(len(standard), 1 + standard.size // _CACHED_VALUES))
    entropy = np.concatenate([_sample_entropy(block) for block in blocks]).reshape(std.shape)
    total = np.square(X, dtype=np.float64).sum(axis=-1)
    return np.stack([std**2, mobility, complexity, entropy, std, total], axis=-1)


def _sample_entropy(signals: Array) -> Array:
    """``log(B / A)`` of standardised (signals, times).

    B counts the pairs of places where two successive samples agree within the tolerance, and A
    those where the third agrees too. With no such pair it is the largest value that can be
    measured, the log of the number of pairs.
    """
    signals = signals.astype(np.float32)
    places = signals.shape[1] - 2
    of_two, of_three = np.zeros((2, len(signals)))
    for lag in range(1, places):
        close = np.abs(signals[:, lag:] - signals[:, :-lag]) <= _TOLERANCE
        two = close[:, :-2] & close[:, 1:-1]
        of_two += _count(two)
        of_three += _count(two & close[:, 2:])
    pairs = places * (places - 1) / 2
    return np.log(np.where(of_three > 0, divide(of_two, of_three), pairs))


def _count(flags: Array) -> Array:
    # Several times as fast as summing the booleans.
    return np.bitwise_count(np.packbits(flags, axis=1)).sum(axis=1)
