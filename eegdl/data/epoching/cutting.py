"""Where the trials of a continuous recording start and how long they are."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from eegdl.arrays import Array
from eegdl.data.epoching import spans
from eegdl.data.load_request import Request
from eegdl.data.memory import require_memory
from eegdl.data.names import NO_LABEL
from eegdl.data.notes import Notes
from eegdl.data.provenance import Cut
from eegdl.data.readers.signals import Event, Recording
from eegdl.errors import InputError

_USUAL_DURATION = "With no data.tmax, a trial ends with the usual duration of its event."
_WITHIN_LABEL = "Each trial lies within its label."
_PAST_LABEL = "Some trials reach past the end of their label, unlike in training."


@dataclass(frozen=True)
class Cuts:
    """Trials of ``duration`` seconds: the first sample, class and number of each.

    Pieces of one span share a number, and start ``offsets`` seconds after its first piece.
    ``n_input`` counts the numbers given out, those of trials that were left out included.
    """

    starts: Array
    labels: Array
    numbers: Array
    duration: float
    tmin: float
    n_input: int
    offsets: Array
    cut: Cut = "whole"
    cues: dict[str, str] = field(default_factory=dict)

    @property
    def from_events(self) -> bool:
        return self.cut != "whole"

    def name_dropped(self, rows: Array, reason: str, sfreq: float, notes: Notes) -> None:
        cues = self.starts[rows] / sfreq - self.tmin * self.from_events
        notes.name_dropped(reason, self.numbers[rows], cues)

    def __getitem__(self, rows: Array) -> "Cuts":
        per_row = ("starts", "labels", "numbers", "offsets")
        return replace(self, **{name: getattr(self, name)[rows] for name in per_row})


def samples(seconds: float, sfreq: float, name: str) -> int:
    count = round(seconds * sfreq)
    if count < 1:
        raise InputError(
            f"{seconds:g} s is less than one sample of {name} at {sfreq:g} Hz. "
            "Check data.tmin, data.tmax, data.window and data.stride: they are in seconds."
        )
    return count


def at_events(
    recording: Recording, classes: dict[str, str], request: Request, name: str, notes: Notes
) -> Cuts:
    """One trial for each event whose code is a key of ``classes``; several for a long span."""
    sfreq = recording.sfreq
    events = sorted(event for event in recording.events if event.code in classes)
    # A trigger is often stored twice: as an annotation, and in the stim channel.
    once = {(round(event.onset * sfreq), classes[event.code]): event for event in events}
    all_twice = request.predicting and len(events) == 2 * len(once)
    notes.dropped(
        len(events) - len(once), "that repeated another's start and class", name, all_twice
    )
    events, labels = list(once.values()), [label for _, label in once]
    tmax, trained = request.settings.tmax, request.reading.trained
    if tmax is None and (length := trained or request.sliding):
        tmax = request.tmin + length.duration
    cuts = Cuts(
        starts=np.array([sample for sample, _ in once]) + round(request.tmin * sfreq),
        labels=np.array(labels),
        numbers=np.arange(len(once)),
        duration=(tmax or 0.0) - request.tmin,
        tmin=request.tmin,
        n_input=len(once),
        offsets=np.zeros(len(once)),
        cut="events",
        cues=classes,
    )
    if tmax is None:
        return _within_spans(cuts, events, recording, request, name, notes)
    lengths = spans.whole_lengths(events, recording.duration, sfreq)
    if not len(lengths):
        return cuts
    if trained and trained.cut == "spans" and max(e.duration for e in events) > tmax - 1.5 / sfreq:
        return _pieces(cuts, events, cuts.duration, recording, request, name, notes)
    overrun = spans.overrun(events, labels, tmax, sfreq)
    too_long = overrun.copy()
    if request.is_routine(_WITHIN_LABEL) and request.settings.tmax is None:
        # Cues that are only marked briefly say nothing of how long their class lasts.
        if lengths.max() > tmax - 1.5 / sfreq or overrun.any():
            too_long |= [0 < event.duration < tmax - 1.5 / sfreq for event in events]
    elif not spans.are_unequal(lengths):
        mixed = too_long & spans.reach_another_class(events, labels, tmax, sfreq)
        too_long &= spans.fall_short(events, lengths, tmax, sfreq)
        if (mixed & ~too_long).any():
            notes.add(
                "Some trials run past the end of their label into another class, which blurs the "
                f"classes. A data.tmax of {lengths.min():g} or less keeps them apart.",
                name,
                routine=True,
            )
    elif lengths.max() > 2 * tmax > 0 and spans.overrun(events, labels, np.inf, sfreq).mean() > 0.5:
        notes.add(
            "Used only the start of each labelled span. Without data.tmax, all of each is used.",
            routine=True,
        )
    if (overrun & ~too_long).any():
        notes.remarks[_PAST_LABEL] = None
        if request.predicting and trained and trained.cut and not request.is_routine(_PAST_LABEL):
            notes.add(_PAST_LABEL, name)
    _count(cuts, too_long, sfreq, name, notes)
    return cuts[~too_long]


def _count(cuts: Cuts, too_long: Array, sfreq: float, name: str, notes: Notes) -> None:
    reason = "that would reach past the end of their label"
    notes.dropped(too_long.sum(), reason, name)
    cuts.name_dropped(too_long, reason, sfreq, notes)


def _within_spans(
    cuts: Cuts, events: list[Event], recording: Recording, request: Request, name: str, notes: Notes
) -> Cuts:
    """With no ``data.tmax``, each event's own duration says where its trials end."""
    sfreq, settings = recording.sfreq, request.settings
    durations = np.array([event.duration for event in events])
    usual = float(np.quantile(durations, 0.5, method="lower"))
    if (usual - max(request.tmin, 0)) * sfreq < 2 or usual < 0.1:
        raise InputError(
            f"The events in {name} do not say how long a trial lasts. Set data.tmax to its "
            "end in seconds after the event, such as --data.tmax 4."
        )
    if settings.window is None and spans.are_reactions(events, recording.events, sfreq):
        notes.add(_USUAL_DURATION, routine=True)
        return replace(cuts, duration=usual - request.tmin)
    lengths = spans.whole_lengths(events, recording.duration, sfreq)
    lengths = lengths[(lengths - request.tmin) * sfreq >= 2] if len(lengths) else lengths
    lengths = lengths if len(lengths) else np.array([usual])
    duration = spans.piece_length(lengths) - request.tmin
    durations = np.where(durations > 0, durations, duration + request.tmin)
    if not spans.are_unequal(lengths):
        notes.add(_USUAL_DURATION, routine=True)
        notes.remarks[_WITHIN_LABEL] = None
        too_long = durations < duration + request.tmin - 1.5 / sfreq
        _count(cuts, too_long, sfreq, name, notes)
        return replace(cuts, duration=duration)[~too_long]
    return _pieces(cuts, events, settings.window or duration, recording, request, name, notes)


def _pieces(
    cuts: Cuts,
    events: list[Event],
    duration: float,
    recording: Recording,
    request: Request,
    name: str,
    notes: Notes,
) -> Cuts:
    """As many trials of ``duration`` as each event's span holds."""
    sfreq, settings = recording.sfreq, request.settings
    durations = np.array([event.duration or duration + request.tmin for event in events])
    length = samples(duration, sfreq, name)
    stride = settings.stride if settings.window else None
    step = max(stride * sfreq, 1) if stride else length
    rooms = np.round((durations - request.tmin) * sfreq).clip(max=recording.n_times - cuts.starts)
    rooms = rooms.clip(max=recording.n_times)
    require_memory(int(64 * rooms.clip(min=0).sum() / step), f"the labelled spans of {name}")
    span, within = spans.tile(rooms, length, step)
    _count(cuts, rooms < length, sfreq, name, notes)
    notes.add(
        f"The labels last for unequal times, so each span was cut into pieces of {duration:g} s. "
        + (
            "predict_table gives the onset of each, and its span as the trial."
            if request.predicting
            else "Splits keep the pieces of a span together."
        ),
        routine=not request.predicting,
    )
    cuts = replace(cuts, cut="spans")[span]
    return replace(cuts, starts=cuts.starts + within, offsets=within / sfreq, duration=duration)


def end_to_end(recording: Recording, label: str, request: Request, name: str, notes: Notes) -> Cuts:
    """Trials that share no sample, for a recording that is all of one class."""
    settings = request.settings
    if request.tmin < 0:
        raise InputError(
            f"All of {name} has one label, so data.tmin counts from the start of the "
            "recording and cannot be negative."
        )
    end = recording.duration if settings.tmax is None else settings.tmax
    # A decoder slides over new recordings from its own tmin, unless their paths hold the label.
    tmin = 0.0 if request.labels_in_paths else request.tmin
    if settings.window is None:
        start = round(request.tmin * recording.sfreq)
        return _one_class(np.array([start]), label, end - request.tmin, tmin)
    duration = settings.window
    step = settings.stride or duration
    if step < duration:
        duration = step = duration + math.floor(duration / step + 1e-9) * step
    if end > recording.duration + 1 / recording.sfreq:
        notes.add("Used less than data.tmax asks for, because the recording ends earlier.", name)
    starts = _grid(recording, request.tmin, min(end, recording.duration), duration, step, name)
    if not len(starts):
        notes.dropped(1, f"because the recording holds less than {duration:g} s", name)
    return _one_class(starts, label, duration, tmin)


def sliding(
    recording: Recording, label: str, duration: float, stride: float, tmin: float, name: str
) -> Cuts:
    starts = _grid(recording, 0.0, recording.duration, duration, stride, name)
    if not len(starts):
        raise InputError(
            f"{name} lasts {recording.duration:g} s, but the decoder needs {duration:g} s."
        )
    return _one_class(starts, label, duration, tmin)


def usable(cuts: Cuts, recording: Recording, name: str, subject: str, notes: Notes) -> Cuts:
    """Without the trials that leave the recording, touch a bad segment or span a break."""
    sfreq = recording.sfreq
    starts = cuts.starts
    stops = starts + samples(cuts.duration, sfreq, name)
    marks = [(mark.onset, mark.onset + mark.duration) for mark in recording.bad_marks]
    breaks = np.sort(np.round(np.array(recording.breaks) * sfreq))
    # A gap between an event and its trial shifts the trial just as one inside it does.
    lead = round(max(cuts.tmin, 0) * sfreq) if cuts.from_events else 0
    passed = np.searchsorted(breaks, stops) - np.searchsorted(breaks, starts - lead, "right")
    faults = {
        "cut off by the start or end of a file": (starts < 0) | (stops > recording.n_times),
        "in segments marked as bad": _touch(starts, stops, recording.bad_spans + marks, sfreq),
        "across a gap in the recording (data.max_gap can allow short ones)": passed > 0,
        "with samples that the device filled in (data.max_gap can allow a few)": _touch(
            starts, stops, recording.filled_in, sfreq
        ),
    }
    keep = np.ones(len(starts), dtype=bool)
    for reason, hits in faults.items():
        notes.dropped_of(subject, cuts.labels[keep & hits], reason, name)
        cuts.name_dropped(keep & hits, reason, sfreq, notes)
        keep &= ~hits
    return cuts[keep]


def _touch(
    starts: Array, stops: Array, stretches: list[tuple[float, float]], sfreq: float
) -> Array:
    """Which trials share a sample with any of ``stretches`` (from, to, in seconds)."""
    first, last = np.round(np.reshape(stretches, (-1, 2)) * sfreq).T
    begun = np.searchsorted(np.sort(first), stops)
    ended = np.searchsorted(np.sort(np.maximum(last, first + 1)), starts, "right")
    return np.asarray(begun > ended)


def _grid(
    recording: Recording, start: float, end: float, duration: float, step: float, name: str
) -> Array:
    sfreq = recording.sfreq
    length = samples(duration, sfreq, name)
    samples(step, sfreq, name)
    # Rounding each start by itself keeps to the clock, but must not make neighbours overlap.
    spacing = max(step * sfreq, length if step >= duration else 1)
    first, last = round(start * sfreq), round(end * sfreq) - length
    starts = first + np.floor(np.arange(0, last - first + 1, spacing) + 0.5).astype(int)
    return np.asarray(starts[starts <= last])


def _one_class(starts: Array, label: str, duration: float, tmin: float) -> Cuts:
    labels = np.full(len(starts), label or NO_LABEL)
    return Cuts(starts, labels, np.arange(len(starts)), duration, tmin, len(starts), 0.0 * starts)
