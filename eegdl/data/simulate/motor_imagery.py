"""Simulated motor imagery: mu and beta rhythms weaken over the cortex of the imagined limb."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.data.simulate.head import Head, Response
from eegdl.data.trials import Trials, Truth
from eegdl.errors import InputError

_CHANNELS = ("Fz", *chain(*SENSORIMOTOR_GRID), "Pz")
_SOURCES = {"left": "C4", "right": "C3", "feet": "Cz", "tongue": "C5"}
_MU, _BETA = (8.0, 13.0), (18.0, 26.0)
_SPREAD = 0.022


def simulate_mi(
    n_subjects: int = 3,
    n_sessions: int = 2,
    n_trials: int = 60,
    n_classes: int = 2,
    sfreq: float = 100.0,
    duration: float = 4.0,
    channels: Sequence[str] = _CHANNELS,
    depth: float = 0.3,
    shift: float = 0.15,
    seed: int = 0,
) -> Trials:
    """Simulate ``n_trials`` trials for each session of each subject.

    The classes left, right, feet and tongue weaken the rhythms under C4, C3, Cz and C5 during
    the middle half of the trial, by a share ``depth`` of their amplitude on average. Subjects
    differ in rhythm frequencies, source places, depth and gain, sessions in electrode gains;
    ``shift`` scales the gains' spread.
    """
    if not 2 <= n_classes <= len(_SOURCES):
        raise InputError(f"Simulated motor imagery has 2 to 4 classes, not {n_classes}.")
    if sfreq < 2 * _BETA[1] or duration < 0.5:
        raise InputError("Simulated motor imagery needs at least 52 Hz and 0.5 s.")
    rng = np.random.default_rng(seed)
    head = Head(channels, sfreq, duration, rng)
    classes = list(_SOURCES)[:n_classes]
    electrodes = tuple(_SOURCES[name] for name in classes)
    start, stop = duration / 4, 3 * duration / 4
    active = (np.tanh((head.times - start) / 0.05) - np.tanh((head.times - stop) / 0.05)) / 2

    def subject() -> Response:
        patterns = np.stack([head.pattern(name, _SPREAD, 0.003) for name in electrodes], axis=1)
        mu, beta = rng.uniform(9.5, 11.5), rng.uniform(20, 24)
        typical_depth = depth * rng.uniform(0.85, 1.15)

        def respond(y: Array) -> Array:
            shape = (len(y), n_classes)
            rhythms = 1.4 * head.rhythm(shape, mu, 1.0) + 0.8 * head.rhythm(shape, beta, 2.0)
            effort = np.clip(typical_depth * rng.normal(1, 0.35, len(y)), 0, 1)
            rhythms[np.arange(len(y)), y] *= 1 - effort[:, None] * active
            return np.asarray(patterns @ rhythms)

        return respond

    counts = {"n_subjects": n_subjects, "n_sessions": n_sessions, "n_trials": n_trials}
    truth = Truth(electrodes, (start, stop), (_MU, _BETA))
    return head.record(subject, classes, counts, shift, truth=truth)
