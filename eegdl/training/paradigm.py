"""Whether classes differ in their waveform after the event, in the power of rhythms, or in both.

Each is a permutation test on the training trials. Its statistic is the largest of many regions'
class differences, so a response at one electrode is found as well as one at all of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft

from eegdl.arrays import Array, spaced
from eegdl.data.trials import Trials
from eegdl.evaluation.design.units import Design

Paradigm = Literal["induced", "evoked", "both"]


class Finding(NamedTuple):
    """``is_clear`` says that a waveform was found beyond chance, and not merely guessed at.

    ``is_level`` says that it lies in the trials' means alone.
    """

    paradigm: Paradigm
    is_clear: bool = False
    is_level: bool = False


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


def find_paradigm(design: Design, trials: Trials, rows: Array) -> Finding:
    """Reads nothing but ``rows``."""
    if design.level == "trial":
        return _find(trials, rows, trials.trial, with_level=True)
    if design.level != "block" and trials.offset.any():
        # Windows of whole recordings have no event to be locked to.
        return Finding("induced")
    # Between people or recordings, a trial's mean is their electrodes' offset.
    found = _find(trials, rows, design.unit, with_level=False)
    if found.is_clear:
        return found
    # A few units can show nothing beyond chance, but their trials still tell which recipe suits.
    return Finding(_find(trials, rows, trials.trial, with_level=False).paradigm)


def _find(trials: Trials, rows: Array, units: Array, with_level: bool) -> Finding:
    edges = np.unique(np.minimum(np.multiply(_BAND_EDGES, 2 * trials.duration), trials.X.shape[2]))
    edges = np.unique(edges.astype(int)[edges >= 2]) - 1
    if len(edges) == 0:
        return Finding("induced")
    rows = _enough(trials, rows, _MOST_VALUES // (trials.X.shape[1] * edges[-1]))
    _, first, unit = np.unique(units[rows], return_index=True, return_inverse=True)
    labels = np.unique(trials.y[rows], return_inverse=True)[1]
    if labels.max() == 0 or np.bincount(labels[first]).min() < 2:
        return Finding("induced")
    # Cosines, since a drift leaks into every Fourier coefficient. The first is the trial's mean.
    waves = np.concatenate(
        [
            fft.dct(trials.X[each])[..., : edges[-1] + 1].astype(np.float32)
            for each in np.array_split(rows, -(-len(rows) // 256))
        ]
    )
    waves /= max(float(np.abs(waves).max()), np.finfo(np.float32).tiny)
    y, means, regions = labels[first], _by_unit(waves, unit), partial(_in_regions, edges=edges)
    evoked, is_evoked = _difference(means[..., 1:], y, regions)
    is_level = False
    if with_level and not is_evoked:
        level, is_level = _difference(means[..., :1], y, _with_sums_over_channels)
        if is_level := is_level and level >= _CLEAR:
            evoked, is_evoked = level, True
    if not is_evoked and trials.duration > _BRIEF_SECONDS:
        return Finding("induced")
    both = (waves[..., 1:], _whitened(waves[..., 1:], edges))
    power = np.concatenate([_band_power(each, labels, edges) for each in both], axis=1)
    induced, is_induced = _difference(
        np.log(_by_unit(power, unit) + 1e-30), y, _with_sums_over_channels
    )
    if is_evoked and evoked >= _CLEAR:
        return Finding("both" if is_induced and induced >= _CLEAR else "evoked", True, is_level)
    if is_induced and induced > evoked:
        return Finding("induced")
    # A weak hint must not cost long trials their crops.
    if trials.duration > _BRIEF_SECONDS:
        return Finding("both")
    return Finding("evoked" if evoked > induced else "induced")


def _enough(trials: Trials, rows: Array, most: int) -> Array:
    """Rows spread over the recording, with as many of a rare class as of a common one."""
    y = trials.y[rows]
    classes = np.unique(y)
    each = max(max(most, _FEWEST_KEPT) // len(classes), 8)
    return np.concatenate([spaced(rows[y == label], each) for label in classes])


def _by_unit(values: Array, unit: Array) -> Array:
    """The mean of each unit's rows, which are not independent."""
    order = np.argsort(unit, kind="stable")
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    if len(starts) == len(unit):
        return values[order]
    return np.add.reduceat(values[order], starts) / np.bincount(unit)[:, None, None].astype("f4")


def _whitened(waves: Array, edges: Array) -> Array:
    """Band by band, which uncovers a rhythm under activity that all electrodes share."""
    bands = []
    for band in np.split(waves, edges[:-1], axis=2):
        values, vectors = np.linalg.eigh(np.tensordot(band, band, ((0, 2), (0, 2))).astype(float))
        root = vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1] + 1e-30)) @ vectors.T
        bands.append(root.astype(np.float32) @ band)
    return np.concatenate(bands, axis=2)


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
