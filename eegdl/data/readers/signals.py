"""What a reader finds in one file, before anything is picked or cut."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eegdl.arrays import Array
from eegdl.data.provenance import Cut
from eegdl.data.readers.clock import Clock

_BREAK = re.compile(r"(comment/)?(bad |edge )?boundary|new segment/.*", re.IGNORECASE)
_BAD = re.compile(r"(comment/)?bad", re.IGNORECASE)
_WORD = re.compile(r"(Comment/)?(bad[a-z]*|Bad[a-z]+)")
_WANDERS = (
    "The timestamps stray from a steady clock, as when jitter hides lost packets. Events were "
    "placed by the stamps around them, but a trial may span such a loss."
)


def marks_bad(code: str, duration: float) -> bool:
    """As in MNE, whatever starts with ``bad``; but a word of no duration is more likely a class."""
    return bool(_BAD.match(code)) and bool(duration or not _WORD.fullmatch(code))


class Event(NamedTuple):
    """``onset`` counts seconds from the first sample. ``code`` is the event's text in the file.

    ``is_state`` is set for a label that holds for its ``duration`` and no longer.
    """

    onset: float
    code: str
    duration: float = 0.0
    is_state: bool = False


@dataclass(kw_only=True)
class Signals:
    """What continuous and epoched files have in common.

    ``unit`` is what the file claims. ``not_eeg``, ``eog`` and ``marked_bad`` name channels that
    the file itself marks so, and ``doubtful`` those that are no EEG by the device's layout.
    ``frequencies`` maps event codes to stimulus frequencies. ``passband`` is what the file says
    its filters have left, in Hz, and ``rereferenced`` whether it says its reference was changed.
    """

    ch_names: list[str]
    sfreq: float
    unit: str | None = None
    not_eeg: set[str] = field(default_factory=set)
    doubtful: set[str] = field(default_factory=set)
    eog: set[str] = field(default_factory=set)
    marked_bad: set[str] = field(default_factory=set)
    frequencies: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    passband: tuple[float, float] | None = None
    rereferenced: bool | None = None


@dataclass(kw_only=True)
class Recording(Signals):
    """A continuous recording.

    ``read(channels, start, stop)`` returns those rows and samples. No trial may overlap one of
    ``bad_spans`` (from, to, in seconds) or reach across one of ``breaks``. ``first_sample``
    is the number that MNE's event files give to the first sample. ``clock`` holds the file's
    own timestamps, and ``groups`` the subject, session and run that it names. ``bad_marks``
    are the annotations of bad data, and ``filled_in`` the spans that the device made up for lost
    samples. ``label`` is the class of the whole recording, from a table of people.
    """

    n_times: int
    read: Callable[[list[int], int, int], Array]
    events: list[Event] = field(default_factory=list)
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    bad_marks: list[Event] = field(default_factory=list)
    filled_in: list[tuple[float, float]] = field(default_factory=list)
    label: str | None = None
    breaks: list[float] = field(default_factory=list)
    on_disk: bool = False
    first_sample: int = 0
    clock: Clock | None = None
    groups: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_array(cls, signal: Array, **attributes: Any) -> Recording:
        """Wrap an array of shape (channels, times)."""
        return cls(
            n_times=signal.shape[1],
            read=lambda channels, start, stop: signal[channels, start:stop],
            **attributes,
        )

    @property
    def duration(self) -> float:
        return self.n_times / self.sfreq

    def locate(self, times: Array) -> Array:
        """Onsets for the times in an event file, which may be on this file's clock."""
        if self.clock is None:
            return times
        first, last = self.clock.stamps[[0, -1]]
        if np.mean((first <= times) & (times <= last)) < np.mean(times <= last - first):
            times = times + first
        elif 1 / self.sfreq < abs(first) < last - first:
            self.notes.append(
                f"Took event times to be on the time column, which starts at {first:g}."
            )
        return self.place(times)

    def place(self, times: Array) -> Array:
        """Onsets for ``times`` on this file's clock."""
        if self.clock is None or not len(times):
            return times
        onsets = self.clock.positions(times) / self.sfreq
        if self.clock.wanders and _WANDERS not in self.notes:
            self.notes.append(_WANDERS)
        return onsets

    def annotate(self, event: Event) -> None:
        """File an annotation as a break, a bad segment or an event."""
        if _BREAK.fullmatch(event.code):
            self.breaks.append(event.onset)
        elif marks_bad(event.code, event.duration):
            self.bad_marks.append(event)
        else:
            self.events.append(event)


@dataclass(kw_only=True)
class Epoched(Signals):
    """Trials that were cut already, or rows of ready-made features.

    ``codes`` holds one label for each row of ``X``. ``columns`` holds whichever of the per-row
    fields of ``Trials`` the file has. ``tmin`` is None where the file does not say. ``bad``
    is true for the rows that the file marks so. ``cues`` holds the event that each row was cut at.
    ``cut``, ``label_type`` and ``baseline`` are as in ``Provenance``.
    """

    X: Array
    codes: Array | None
    tmin: float | None = None
    columns: dict[str, Array] = field(default_factory=dict)
    bad: Array | None = None
    class_order: tuple[str, ...] = ()
    feature_names: tuple[str, ...] | None = None
    cut: Cut = "arrays"
    cues: Array | None = None
    label_type: str | None = None
    baseline: tuple[float, ...] | None = None
