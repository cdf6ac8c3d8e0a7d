"""Simulated SSVEP: the visual cortex follows a frequency- and phase-coded flicker."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegdl.arrays import Array
from eegdl.data.simulate.head import Head, Response
from eegdl.data.trials import Trials, Truth
from eegdl.errors import InputError

_CHANNELS = ("PO7", "PO5", "PO3", "POz", "PO4", "PO6", "PO8", "O1", "Oz", "O2")
_HARMONIC_GAINS = (1.0, 0.5, 0.25)
_MOST_TARGETS = 40


def simulate_ssvep(
    n_subjects: int = 4,
    n_sessions: int = 2,
    n_trials: int | None = None,
    n_targets: int = 4,
    frequencies: Mapping[str, float] | Sequence[float] | None = None,
    sfreq: float = 128.0,
    duration: float = 2.0,
    channels: Sequence[str] = _CHANNELS,
    amplitude: float = 0.25,
    drift: float = 0.002,
    shift: float = 0.15,
    seed: int = 0,
) -> Trials:
    """Simulate ``n_trials`` trials for each session of each subject.

    Target ``t`` of up to 40 flickers at ``8 + t % 8 + 0.2 * (t // 8)`` Hz, unless
    ``frequencies`` are given. Neighbours in frequency are a quarter cycle apart in phase. The
    response has three harmonics and a latency for each subject; ``amplitude`` is relative to
    the background. The display's frame rate is off by a share ``drift`` (one standard
    deviation) in each trial, which moves every frequency with it.
    """
    targets = _targets(frequencies, n_targets)
    hertz = np.array(list(targets.values()))
    if hertz.min() <= 0 or hertz.max() >= sfreq / 2:
        raise InputError(f"Stimulus frequencies must lie between 0 and {sfreq / 2:g} Hz.")
    phases = np.pi / 2 * hertz.argsort().argsort()
    rng = np.random.default_rng(seed)
    head = Head(channels, sfreq, duration, rng)

    def subject() -> Response:
        visual, alpha = head.pattern("Oz", 0.035, 0.005), head.pattern("POz", 0.06, 0.01)
        latency, alpha_peak = rng.normal(0.13, 0.008), rng.uniform(9, 11)
        strength = amplitude * rng.uniform(0.7, 1.3)
        since_onset = np.maximum(head.times - latency, 0)

        def respond(y: Array) -> Array:
            shown = (hertz[y] * rng.normal(1, drift, len(y)))[:, None]
            angle = 2 * np.pi * shown * since_onset + phases[y, None]
            wave = np.zeros_like(angle)
            for order, gain in enumerate(_HARMONIC_GAINS, start=1):
                wave += gain * np.sin(order * angle) * (order * shown < sfreq / 2)
            wave *= strength * rng.lognormal(0, 0.3, (len(y), 1)) * np.tanh(since_onset / 0.05)
            idle = 0.6 * head.rhythm((len(y), 1), alpha_peak, 1.0)
            return np.asarray(visual[:, None] * wave[:, None] + alpha[:, None] * idle)

        return respond

    per_session = len(targets) * max(2, 48 // len(targets)) if n_trials is None else n_trials
    counts = {"n_subjects": n_subjects, "n_sessions": n_sessions, "n_trials": per_session}
    bands = tuple((k * float(hertz.min()), k * float(hertz.max())) for k in (1, 2, 3))
    truth = Truth(("O1", "Oz", "O2", "POz"), (0.13, duration), bands)
    return head.record(subject, list(targets), counts, shift, truth=truth, frequencies=targets)


def _targets(
    frequencies: Mapping[str, float] | Sequence[float] | None, n_targets: int
) -> dict[str, float]:
    if isinstance(frequencies, Mapping) and frequencies:
        return dict(frequencies)
    if not frequencies and not 2 <= n_targets <= _MOST_TARGETS:
        raise InputError(f"Simulated SSVEP has 2 to {_MOST_TARGETS} targets, not {n_targets}.")
    hertz = frequencies or sorted(8 + t % 8 + 0.2 * (t // 8) for t in range(n_targets))
    return {f"{float(value):g}Hz": round(float(value), 6) for value in hertz}
