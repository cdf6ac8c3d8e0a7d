"""What the simulators share: sources under a montage, background activity, and bookkeeping."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import normalise_names, positions
from eegdl.data.trials import Trials
from eegdl.errors import InputError, listing

_BACKGROUND_SOURCES = 40
_BACKGROUND_SPREAD = 0.05
_SENSOR_NOISE = 0.25
MICROVOLTS = 10.0

# Draws the class-dependent signal (trials, channels, times) of one session from its labels.
Response = Callable[[Array], Array]


def check_sizes(counts: dict[str, int]) -> None:
    for name, count in counts.items():
        if count < 1:
            raise InputError(f"The simulator's {name} must be at least 1, not {count}.")


class Head:
    """A montage and a clock, with the ways in which sources reach the electrodes."""

    def __init__(
        self, channels: Sequence[str], sfreq: float, duration: float, rng: np.random.Generator
    ) -> None:
        self.channels = normalise_names(channels)
        places = positions(self.channels)
        if places is None:
            raise InputError(f"The simulator needs 10-05 electrodes, not {listing(channels)}.")
        self.places = places
        self.sfreq = sfreq
        self.times = np.arange(round(duration * sfreq)) / sfreq
        self.frequencies = np.fft.rfftfreq(len(self.times), 1 / sfreq)
        self.rng = rng

    def pattern(self, electrode: str, spread: float, jitter: float) -> Array:
        """Gain at each channel of a source within about ``jitter`` metres of ``electrode``."""
        centre = np.asarray(positions([electrode]))[0] + self.rng.normal(0, jitter, 3)
        return self._falloff(centre[None], spread)[:, 0]

    def noise(self, shape: tuple[int, ...], amplitude: Array) -> Array:
        """Unit-variance Gaussian noise whose amplitude spectrum follows ``amplitude``."""
        white = np.fft.rfft(self.rng.standard_normal((*shape, len(self.times))))
        coloured = np.fft.irfft(white * amplitude, len(self.times))
        return np.asarray(coloured / coloured.std())

    def rhythm(self, shape: tuple[int, ...], peak: float, width: float) -> Array:
        return self.noise(shape, np.exp(-0.5 * ((self.frequencies - peak) / width) ** 2))

    def record(
        self,
        subject_response: Callable[[], Response],
        classes: Sequence[str],
        counts: dict[str, int],
        shift: float,
        **attributes: Any,
    ) -> Trials:
        """Sessions of balanced, shuffled trials, in two runs each.

        ``shift`` is the spread of the log gains by which subjects and sessions differ.
        """
        check_sizes(counts)
        n_trials = counts["n_trials"]
        signals, labels, subjects, sessions = [], [], [], []
        runs = (np.arange(n_trials) >= n_trials / 2).astype(int)
        for subject in range(counts["n_subjects"]):
            respond, mixing = subject_response(), self.background_mixing()
            subject_gain = self.rng.normal(0, 2 * shift)
            for session in range(counts["n_sessions"]):
                ordered = np.arange(n_trials) % len(classes)
                y = np.concatenate([self.rng.permutation(ordered[runs == run]) for run in (0, 1)])
                gains = self.gains(subject_gain, shift)
                signal = respond(y) + self.background(mixing, n_trials)
                signals.append((MICROVOLTS * gains * signal).astype(np.float32))
                labels.append(np.array(classes)[y])
                subjects += [f"simulated{subject + 1:02d}"] * n_trials
                sessions += [session + 1] * n_trials
        return Trials.from_arrays(
            np.concatenate(signals),
            np.concatenate(labels),
            self.sfreq,
            self.channels,
            subject=subjects,
            session=sessions,
            run=np.tile(runs + 1, len(signals)),
            classes=classes,
            unit="uV",
            **attributes,
        )

    def gains(self, subject_gain: float, shift: float) -> Array:
        """(channels, 1) gains of one session, around the subject's log gain."""
        gain = subject_gain + self.rng.normal(0, shift)
        return np.asarray(np.exp(gain + self.rng.normal(0, shift / 2, (len(self.channels), 1))))

    def _falloff(self, centres: Array, spread: float) -> Array:
        distances = np.linalg.norm(self.places[:, None] - centres, axis=-1)
        return np.asarray(np.exp(-0.5 * (distances / spread) ** 2))

    def background_mixing(self) -> Array:
        centres = self.places[self.rng.integers(len(self.places), size=_BACKGROUND_SOURCES)]
        mixing = self._falloff(
            centres + self.rng.normal(0, 0.02, centres.shape), _BACKGROUND_SPREAD
        )
        return np.asarray(mixing / np.linalg.norm(mixing, axis=1, keepdims=True))

    def background(self, mixing: Array, n_trials: int) -> Array:
        # Power falls as 1/f above 1 Hz; below that an amplifier would have removed it.
        pink = np.where(self.frequencies >= 1, np.maximum(self.frequencies, 1) ** -0.5, 0)
        sensors = self.rng.standard_normal((n_trials, len(self.channels), len(self.times)))
        sources = self.noise((n_trials, _BACKGROUND_SOURCES), pink)
        return np.asarray(mixing @ sources + _SENSOR_NOISE * sensors)
