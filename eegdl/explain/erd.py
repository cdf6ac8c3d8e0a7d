"""Event-related desynchronisation and synchronisation, to hold a model against physiology."""

from dataclasses import dataclass

import numpy as np

from eegdl.arrays import Array
from eegdl.data.trials import Trials
from eegdl.errors import InputError

_MOST_TRIALS = 256
_TRIALS_AT_ONCE = 16
_POINTS_A_SECOND = 20
_WINDOW_SECONDS = 0.5


@dataclass(frozen=True)
class ErdMaps:
    """``change`` is (classes, channels, frequencies, times), in percent of the ``reference``."""

    change: Array
    frequencies: Array
    times: Array
    reference: tuple[float, float]


def erd_maps(trials: Trials, band: tuple[float, float] = (8, 30)) -> ErdMaps:
    """Multitaper power of each class, relative to the time before the event.

    If the trials start under half a second before it, the reference reaches past the event.
    All classes share it. Each subject's change is taken on its own, and
    the changes are averaged.
    """
    from mne.time_frequency import tfr_array_multitaper

    if trials.feature_names is not None or trials.duration < 2 * _WINDOW_SECONDS:
        raise InputError("ERD/ERS maps need signals of at least one second.")
    frequencies = np.arange(max(band[0], 4), min(band[1] + 1, trials.sfreq / 2), 1.0)
    if len(frequencies) < 2:
        raise InputError(f"ERD/ERS maps need frequencies above 4 Hz, not {band[0]} to {band[1]}.")
    step = max(round(trials.sfreq / _POINTS_A_SECOND), 1)
    times = trials.tmin + np.arange(0, trials.X.shape[2], step) / trials.sfreq
    # The first half window reaches outside the trial.
    reference = (trials.tmin + _WINDOW_SECONDS / 2, max(trials.tmin + _WINDOW_SECONDS, 0.0))
    in_reference = (times >= reference[0]) & (times < reference[1])
    settings = {"n_cycles": frequencies * _WINDOW_SECONDS, "time_bandwidth": 2.0, "decim": step}

    def power(X: Array) -> Array:
        # Mirrored ends, since zeros there would read as a fall in power.
        margin = step * int(np.ceil(_WINDOW_SECONDS * trials.sfreq / step / 2))
        padded = np.pad(X.astype(float), [(0, 0), (0, 0), (margin, margin)], mode="reflect")
        mean = tfr_array_multitaper(
            padded, trials.sfreq, frequencies, output="avg_power", verbose="error", **settings
        )
        return np.asarray(mean[..., margin // step :][..., : len(times)] * len(X))

    subjects = np.unique(trials.subject)
    most = max(_MOST_TRIALS // len(subjects), _TRIALS_AT_ONCE)
    shape = (len(trials.classes), len(trials.ch_names), len(frequencies), len(times))
    total, counts = np.zeros(shape), np.zeros(len(trials.classes))
    for subject in subjects:
        powers = {}
        for label in np.unique(trials.y[(trials.subject == subject) & (trials.y >= 0)]):
            rows = np.flatnonzero((trials.subject == subject) & (trials.y == label))[:most]
            chunks = np.array_split(rows, -(-len(rows) // _TRIALS_AT_ONCE))
            powers[label] = np.sum([power(trials.X[chunk]) for chunk in chunks], axis=0) / len(rows)
        if not powers:
            continue
        before = np.mean([p[..., in_reference] for p in powers.values()], axis=(0, 3))[..., None]
        for label, each in powers.items():
            total[label] += 100 * (
                np.divide(each, before, np.ones_like(each), where=before > 0) - 1
            )
            counts[label] += 1
    return ErdMaps(
        total / np.maximum(counts, 1)[:, None, None, None], frequencies, times, reference
    )
