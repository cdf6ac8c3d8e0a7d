"""Simulated P300: in a rapid stream of flashes, the attended one evokes a parietal wave."""

from collections.abc import Sequence

import numpy as np

from eegdl.arguments import check_count, check_positive
from eegdl.arrays import Array
from eegdl.data.simulate.head import MICROVOLTS, Head, check_sizes
from eegdl.data.trials import Trials, Truth
from eegdl.errors import InputError

_CHANNELS = ("Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
_CLASSES = ("nontarget", "target")
# In seconds.
_LATENCY, _WIDTH, _JITTER = 0.35, 0.06, 0.025
_RESPONSE, _PAUSE, _RECOVERY = 1.0, 2.0, 0.4


def simulate_p300(
    n_subjects: int = 2,
    n_sessions: int = 2,
    n_trials: int = 600,
    n_stimuli: int = 6,
    repeats: int = 10,
    interval: float = 0.25,
    sfreq: float = 128.0,
    duration: float = 0.8,
    channels: Sequence[str] = _CHANNELS,
    amplitude: float = 0.9,
    shift: float = 0.15,
    seed: int = 0,
) -> Trials:
    """Simulate ``n_trials`` flashes for each session of each subject, in two runs.

    In one selection each of ``n_stimuli`` flashes ``repeats`` times, in shuffled rounds and
    ``interval`` seconds apart, and one of them is the target. A pause follows. Every flash evokes
    an occipital P1 and N1. A target adds a P300 under Pz, whose latency varies and which is
    smaller soon after another target; ``amplitude`` is its peak relative to the background.
    Trials are cut from a continuous signal, so neighbours share samples and responses.
    """
    check_sizes({"n_subjects": n_subjects, "n_sessions": n_sessions})
    check_count("n_trials", n_trials, 2)
    check_count("n_stimuli", n_stimuli, 2)
    check_count("repeats", repeats)
    for name, value in (("interval", interval), ("sfreq", sfreq), ("duration", duration)):
        check_positive(name, value)
    if min(interval, duration) * sfreq < 1:
        raise InputError(f"The simulator's interval and duration must be {1 / sfreq:g} s or more.")
    rng = np.random.default_rng(seed)
    sizes, n_times = (n_trials - n_trials // 2, n_trials // 2), round(duration * sfreq)
    flash = np.arange(sizes[0])
    seconds = _PAUSE * (1 + flash // (n_stimuli * repeats)) + interval * flash
    starts = np.round(seconds * sfreq).astype(int)
    head = Head(channels, sfreq, seconds[-1] + duration + _RESPONSE + _PAUSE, rng)

    signals, labels, places = [], [], []
    for subject in range(n_subjects):
        visual, parietal = head.pattern("Oz", 0.035, 0.005), head.pattern("Pz", 0.05, 0.005)
        alpha, alpha_peak = head.pattern("POz", 0.06, 0.01), rng.uniform(9, 11)
        latency, strength = rng.normal(_LATENCY, 0.02), amplitude * rng.uniform(0.7, 1.3)
        mixing, subject_gain = head.background_mixing(), rng.normal(0, 2 * shift)
        for session in range(n_sessions):
            gains = head.gains(subject_gain, shift)
            for run, size in enumerate(sizes):
                y, own = _targets(size, n_stimuli, repeats, rng), starts[:size]
                signal = head.background(mixing, 1)[0]
                signal += np.outer(alpha, 0.6 * head.rhythm((), alpha_peak, 1.0))
                signal += np.outer(visual, _visual_responses(head, own))
                signal += np.outer(parietal, strength * _p300s(head, own[y], latency))
                signal = (MICROVOLTS * gains * signal).astype(np.float32)
                signals += [signal[:, start : start + n_times] for start in own]
                labels.append(np.array(_CLASSES)[y.astype(int)])
                places += [(subject + 1, session + 1, run + 1, start) for start in own]
    subjects, sessions, runs, onsets = np.array(places).T
    return Trials.from_arrays(
        np.stack(signals),
        np.concatenate(labels),
        sfreq,
        head.channels,
        subject=[f"simulated{number:02d}" for number in subjects],
        session=sessions,
        run=runs,
        onset=onsets / sfreq,
        classes=_CLASSES,
        unit="uV",
        truth=Truth(("Pz", "CPz", "POz", "P1", "P2", "P3", "P4"), (0.2, 0.5), ((0.5, 6.0),)),
    )


def _targets(n_flashes: int, n_stimuli: int, repeats: int, rng: np.random.Generator) -> Array:
    """Whether each flash is the target. Within a selection none flashes twice in a row."""
    is_target = np.zeros(n_flashes + n_stimuli, dtype=bool)
    for index, first in enumerate(range(0, n_flashes, n_stimuli)):
        # With two stimuli that rule would leave a fixed alternation.
        waits = n_stimuli > 2 and index % repeats > 0 and is_target[first - 1]
        is_target[first + rng.integers(int(waits), n_stimuli)] = True
    return is_target[:n_flashes]


def _visual_responses(head: Head, starts: Array) -> Array:
    times = _response_times(head)
    wave = 0.4 * _bump(times, 0.1, 0.018) - 0.6 * _bump(times, 0.17, 0.025)
    return _added(head, starts, head.rng.lognormal(0, 0.2, (len(starts), 1)) * wave)


def _p300s(head: Head, starts: Array, latency: float) -> Array:
    since_last = np.diff(starts / head.sfreq, prepend=-np.inf)
    sizes = (1 - np.exp(-since_last / _RECOVERY)) * head.rng.lognormal(0, 0.3, len(starts))
    peaks = head.rng.normal(latency, _JITTER, (len(starts), 1))
    return _added(head, starts, sizes[:, None] * _bump(_response_times(head), peaks, _WIDTH))


def _response_times(head: Head) -> Array:
    return head.times[head.times < _RESPONSE]


def _bump(times: Array, peak: float | Array, width: float) -> Array:
    return np.asarray(np.exp(-0.5 * ((times - peak) / width) ** 2))


def _added(head: Head, starts: Array, waves: Array) -> Array:
    """One source's time course, in which the (flashes, times) ``waves`` overlap."""
    source = np.zeros(len(head.times))
    np.add.at(source, starts[:, None] + np.arange(waves.shape[1]), waves)
    return source
