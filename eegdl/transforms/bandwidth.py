"""Whether new data hold the frequencies that a decoder reads, going by what they state."""

import numpy as np

from eegdl.arrays import Array
from eegdl.data.trials import Trials
from eegdl.errors import InputError, listing
from eegdl.transforms.ranges import EDGES, band_powers
from eegdl.transforms.source import Source

# Amplifiers differ in their edges by this factor, and by half a hertz at the low one.
_ALIKE, _LOW_SLACK = 1.15, 0.5
_LEAST_SHARE = 0.25
# A band with this share of the power is filtered out if it is so many times weaker on one side.
_MATTERS, _FILTERED = 3e-3, 20


def band_read(source: Source) -> tuple[float, float]:
    """In Hz: what the decoder's filters pass, of what every training file held."""
    top = (source.lowest_rate or source.sfreq) / 2
    low = max([source.band[0] or 0, *(own[0] for own in source.passbands)])
    return low, min([source.top, top, *(own[1] for own in source.passbands)])


def compare_bands(X: Array, trials: Trials, source: Source) -> list[str]:
    """Refuses data that cannot hold the band. Returns a note on those that hold another.

    ``X`` holds those of the trials' channels that the decoder reads.
    """
    (low, high), known = band_read(source), trials.provenance
    rate = min(trials.sfreq, known.lowest_rate or trials.sfreq)
    reads = f"the decoder reads {low:g} to {high:g} Hz"
    notes = []
    if rate / 2 * (1.001 if source.band[1] else _ALIKE) < high:
        sentence = (
            f"At a rate of {rate:g} Hz the data hold nothing above {rate / 2:g} Hz, but {reads}."
        )
        if source.band[1]:
            raise InputError(f"{sentence} Train one with a data.band that they hold.")
        notes.append(f"{sentence} Train one with data.resample {rate:g} for such data.")
    files: dict[tuple[float, ...], list[str]] = {}
    for file, passband in known.passbands.items():
        files.setdefault(tuple(passband), []).append(file)
    for (own_low, own_high), names in files.items():
        stated = f"The band of {listing(names, 3)} is given as {own_low:g} to {own_high:g} Hz"
        held = min(own_high, high) - max(own_low, low)
        if low < high and held <= _LEAST_SHARE * (high - low) * bool(source.band[1]):
            raise InputError(f"{stated}, but {reads}. Pass the data unfiltered.")
        rows = np.isin(trials.file, names)
        own = X[rows] if rows.any() and not rows.all() else X
        is_narrower = own_low > _ALIKE * low + _LOW_SLACK or _ALIKE * own_high < min(high, rate / 2)
        if not (is_narrower or _is_wider(own_low, own_high, source)):
            continue
        if not _shows(own, trials.sfreq, (max(own_low, low), min(own_high, high)), source):
            continue
        notes.append(
            f"{stated}, but {reads}. Pass the data unfiltered: it has its own filters."
            if is_narrower
            else f"{stated}, but the training data came filtered to {low:g} to {high:g} Hz, which "
            "the decoder does not repeat. Filter these data in the same way."
        )
    return notes


def _shows(X: Array, sfreq: float, shared: tuple[float, float], source: Source) -> bool:
    """Whether the signal bears out that the bands differ. Many headers leave their filters out."""
    if not source.spectrum:
        return shared[0] > (source.band[0] or np.inf) or shared[1] < (source.band[1] or 0)
    old, new = np.array(source.spectrum), band_powers(X, sfreq)
    lows, highs = EDGES[:-1], EDGES[1:]
    top = min(source.top, sfreq / 2)
    read = (old > 0) & (new > 0) & (lows >= (source.band[0] or 0)) & (highs <= top)
    agreed = read & (lows >= shared[0]) & (highs <= shared[1])
    disputed = read & ((highs <= shared[0]) | (lows >= shared[1]))
    if not (agreed.any() and disputed.any()):
        return True
    old, new = (each[disputed] / each[agreed].sum() for each in (old, new))
    larger, smaller = np.maximum(old, new), np.minimum(old, new)
    return bool(((larger > _MATTERS) & (larger > _FILTERED * smaller)).any())


def _is_wider(own_low: float, own_high: float, source: Source) -> bool:
    """Whether more would get through the decoder's filters than did from any training file."""
    if not source.passbands:
        return False
    low = max(own_low, source.band[0] or 0)
    high = min(own_high, source.top)
    lows, highs = zip(*source.passbands, strict=True)
    return bool(min(lows) > _ALIKE * low + _LOW_SLACK or _ALIKE * max(highs) < high)
