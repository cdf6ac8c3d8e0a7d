"""Whether the stated flicker frequencies tell the classes apart, and fit the recordings."""

from collections.abc import Sequence

import numpy as np
from scipy import signal, stats

from eegdl.arrays import Array, spaced
from eegdl.data.trials import Trials
from eegdl.errors import listing

_HARMONICS = (1, 2, 3)
_MOST_TRIALS, _FEWEST_TRIALS = 400, 5
# Over all channels and pairs of classes.
_FALSE_ALARMS = 0.01
# Welch's t at the best channel.
_ABSENT = 3.0


def shares_frequency(trials: Trials) -> bool:
    """Whether two classes flicker alike, so that only phase or place tells them apart."""
    return len(set(trials.frequencies.values())) < len(trials.frequencies)


def stimulus_warnings(trials: Trials, band: Sequence[float | None] | None) -> list[str]:
    if not trials.frequencies or trials.feature_names is not None:
        return []
    low, high = band or (None, None)
    low, high = low or 0, min(high or np.inf, trials.sfreq / 2)
    stated = {name: hz for name, hz in trials.frequencies.items() if name in trials.classes}
    kept = {n: hz for n, hz in stated.items() if any(low <= h * hz <= high for h in _HARMONICS)}
    found = []
    if lost := [f"{name} ({hz:g} Hz)" for name, hz in stated.items() if name not in kept]:
        found.append(
            f"The data are kept from {low:g} to {high:g} Hz, which leaves out the flicker of "
            f"{listing(lost, 8)}. Check data.band and data.resample."
        )
    if misplaced := _misplaced(trials, kept):
        found.append(
            f"Some classes show another's flicker and not their own: {listing(misplaced, 8)}. "
            "Check the order of data.frequencies and data.classes."
        )
    return found


def _misplaced(trials: Trials, stated: dict[str, float]) -> list[str]:
    angles = np.outer(np.arange(trials.X.shape[2]) / trials.sfreq, list(stated.values()))
    waves, each = np.exp(2j * np.pi * angles), _MOST_TRIALS // max(len(stated), 1)
    sizes: dict[int, Array] = {}
    for place, name in enumerate(stated):
        rows = np.flatnonzero(trials.y == trials.classes.index(name))
        # A trial's windows are one observation.
        rows = rows[np.unique(trials.trial[rows], return_index=True)[1]]
        if len(rows) >= _FEWEST_TRIALS:
            X = signal.detrend(trials.X[spaced(rows, max(each, _FEWEST_TRIALS))])
            sizes[place] = np.abs(X @ waves)
    names, hertz, found = list(stated), list(stated.values()), []
    for own, size in sizes.items():
        others = {place: other for place, other in sizes.items() if hertz[place] != hertz[own]}
        if not others or _lead(size, np.concatenate(list(others.values())), own) > _ABSENT:
            continue
        leads = {place: _lead(size, other, place) for place, other in others.items()}
        best = max(leads, key=leads.__getitem__)
        level = _FALSE_ALARMS / (len(sizes) * len(others) * size.shape[1])
        if leads[best] > stats.t.isf(level, min(len(size), len(others[best])) - 1):
            found.append(f"{names[own]} {hertz[best]:g} Hz for {hertz[own]:g} Hz")
    return found


def _lead(one: Array, other: Array, stimulus: int) -> float:
    """Of one set of (trials, channels, stimuli) amplitudes over another."""
    one, other = one[..., stimulus], other[..., stimulus]
    error = np.sqrt(one.var(0, ddof=1) / len(one) + other.var(0, ddof=1) / len(other))
    return float(((one.mean(0) - other.mean(0)) / np.where(error > 0, error, np.inf)).max())
