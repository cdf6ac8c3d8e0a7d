"""Whether classes differ in their waveform after the event, in the power of rhythms, or in both.

Each is a permutation test on the training trials. Its statistic is the largest of many regions'
class differences, so a response at one electrode is found as well as one at all of them.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import fft

from eegdl.arrays import Array, spaced
from eegdl.data.trials import Trials

Paradigm = Literal["induced", "evoked", "both"]

# A difference counts if it beats them all, which is p = 0.01.
_PERMUTATIONS = 99
_MOST_VALUES = 2**23
_FEWEST_KEPT = 200
_BAND_EDGES = (2, 4, 8, 13, 20, 30, 45, 64)
_NARROW = 3
# With no difference found, trials this brief go by the stronger hint, and longer ones are rhythms.
_BRIEF_SECONDS = 1.25
# In standard deviations beyond what chance gives.
_CLEAR = 3.0


def find_paradigm(trials: Trials, rows: Array, with_level: bool = False) -> Paradigm:
    """Reads nothing but ``rows``.

    ``with_level`` counts a trial's mean as part of its waveform. That suits cued trials, but
    between people or recordings it is their electrodes' offset.
    """
    edges = np.unique(np.minimum(np.multiply(_BAND_EDGES, 2 * trials.duration), trials.X.shape[2]))
    edges = np.unique(edges.astype(int)[edges >= 2]) - 1
    if len(edges) == 0:
        return "induced"
    rows = _enough(trials, rows, _MOST_VALUES // (trials.X.shape[1] * edges[-1]))
    _, first, trial = np.unique(trials.trial[rows], return_index=True, return_inverse=True)
    labels = np.unique(trials.y[rows], return_inverse=True)[1]
    if labels.max() == 0 or np.bincount(labels[first]).min() < 2:
        return "induced"
    # Cosines, since a drift leaks into every Fourier coefficient. The first is the trial's mean.
    waves = np.concatenate(
        [
            fft.dct(trials.X[each])[..., : edges[-1] + 1].astype(np.float32)
            for each in np.array_split(rows, -(-len(rows) // 256))
        ]
    )
    waves /= max(float(np.abs(waves).max()), np.finfo(np.float32).tiny)
    shapes = _by_trial(waves if with_level else waves[..., 1:], trial)
    evoked, is_evoked = _difference(shapes, labels[first], lambda each: _in_regions(each, edges))
    if not is_evoked and trials.duration > _BRIEF_SECONDS:
        return "induced"
    power = np.log(_by_trial(_band_power(waves[..., 1:], labels, edges), trial) + 1e-30)
    induced, is_induced = _difference(power, labels[first], _with_sums_over_channels)
    if is_evoked and evoked >= _CLEAR:
        return "both" if is_induced and induced >= _CLEAR else "evoked"
    if is_induced and induced > evoked:
        return "induced"
    # A weak hint must not cost long trials their crops.
    if trials.duration > _BRIEF_SECONDS:
        return "both"
    return "evoked" if evoked > induced else "induced"


def _enough(trials: Trials, rows: Array, most: int) -> Array:
    """Rows spread over the recording, with as many of a rare class as of a common one."""
    y = trials.y[rows]
    classes = np.unique(y)
    each = max(max(most, _FEWEST_KEPT) // len(classes), 8)
    return np.concatenate([spaced(rows[y == label], each) for label in classes])


def _by_trial(values: Array, trial: Array) -> Array:
    """The mean of each trial's windows, which are not independent."""
    order = np.argsort(trial, kind="stable")
    starts = np.flatnonzero(np.diff(trial[order], prepend=-1))
    if len(starts) == len(trial):
        return values[order]
    return np.add.reduceat(values[order], starts) / np.bincount(trial)[:, None, None].astype("f4")


def _band_power(waves: Array, labels: Array, edges: Array) -> Array:
    """Of what is left without each class's own waveform, which has power too."""
    power = np.empty((*waves.shape[:2], len(edges)), np.float32)
    for label in range(labels.max() + 1):
        own = waves[labels == label]
        squares = (own - own.mean(0)) ** 2 * (len(own) / (len(own) - 1))
        power[labels == label] = np.add.reduceat(squares, np.r_[0, edges[:-1]], axis=2)
    return power


def _difference(values: Array, y: Array, regions: Callable[[Array], Array]) -> tuple[float, bool]:
    """How far the classes' means of (trials, channels, columns) differ, and if beyond chance."""
    rng = np.random.default_rng(0)
    labellings = np.stack([y, *(rng.permutation(y) for _ in range(_PERMUTATIONS))])
    centred = (values - values.mean(0)).reshape(len(y), -1).astype(np.float32)
    squares = centred**2
    chi2, weighted, weights = np.zeros((3, len(labellings), centred.shape[1]), np.float32)
    # As in Welch's test, each class by its own spread: a louder one must not seem to have a mean.
    for label in range(y.max() + 1):
        inside, count = (labellings == label).astype(np.float32), float((y == label).sum())
        mean, weight = inside @ centred / count, count**2 / (inside @ squares + 1e-20)
        chi2 += weight * mean**2
        weighted += weight * mean
        weights += weight
    chi2 = np.maximum(chi2 - weighted**2 / weights, 0)
    # Cube roots of such sums are about normal, which makes small and large regions comparable.
    sums = np.cbrt(regions(chi2.reshape(-1, *values.shape[1:])))
    spread = sums.std(0)
    # The true labels count among the others here, or they would stand out by chance too often.
    largest = ((sums - sums.mean(0)) / np.where(spread > 1e-6, spread, np.inf)).max(1)
    size = ((sums[0] - sums[1:].mean(0)) / np.maximum(sums[1:].std(0), 1e-3)).max()
    return float(size - np.median(largest[1:])), bool(largest[0] > largest[1:].max())


def _in_regions(chi2: Array, edges: Array) -> Array:
    """Sums below each band edge, for waves, and over a few neighbours, for steady responses."""
    running = chi2.cumsum(2)
    narrow = running[..., _NARROW:] - running[..., :-_NARROW]
    regions = [running[..., edges - 1], running[..., :_NARROW], narrow]
    return _with_sums_over_channels(np.concatenate(regions, axis=2))


def _with_sums_over_channels(chi2: Array) -> Array:
    return np.concatenate([chi2, chi2.sum(1, keepdims=True)], axis=1).reshape(len(chi2), -1)
